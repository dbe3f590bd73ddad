// The resolvents for few inputs, on any pattern. Less its term in G = FFᵀ, H − iω is block
// triangular, so one LU of T = A − iωE serves both blocks. Woodbury's identity puts G back.
#include <algorithm>
#include <cmath>

#include "sdrekit/riccati/large/resolvents.hpp"
#include "sdrekit/sparse/shifted_lu.hpp"

namespace sdrekit {
namespace {

using LaneVector = std::vector<Lanes>;

// The residual of a stable solve is within this fraction of its terms.
constexpr double kStableResidual = 8.0 * kEpsilon;
constexpr int kMaxCorrections = 12;
// A squared length that has kept this fraction needs no second pass of Gram–Schmidt.
constexpr double kHarmlessCancellation = 1e-3;
// Factors are not kept once A has changed by this fraction of their least ω.
constexpr double kLargestDrift = 1e-2;
// A factorisation works in the cache, and does this many multiplications in the time of a solve's.
constexpr double kPaceOfFactoring = 2.5;

/// y ← y + XXᵀx.
void add_outer_product(const Sparse& factor, const Lanes* x, Lanes* y) {
  for (Index j = 0; j < factor.cols(); ++j) {
    Lanes sum = Lanes::all(0.0);
    for (Sparse::InnerIterator entry(factor, j); entry; ++entry) {
      sum += x[entry.row()] * entry.value();
    }
    for (Sparse::InnerIterator entry(factor, j); entry; ++entry) {
      y[entry.row()] += sum * entry.value();
    }
  }
}

/// aᴴb.
Lanes inner_product(const Lanes* a, const Lanes* b, Index count) {
  Lanes sum = Lanes::all(0.0);
  for (Index i = 0; i < count; ++i) sum.subtract(a[i].conjugate(), b[i]);
  return -sum;
}

/// y ← y − Wc, for W by columns.
void subtract_columns(const Lanes* w, Index rows, const Lanes* c, Index columns, Lanes* y) {
  for (Index j = 0; j < columns; ++j) {
    const Lanes multiple = c[j];
    for (Index i = 0; i < rows; ++i) y[i].subtract(w[j * rows + i], multiple);
  }
}

/// Over all lanes.
double weighted_length(const LaneVector& z, const Vector& weights) {
  Lanes::Real sum = repeat(0.0);
  for (Index i = 0; i < weights.size(); ++i) sum = simd::padd(sum, (z[i] * weights[i]).squares());
  return std::sqrt(simd::predux(sum));
}

bool are_equal(const Sparse& a, const Sparse& b) {
  return a.rows() == b.rows() && a.cols() == b.cols() && (Sparse(a - b).coeffs() == 0.0).all();
}

/// Iterative refinement with the present H makes up for factors of an earlier A, for their lack of
/// pivoting, and for the cancellation in Woodbury's identity where A has a pole near iω.
class MeshResolvents final : public Resolvents {
 public:
  MeshResolvents(const SparseEquation& equation, ShiftedLu lu, Means means)
      : equation_(equation),
        n_(equation.a.rows()),
        m_(equation.f.cols()),
        means_(means),
        lu_(std::move(lu)),
        outputs_(equation.outputs.sparseView()),
        a_(equation.a) {
    const auto size = static_cast<double>(lu_.size() + n_ * m_);
    renewal_cost_ =
        (lu_.work() / kPaceOfFactoring + static_cast<double>(m_) * size / 2) / (2 * size);
  }

  bool load() override {
    if (!lu_.load(equation_.a)) return false;
    const double drift = length_of_change(equation_.a - a_);
    const bool has_new_weights = !are_equal(f_, equation_.f) || !are_equal(q_, equation_.q);
    a_ = equation_.a;
    if (has_new_weights) f_ = equation_.f, q_ = equation_.q;
    for (Group& group : groups_) {
      if (group.corrections > renewal_cost_) {
        drift_limit_ = std::min(drift_limit_, 0.5 * group.drift_when_corrected);
      }
    }
    for (Group& group : groups_) {
      group.drift += drift / group.least_node;
      group.corrections = 0;
      group.has_factors &= group.drift <= drift_limit_;
      group.has_responses &= !has_new_weights;
    }
    find_column_lengths();
    return true;
  }

