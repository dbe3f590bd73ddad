#include "sdrekit/sparse/lu.hpp"

#include <Eigen/SparseLU>
#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

/// Minimum degree on A + Aᵀ, in the sense that Eigen's LU reads an order. On a mesh it leaves half
/// the fill of the default.
struct SymmetricOrdering {
  using PermutationType = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;
  template <class T>
  void operator()(const Eigen::SparseMatrix<T>& matrix, PermutationType& order) const {
    PermutationType inverse;
    Eigen::AMDOrdering<int>()(Sparse(matrix.cwiseAbs()), inverse);
    order = inverse.inverse();
  }
};

/// Pivots on the diagonal do not depend on the units, and keep the fill low.
bool has_strong_diagonal(const Sparse& a) {
  bool is_strong = true;
  for_each_entry(a, [&](Index i, Index j, double value) {
    const double coupling = std::abs(value * a.coeff(j, i));
    is_strong = is_strong && coupling <= 1e4 * std::abs(a.coeff(i, i) * a.coeff(j, j));
  });
  return is_strong;
}

/// Without the library's care for infinities, which keeps a loop from being fast.
double plain_product(double a, double b) { return a * b; }
Complex plain_product(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

template <class From, class To>
void copy_pattern(const From& from, To& to) {
  to.resize(from.rows(), from.cols());
  to.resizeNonZeros(from.nonZeros());
  std::copy_n(from.outerIndexPtr(), from.cols() + 1, to.outerIndexPtr());
  std::copy_n(from.innerIndexPtr(), from.nonZeros(), to.innerIndexPtr());
}

/// A few numbers as real ones: a real part, and then its imaginary one.
template <class T, int Width>
using RealParts = Eigen::Array<double, Width * sizeof(T) / sizeof(double), 1>;

template <class Numbers>
EIGEN_ALWAYS_INLINE Numbers times_i(const Numbers& z) {
  Numbers turned;
  for (Index k = 0; k + 1 < z.size(); k += 2) {
    turned[k] = -z[k + 1];
    turned[k + 1] = z[k];
  }
  return turned;
}

template <class T>
void subtract_multiple(T multiple, const T* __restrict column, int length, T* __restrict z) {
  for (int k = 0; k < length; ++k) z[k] -= plain_product(multiple, column[k]);
}

/// Eliminates `count` entries of z from `first` on, by their columns of L, and moves them to
/// `found`. Each column has the pattern of the one before, less its first entry, as in a supernode
/// (Demmel et al. 1999). So they act on one `dense` vector, which is scattered once.
template <class T>
void eliminate(const Eigen::SparseMatrix<T>& lower, int first, int count, T* z, T* found,
               T* dense) {
  const int* starts = lower.outerIndexPtr() + first;
  const int* rows = lower.innerIndexPtr() + starts[0];
  const T* values = lower.valuePtr();
  const int length = starts[1] - starts[0];
  const T known = found[0] = std::exchange(z[first], 0.0);
  if (count == 1) {
    for (int k = 0; k < length; ++k) z[rows[k]] -= plain_product(known, values[starts[0] + k]);
    return;
  }
  for (int k = 0; k < length; ++k) dense[k] = -plain_product(known, values[starts[0] + k]);
  for (int c = 1; c < count; ++c) {
    found[c] = dense[c - 1] + std::exchange(z[first + c], 0.0);
    subtract_multiple(found[c], values + starts[c], length - c, dense + c);
  }
  for (int k = count - 1; k < length; ++k) z[rows[k]] += dense[k];
}

}  // namespace

