#include "sdrekit/sparse/shifted_lu.hpp"

#include <Eigen/OrderingMethods>
#include <algorithm>
#include <numeric>

namespace sdrekit {
namespace {

// So that the pivots' own block stays in the cache.
constexpr Index kMostPivots = 32;

std::vector<int> places_in(const std::vector<int>& order) {
  std::vector<int> places(order.size());
  for (std::size_t k = 0; k < order.size(); ++k) places[order[k]] = static_cast<int>(k);
  return places;
}

/// Minimum degree, rearranged so that each subtree of the elimination tree (Liu 1990) is together.
std::vector<int> find_elimination_order(const Sparse& pattern) {
  const auto n = static_cast<int>(pattern.rows());
  Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> least_degree;
  Eigen::AMDOrdering<int>()(pattern, least_degree);
  const std::vector<int> order(least_degree.indices().begin(), least_degree.indices().end());
  const std::vector<int> places = places_in(order);
  std::vector<int> parents(n, n), ancestors(n, n), sizes(n + 1, 1);
  for (int j = 0; j < n; ++j) {
    for (Sparse::InnerIterator entry(pattern, order[j]); entry; ++entry) {
      for (int i = places[entry.row()]; i < j; i = std::exchange(ancestors[i], j)) {
        if (ancestors[i] == n) parents[i] = j;
      }
    }
  }
  for (int j = 0; j < n; ++j) sizes[parents[j]] += sizes[j];
  std::vector<int> result(n), ends(n + 1, n);
  for (int j = n - 1; j >= 0; --j) {
    ends[j] = ends[parents[j]] - 1;
    ends[parents[j]] -= sizes[j];
    result[ends[j]] = order[j];
  }
  return result;
}

EIGEN_ALWAYS_INLINE void prefetch_lanes(const Lanes* entry) {
  simd::prefetch(reinterpret_cast<const double*>(entry));
}

/// start − Σ aₖbₖ, for an a among the factors. Two sums hide each other's latency.
EIGEN_ALWAYS_INLINE Lanes less_dot(Lanes start, const Lanes* a, const Lanes* b, Index count) {
  prefetch_lanes(a + ShiftedLu::kAhead);
  if (count % 2 == 1) start.subtract(*a++, *b++);
  if (count < 2) return start;
  Lanes other = Lanes::all(0.0);
  for (Index k = 0; k + 1 < count; k += 2) {
    prefetch_lanes(a + k + ShiftedLu::kAhead);
    prefetch_lanes(a + k + 1 + ShiftedLu::kAhead);
    start.subtract(a[k], b[k]);
    other.subtract(a[k + 1], b[k + 1]);
  }
  return start + other;
}

/// C ← −LU, in 2×2 blocks. L is by rows, and U and C are by columns.
void negated_product(const Lanes* l, const Lanes* u, Index order, Index depth, Lanes* c) {
  for (Index j = 0; j < order; j += 2) {
    const Index right = std::min(j + 1, order - 1);
    const Lanes *u0 = u + j * depth, *u1 = u + right * depth;
    for (Index i = 0; i < order; i += 2) {
      const Index below = std::min(i + 1, order - 1);
      const Lanes *l0 = l + i * depth, *l1 = l + below * depth;
      Lanes c00 = Lanes::all(0.0), c10 = c00, c01 = c00, c11 = c00;
      for (Index k = 0; k < depth; ++k) {
        c00.subtract(l0[k], u0[k]);
        c10.subtract(l1[k], u0[k]);
        c01.subtract(l0[k], u1[k]);
        c11.subtract(l1[k], u1[k]);
      }
      c[j * order + i] = c00;
      c[j * order + below] = c10;
      c[right * order + i] = c01;
      c[right * order + below] = c11;
    }
  }
}

}  // namespace

ShiftedLu::ShiftedLu(const Sparse& a, const Sparse& e) : pattern_(a.rows(), a.rows()) {
  pattern_.setIdentity();
  pattern_ = pattern_ + a + e;
  pattern_ = pattern_ + Sparse(pattern_.transpose());
  pattern_.coeffs().setZero();
  a_ = pattern_ + a;
  e_ = pattern_ + e;
  find_fronts(find_elimination_order(pattern_));
  place_fronts();
}

bool ShiftedLu::load(const Sparse& a) {
  a_ = pattern_ + a;
  return a_.nonZeros() == pattern_.nonZeros();
}

/// A column of L has the rows of A's column and those that its children leave. If they are just the
/// ones that the last front leaves, it joins that front.
void ShiftedLu::find_fronts(const std::vector<int>& order) {
  const std::vector<int> places = places_in(order);
  std::vector<int> waiting, marks(order.size(), -1), rows;
  for (int j = 0; j < static_cast<int>(order.size()); ++j) {
    if (j % 4096 == 0) pulse();
    rows.clear();
    const auto add = [&](int i) {
      if (i >= j && std::exchange(marks[i], j) != j) rows.push_back(i);
    };
    for (Sparse::InnerIterator entry(pattern_, order[j]); entry; ++entry) add(places[entry.row()]);
    std::vector<int> children;
    for (; !waiting.empty(); waiting.pop_back()) {
      const Front& child = fronts_[waiting.back()];
      if (child.rows[child.pivots] != j) break;
      children.push_back(waiting.back());
      std::for_each(child.rows.begin(), child.rows.end(), add);
    }
    const auto count = static_cast<Index>(rows.size());
    if (children.size() != 1 || fronts_.back().pivots == kMostPivots ||
        fronts_.back().order() - fronts_.back().pivots != count) {
      std::sort(rows.begin(), rows.end());
      fronts_.push_back({0, rows, {}, std::move(children), {}});
    }
    ++fronts_.back().pivots;
    if (count > 1) waiting.push_back(static_cast<int>(fronts_.size()) - 1);
  }
  for (Front& front : fronts_) {
    for (int& row : front.rows) row = order[row];
  }
}

/// Generations take turns on two stacks, so that no complement is ever moved.
void ShiftedLu::place_fronts() {
  std::vector<int> sides(fronts_.size()), local(pattern_.rows(), -1);
  for (std::size_t k = fronts_.size(); k-- > 0;) {
    for (const int child : fronts_[k].children) sides[child] = 1 - sides[k];
  }
  Index done = 0;
  for (Front& front : fronts_) {
    front.first = std::exchange(done, done + front.pivots);
    front.start = std::exchange(triangle_, triangle_ + front.offset(front.order()));
  }
  std::array<Index, 2> tops{}, peaks{};
  for (std::size_t k = 0; k < fronts_.size(); ++k) {
    Front& front = fronts_[k];
    for (int i = 0; i < front.order(); ++i) local[front.rows[i]] = i;
    const auto take = [&](Index i, Index j) {
      const double* value = &pattern_.coeffRef(front.rows[i], front.rows[j]);
      front.entries.push_back({value - pattern_.valuePtr(), place(front, i, j)});
    };
    for (Index j = 0; j < front.pivots; ++j) {
      for (Sparse::InnerIterator entry(pattern_, front.rows[j]); entry; ++entry) {
        const Index i = local[entry.row()];
        if (i >= j) take(i, j);
        if (i > j) take(j, i);
      }
      work_ += std::pow(static_cast<double>(front.order() - j), 2);
    }
    for (const int index : front.children) {
      Front& child = fronts_[index];
      for (Index i = child.pivots; i < child.order(); ++i) {
        child.places.push_back(local[child.rows[i]]);
      }
      tops[sides[index]] = std::min(tops[sides[index]], child.complement);
    }
    for (const int row : front.rows) local[row] = -1;
    const Index rest = front.order() - front.pivots;
    front.complement = std::exchange(tops[sides[k]], tops[sides[k]] + rest * rest);
    peaks[sides[k]] = std::max(peaks[sides[k]], tops[sides[k]]);
  }
  for (std::size_t k = 0; k < fronts_.size(); ++k) fronts_[k].complement += sides[k] * peaks[0];
  stack_size_ = peaks[0] + peaks[1];
}

void ShiftedLu::factor(const Lanes& shift, Lanes* factors, Lanes* stack) const {
  for (const Front& front : fronts_) {
    Lanes* complement = stack + front.complement;
    const Index pivots = front.pivots, rest = front.order() - pivots;
    for (const Index start : {front.start, triangle_ + front.start}) {
      std::fill_n(factors + start, front.offset(front.order()), Lanes::all(0.0));
    }
    for (const auto& [k, at] : front.entries) {
      factors[at] = Lanes::all(a_.valuePtr()[k]) + shift * -e_.valuePtr()[k];
    }
    // Of a child's rows, the first few are pivots here.
    const auto for_each_child = [&](const auto& visit) {
      for (const int index : front.children) {
        const std::vector<int>& to = fronts_[index].places;
        const Index few = std::lower_bound(to.begin(), to.end(), pivots) - to.begin();
        visit(stack + fronts_[index].complement, to.data(), few, static_cast<Index>(to.size()));
      }
    };
    for_each_child([&](const Lanes* from, const int* to, Index few, Index count) {
      for (Index j = 0; j < count; ++j) {
        for (Index i = 0; i < (j < few ? count : few); ++i) {
          factors[place(front, to[i], to[j])] += from[j * count + i];
        }
      }
    });
    eliminate(front, factors, complement);
    for_each_child([&](const Lanes* from, const int* to, Index few, Index count) {
      for (Index j = few; j < count; ++j) {
        Lanes* column = complement + (to[j] - pivots) * rest;
        for (Index i = few; i < count; ++i) column[to[i] - pivots] += from[j * count + i];
      }
    });
  }
}

/// Doolittle's method, a row of L and a column of U at a time.
void ShiftedLu::eliminate(const Front& front, Lanes* factors, Lanes* complement) const {
  const Index pivots = front.pivots, order = front.order();
  Lanes *lower = factors + front.start, *upper = lower + triangle_;
  Lanes* inverses = factors + place(front, 0, 0);
  for (Index i = 0; i < order; ++i) {
    Lanes *l = lower + front.offset(i), *u = upper + front.offset(i);
    for (Index k = 0, known = 0; k < std::min(i, pivots); known += k++) {
      l[k] = less_dot(l[k], l, upper + known, k) * inverses[k];
      u[k] = less_dot(u[k], u, lower + known, k);
    }
    if (i < pivots) inverses[i] = less_dot(inverses[i], l, u, i).inverse();
  }
  const Index rest = front.offset(pivots);
  negated_product(lower + rest, upper + rest, order - pivots, pivots, complement);
}

template <bool Transposed>
void ShiftedLu::sweep(const Lanes* factors, Lanes* b, Index columns) const {
  const Index n = pattern_.rows();
  std::array<Lanes, kMostPivots> z;  // at the front's pivots
  for (const Front& front : fronts_) {
    const Index pivots = front.pivots, order = front.order();
    const Lanes* inverses = factors + place(front, 0, 0);
    const int* rows = front.rows.data();
    for (Lanes* x = b; x < b + columns * n; x += n) {
      const Lanes* row = factors + front.start + (Transposed ? triangle_ : 0);
      for (Index i = 0; i < pivots; row += i++) {
        const Lanes value = less_dot(x[rows[i]], row, z.data(), i);
        x[rows[i]] = z[i] = Transposed ? value * inverses[i] : value;
      }
      for (Index i = pivots; i < order; ++i, row += pivots) {
        x[rows[i]] = less_dot(x[rows[i]], row, z.data(), pivots);
      }
    }
  }
  for (auto front = fronts_.rbegin(); front != fronts_.rend(); ++front) {
    const Index pivots = front->pivots, order = front->order();
    const Lanes* inverses = factors + place(*front, 0, 0);
    const int* rows = front->rows.data();
    for (Lanes* x = b; x < b + columns * n; x += n) {
      const Lanes* column =
          factors + front->start + (Transposed ? 0 : triangle_) + front->offset(order);
      for (Index i = 0; i < pivots; ++i) z[i] = x[rows[i]];
      for (Index i = order - 1; i >= 0; --i) {
        if (i < pivots) x[rows[i]] = Transposed ? z[i] : z[i] * inverses[i];
        const Lanes known = x[rows[i]];
        for (Index k = std::min(i, pivots) - 1; k >= 0; --k) {
          prefetch_lanes(column - kAhead);
          z[k].subtract(*--column, known);
        }
      }
    }
  }
}

void ShiftedLu::solve(const Lanes* factors, Lanes* b, Index columns, bool transposed) const {
  transposed ? sweep<true>(factors, b, columns) : sweep<false>(factors, b, columns);
}

}  // namespace sdrekit