  void set_nodes(VectorIn nodes) override {
    if (nodes.size() == nodes_.size() && nodes == nodes_) return;
    const Index count = nodes.size() / Lanes::kSize,
                threads = std::min<Index>(means_.threads, count);
    const Index held =
        count * (lu_.size() + n_ * m_) + threads * (lu_.stack_size() + 5 * n_ + m_ * m_);
    require_memory(static_cast<double>(held) * sizeof(Lanes), means_.memory_limit,
                   "method 'matrix-free', with " + std::to_string(nodes.size()) +
                       " quadrature nodes and " + std::to_string(m_) + " inputs,",
                   ". Many inputs need less only if A, Q and BR⁻¹Bᵀ fit in a narrow band");
    nodes_ = nodes;
    groups_.resize(count);
    for (Index k = 0; k < count; ++k) {
      pulse();
      Group& group = groups_[k];
      group.shift = Lanes::imaginary(&nodes_[k * Lanes::kSize]);
      group.least_node = nodes.segment(k * Lanes::kSize, Lanes::kSize).minCoeff();
      group.has_factors = false;
      group.factors.resize(lu_.size());
      group.responses.resize(n_ * m_);
      group.inverse_costs.resize(m_);
    }
    workspaces_.resize(std::max<Index>(threads, 1));
    for (Workspace& work : workspaces_) {
      work.stack.resize(lu_.stack_size());
      work.solution.resize(2 * n_);
      work.residual.resize(2 * n_);
      work.seen.resize(n_);
      work.inputs.resize(m_ * m_);
      work.overlaps.resize(m_);
      work.sum.resize(2 * n_);
    }
  }

  void set_scales(VectorIn scales) override {
    scales_.resize(2 * n_);
    scales_ << scales.cwiseQuotient(equation_.mass.weights()), scales.cwiseInverse();
    find_column_lengths();
  }

  double sum_parts(VectorIn weights, VectorIn v, Part part, VectorOut sum,
                   double allowed) override {
    const double share_allowed = allowed / std::sqrt(static_cast<double>(groups_.size()));
    for (Workspace& work : workspaces_) work.sum.setZero(), work.error = 0.0;
    // Starting a thread takes about as long as a solve with this many entries does.
    const std::size_t count = lu_.size() < 50'000 ? 1 : workspaces_.size();
    for (std::size_t first = 0; first < groups_.size(); first += count) {
      run_shares(std::min(count, groups_.size() - first), [&](std::size_t share) {
        const auto own = weights.segment<Lanes::kSize>(Lanes::kSize * Index(first + share));
        if ((own.array() == 0.0).all()) return;
        Workspace& work = workspaces_[share];
        work.error = std::hypot(work.error, solve(groups_[first + share], v, share_allowed, work));
        const Lanes::Real weight = load_packet(own.data());
        for (Index i = 0; i < 2 * n_; ++i) {
          const Lanes& z = work.solution[i];
          const auto chosen = part == Part::real ? z.re : part == Part::square ? z.squares() : z.im;
          work.sum[i] += simd::predux(simd::pmul(weight, chosen));
        }
      });
    }
    double error = 0.0;
    sum.setZero();
    for (const Workspace& work : workspaces_)
      sum += work.sum, error = std::hypot(error, work.error);
    return error;
  }

 private:
  /// The nodes that share a vector register.
  struct Group {
    Lanes shift;                          // iω
    LaneVector factors;                   // of T
    LaneVector responses, inverse_costs;  // W and D⁻¹; see `find_responses`
    double least_node = 0.0;
    double drift = 0.0;  // the change of A since the factors, over that node
    double drift_when_corrected = 0.0;
    int corrections = 0;  // for that change, in this step
    bool has_factors = false, has_responses = false;
  };
  struct Workspace {
    LaneVector stack, solution, residual, seen, inputs, overlaps;
    Vector sum;
    double error = 0.0;
  };