template <class T>
bool SparseLuOf<T>::factor(const Square& a) {
  pulse();
  Eigen::SparseLU<Square, SymmetricOrdering> lu;
  lu.setPivotThreshold(has_strong_diagonal(a.cwiseAbs()) ? 1e-14 : 0.1);
  lu.isSymmetric(true);
  lu.compute(a);
  if (lu.info() != Eigen::Success) return false;

  // Eigen's own solves take several times as long as plain ones with four right sides at once.
  const auto factors = lu.matrixU();
  using Supernodes = std::decay_t<decltype(factors.m_mapL)>;
  const Index n = a.rows();
  std::vector<Eigen::Triplet<T>> below, above;
  inverse_pivots_.resize(n);
  const auto take = [&](Index i, Index j, T value) {
    if (i == j) inverse_pivots_[j] = 1.0 / value;
    if (i != j && value != 0.0) (i > j ? below : above).emplace_back(i, j, value);
  };
  for (Index j = 0; j < n; ++j) {
    for (typename Supernodes::InnerIterator entry(factors.m_mapL, j); entry; ++entry) {
      take(entry.row(), j, entry.value());
    }
    const auto& rest = factors.m_mapU;
    for (Index k = rest.outerIndexPtr()[j]; k < rest.outerIndexPtr()[j + 1]; ++k) {
      take(rest.innerIndexPtr()[k], j, rest.valuePtr()[k]);
    }
  }
  lower_.resize(n, n);
  upper_.resize(n, n);
  lower_.setFromTriplets(below.begin(), below.end());
  upper_.setFromTriplets(above.begin(), above.end());
  row_places_ = lu.rowsPermutation().indices();
  column_places_ = lu.colsPermutation().indices();
  return true;
}

/// Column by column, from the left. Fill outside the pattern is lost, and shows in the last test.
template <class T>
template <class Other>
bool SparseLuOf<T>::factor_like(const SparseLuOf<Other>& other, const Square& a) {
  using Entry = typename Square::InnerIterator;
  pulse();
  const Index n = a.rows();
  if (static_cast<const void*>(this) != &other) {
    copy_pattern(other.lower_, lower_);
    copy_pattern(other.upper_, upper_);
    inverse_pivots_.resize(n);
    row_places_ = other.row_places_;
    column_places_ = other.column_places_;
  }
  Eigen::VectorXi columns(n);
  for (int j = 0; j < n; ++j) columns[column_places_[j]] = j;
  Column work = Column::Zero(n), dense(n);
  std::vector<int> runs(n, 1);  // how many columns of L, from this one on, share a pattern
  for (Index j = n - 2; j >= 0; --j) {
    const int* starts = lower_.outerIndexPtr() + j;
    const int* rows = lower_.innerIndexPtr();
    if (starts[1] - starts[0] == starts[2] - starts[1] + 1 && rows[starts[0]] == j + 1)
      runs[j] += runs[j + 1];
  }
  for (Index j = 0; j < n; ++j) {
    for (Entry entry(a, columns[j]); entry; ++entry) {
      work[row_places_[entry.row()]] = entry.value();
    }
    const int* rows = upper_.innerIndexPtr();
    for (int k = upper_.outerIndexPtr()[j], end = upper_.outerIndexPtr()[j + 1]; k < end;) {
      int count = std::min(runs[rows[k]], end - k);
      if (rows[k + count - 1] != rows[k] + count - 1) count = 1;
      eliminate(lower_, rows[k], count, work.data(), upper_.valuePtr() + k, dense.data());
      k += count;
    }
    inverse_pivots_[j] = 1.0 / std::exchange(work[j], 0.0);
    for (Entry entry(lower_, j); entry; ++entry) {
      entry.valueRef() = plain_product(std::exchange(work[entry.row()], 0.0), inverse_pivots_[j]);
    }
  }
  return solves_accurately(a);
}

/// Each equation must hold to the round-off of its own terms, which does not depend on the units.
template <class T>
bool SparseLuOf<T>::solves_accurately(const Square& a) const {
  Column x = Column::Ones(a.rows()), left = x;
  Vector terms = Vector::Ones(a.rows());
  solve(x);
  for (Index j = 0; j < a.cols(); ++j) {
    for (typename Square::InnerIterator entry(a, j); entry; ++entry) {
      const T term = plain_product(entry.value(), x[j]);
      left[entry.row()] -= term;
      terms[entry.row()] += std::abs(std::real(term)) + std::abs(std::imag(term));
    }
  }
  return (left.array().abs() / terms.array() <= 1e-11).all();
}