  /// Leaves z in the workspace, and returns the length of its residual.
  double solve(Group& group, VectorIn v, double allowed, Workspace& work) const {
    prepare(group, work);
    std::transform(v.begin(), v.end(), work.solution.begin(), Lanes::all);
    apply_inverse(group, work.solution.data(), !(v.head(n_).array() == 0.0).all(), work);
    if (allowed == kInfinity) return 0.0;
    double before = kInfinity;
    for (int round = 0;; ++round) {
      find_residual(group, v, work);
      const double length = weighted_length(work.residual, scales_);
      if (length <= allowed && group.drift > 0.0) return length;
      const double terms =
          weighted_length(work.solution, column_lengths_) + v.cwiseProduct(scales_).norm();
      if (length <= kStableResidual * terms) return 0.0;
      if (length <= allowed) return length;
      const bool has_stalled = round == kMaxCorrections || !(length < 0.5 * before);
      if (group.drift > 0.0) {
        group.drift_when_corrected = group.drift;
        // Once the corrections have cost as much as new factors, those are due.
        if (++group.corrections > renewal_cost_ || has_stalled) {
          group.has_factors = false;
          return solve(group, v, allowed, work);
        }
      }
      if (has_stalled) return length;
      before = length;
      apply_inverse(group, work.residual.data(), true, work);
      for (Index i = 0; i < 2 * n_; ++i) work.solution[i] += work.residual[i];
    }
  }

  void prepare(Group& group, Workspace& work) const {
    if (!std::exchange(group.has_factors, true)) {
      lu_.factor(group.shift, group.factors.data(), work.stack.data());
      group.drift = 0.0;
      group.has_responses = false;
    }
    if (!std::exchange(group.has_responses, true)) find_responses(group, work);
  }

  /// W = T⁻¹FU, for the inputs U that make D = UᴴU + WᴴQW diagonal. Gram–Schmidt, done twice, keeps
  /// the weak responses where a pole of A near iω makes one of them huge.
  void find_responses(Group& group, Workspace& work) const {
    Lanes *w = group.responses.data(), *u = work.inputs.data(), *seen = work.seen.data();
    std::fill_n(w, n_ * m_, Lanes::all(0.0));
    std::fill_n(u, m_ * m_, Lanes::all(0.0));
    for_each_entry(f_, [&](Index i, Index j, double value) { w[j * n_ + i] = Lanes::all(value); });
    lu_.solve(group.factors.data(), w, m_, false);
    for (Index j = 0; j < m_; ++j) {
      Lanes *response = w + j * n_, *input = u + j * m_;
      input[j] = Lanes::all(1.0);
      const auto overlap = [&](Index i) {
        return inner_product(w + i * n_, seen, n_) + inner_product(u + i * m_, input, m_);
      };
      const auto find_cost = [&] {
        std::fill_n(seen, n_, Lanes::all(0.0));
        add_weighted(response, seen);
        return overlap(j);
      };
      Lanes cost = find_cost();
      for (int pass = 0; pass < 2 && j > 0; ++pass) {
        for (Index i = 0; i < j; ++i) work.overlaps[i] = overlap(i) * group.inverse_costs[i];
        subtract_columns(w, n_, work.overlaps.data(), j, response);
        subtract_columns(u, m_, work.overlaps.data(), j, input);
        const Lanes before = std::exchange(cost, find_cost());
        if (simd::predux_min(simd::pdiv(cost.re, before.re)) > kHarmlessCancellation) break;
      }
      group.inverse_costs[j] = cost.inverse();
    }
  }

  /// (a, b) ← (x, λ), with Tx − FFᵀλ = a and −Qx − Tᴴλ = b. Unless it `has_state`, a is zero.
  void apply_inverse(const Group& group, Lanes* z, bool has_state, Workspace& work) const {
    Lanes *x = z, *costate = z + n_, *seen = work.seen.data();
    const Lanes* w = group.responses.data();
    // x = T⁻¹a − WD⁻¹Wᴴ(b + QT⁻¹a)
    std::copy_n(costate, n_, seen);
    if (has_state) {
      lu_.solve(group.factors.data(), x, 1, false);
      add_weighted(x, seen);
    }
    for (Index i = 0; i < m_; ++i) {
      work.overlaps[i] = inner_product(w + i * n_, seen, n_) * group.inverse_costs[i];
    }
    subtract_columns(w, n_, work.overlaps.data(), m_, x);
    // λ = −T⁻ᴴ(b + Qx)
    add_weighted(x, costate);
    for (Index k = 0; k < n_; ++k) costate[k] = -costate[k].conjugate();
    lu_.solve(group.factors.data(), costate, 1, true);
    for (Index k = 0; k < n_; ++k) costate[k] = costate[k].conjugate();
  }

  /// v − (H − iω)z, for the present H.
  void find_residual(const Group& group, VectorIn v, Workspace& work) const {
    const Lanes *x = work.solution.data(), *costate = x + n_;
    Lanes *top = work.residual.data(), *bottom = top + n_;
    std::transform(v.begin(), v.end(), top, Lanes::all);
    for (Index j = 0; j < n_; ++j) {
      const Lanes negated = -x[j], turned = group.shift * x[j];
      Lanes sum = bottom[j], massed = Lanes::all(0.0);
      for (Sparse::InnerIterator entry(a_, j); entry; ++entry) {
        top[entry.row()] += negated * entry.value();
        sum += costate[entry.row()] * entry.value();
      }
      for (Sparse::InnerIterator entry(equation_.mass.matrix(), j); entry; ++entry) {
        top[entry.row()] += turned * entry.value();
        massed += costate[entry.row()] * entry.value();
      }
      bottom[j] = sum + group.shift * massed;
    }
    add_outer_product(f_, costate, top);
    add_weighted(x, bottom);
  }

  /// y ← y + Qx.
  void add_weighted(const Lanes* x, Lanes* y) const {
    for_each_entry(q_, [&](Index i, Index j, double value) { y[i] += x[j] * value; });
    add_outer_product(outputs_, x, y);
  }

  /// The largest sum over a row, in the scaled states: a rate.
  [[nodiscard]] double length_of_change(const Sparse& change) const {
    if (scales_.size() == 0) return kInfinity;
    const Vector sums = change.cwiseAbs() * scales_.tail(n_);
    return sums.cwiseProduct(scales_.head(n_)).maxCoeff<Eigen::PropagateNaN>();
  }

  /// Of H, with its rows scaled. They bound the terms whose round-off a residual has.
  void find_column_lengths() {
    if (scales_.size() == 0) return;
    const Vector top = scales_.head(n_), bottom = scales_.tail(n_);
    const Sparse a = a_.cwiseAbs(), f = f_.cwiseAbs(), c = outputs_.cwiseAbs();
    column_lengths_.resize(2 * n_);
    column_lengths_ << a.transpose() * top + q_.cwiseAbs() * bottom,
        a * bottom + f * (f.transpose() * top);
    if (c.cols() > 0) column_lengths_.head(n_) += c * (c.transpose() * bottom);
  }

  const SparseEquation& equation_;
  Index n_, m_;
  Means means_;
  ShiftedLu lu_;
  Sparse outputs_, a_, f_, q_;  // as they were last loaded
  Vector nodes_, scales_, column_lengths_;
  std::vector<Group> groups_;
  std::vector<Workspace> workspaces_;
  double renewal_cost_ = 0.0;           // in corrections
  double drift_limit_ = kLargestDrift;  // it falls when keeping the factors has not paid
};

}  // namespace

std::unique_ptr<Resolvents> make_mesh_resolvents(const SparseEquation& equation, ShiftedLu lu,
                                                 Resolvents::Means means) {
  return std::make_unique<MeshResolvents>(equation, std::move(lu), means);
}

}  // namespace sdrekit