template <class T>
template <int Width>
void SparseLuOf<T>::solve_strip(OutOf<T> b, bool transposed) const {
  using Row = RealParts<T, Width>;
  using Entry = typename Square::InnerIterator;
  constexpr bool kIsComplex = sizeof(T) > sizeof(double);
  const Index n = b.rows();
  const Eigen::VectorXi& from = transposed ? column_places_ : row_places_;
  const Eigen::VectorXi& to = transposed ? row_places_ : column_places_;
  std::vector<Row> z(n, Row::Zero());
  const auto numbers = [&z](Index i) { return reinterpret_cast<T*>(z[i].data()); };
  for (Index i = 0; i < n; ++i) {
    for (Index k = 0; k < b.cols(); ++k) numbers(from[i])[k] = b(i, k);
  }
  const auto scatter = [&z](const Square& factor, Index j) {
    const Row known = z[j], turned = kIsComplex ? times_i(known) : known;
    for (Entry entry(factor, j); entry; ++entry) {
      Row next = z[entry.row()] - std::real(entry.value()) * known;
      if constexpr (kIsComplex) next -= std::imag(entry.value()) * turned;
      z[entry.row()] = next;
    }
  };
  const auto gather = [&z](const Square& factor, Index j) {
    Row sum = z[j], turned = Row::Zero();
    for (Entry entry(factor, j); entry; ++entry) {
      sum -= std::real(entry.value()) * z[entry.row()];
      if constexpr (kIsComplex) turned -= std::imag(entry.value()) * z[entry.row()];
    }
    if constexpr (kIsComplex) sum += times_i(turned);
    z[j] = sum;
  };
  const auto divide = [&](Index j) {
    Row scaled = std::real(inverse_pivots_[j]) * z[j];
    if constexpr (kIsComplex) scaled += std::imag(inverse_pivots_[j]) * times_i(z[j]);
    z[j] = scaled;
  };
  for (Index j = 0; j < n; ++j) {
    transposed ? gather(upper_, j) : scatter(lower_, j);
    if (transposed) divide(j);
  }
  for (Index j = n - 1; j >= 0; --j) {
    if (!transposed) divide(j);
    transposed ? gather(lower_, j) : scatter(upper_, j);
  }
  for (Index i = 0; i < n; ++i) {
    for (Index k = 0; k < b.cols(); ++k) b(i, k) = numbers(to[i])[k];
  }
}

template <class T>
void SparseLuOf<T>::solve(OutOf<T> b, bool transposed) const {
  constexpr int kNarrow = 32 / sizeof(T), kWide = 2 * kNarrow;
  pulse();
  for (Index first = 0; first < b.cols(); first += kWide) {
    auto strip = b.middleCols(first, std::min<Index>(kWide, b.cols() - first));
    if (strip.cols() == 1) {
      solve_strip<1>(strip, transposed);
    } else if (strip.cols() <= kNarrow) {
      solve_strip<kNarrow>(strip, transposed);
    } else {
      solve_strip<kWide>(strip, transposed);
    }
  }
}

template <class T>
double SparseLuOf<T>::bytes() const {
  return (4.0 + sizeof(T)) * static_cast<double>(lower_.nonZeros() + upper_.nonZeros());
}

template class SparseLuOf<double>;
template class SparseLuOf<Complex>;
template bool SparseLu::factor_like(const SparseLu&, const Square&);
template bool ComplexSparseLu::factor_like(const SparseLu&, const Square&);
template bool ComplexSparseLu::factor_like(const ComplexSparseLu&, const Square&);

Mass::Mass(Index order) : matrix_(order, order), weights_(Vector::Ones(order)) {
  matrix_.setIdentity();
}

Mass::Mass(const Sparse& matrix) : matrix_(matrix), weights_(matrix.diagonal().cwiseAbs()) {
  const auto factors = std::make_shared<SparseLu>();
  require(matrix.rows() == matrix.cols() && factors->factor(matrix),
          "the mass matrix E is singular; it must be invertible");
  factors_ = factors;
  for_each_entry(matrix, [this](Index i, Index j, double value) {
    is_diagonal_ = is_diagonal_ && (i == j || value == 0.0);
    if (matrix_.coeff(i, i) == 0.0) weights_[i] = std::max(weights_[i], std::abs(value));
  });
}

void Mass::multiply(Out b, bool transposed) const {
  if (!is_identity()) b = transposed ? Matrix(matrix_.transpose() * b) : Matrix(matrix_ * b);
}

void Mass::solve(Out b, bool transposed) const {
  if (factors_) factors_->solve(b, transposed);
}

}  // namespace sdrekit
