// The input that holds a large sparse plant, and a sparse semilinear form about that point.
#include <Eigen/IterativeLinearSolvers>
#include <algorithm>
#include <vector>

#include "sdrekit/control/equilibrium.hpp"
#include "sdrekit/dense/scaling.hpp"

namespace sdrekit {
namespace {

// The terms of A may nearly cancel, as a Laplacian's do, so they excuse round-off only.
constexpr double kRoundOffOfA = 1e-13;
// Of each state. It leaves a central difference half the digits.
constexpr double kDifferenceStep = 1e-4;
constexpr Index kMaxConjugateGradientSteps = 2000;

class SparseEquilibrium final : public Equilibrium {
 public:
  explicit SparseEquilibrium(const Model& plant) : plant_(plant) {}

  Fit find(VectorIn start, double time) override {
    const Vector zero = Vector::Zero(start.size());
    return follow(start, time, zero, zero);
  }

  /// The least-norm solution by conjugate gradients on the normal equations (Hestenes and Stiefel
  /// 1952). Each row is weighed by how much the inputs can do to it.
  Fit follow(VectorIn state, double time, VectorIn wanted, VectorIn error) override {
    assume(state, time, Vector::Zero(plant_.inputs()));
    Sparse b, r;
    plant_.b->evaluate_sparse({state, plant_.conditions(time)}, b);
    plant_.r->evaluate_sparse({state, plant_.conditions(time)}, r);
    rate_ = -wanted;
    if (plant_.mass) plant_.mass->multiply(rate_);
    rate_.noalias() += a_ * state;

    Vector units = scales_of(r);
    replace_unknown_scales(units);
    invert_scales(units);
    Vector weights = b.cwiseAbs() * units;
    invert_scales(weights);
    const Sparse weighed = weights.asDiagonal() * b * units.asDiagonal();
    Eigen::LeastSquaresConjugateGradient<Sparse, Eigen::IdentityPreconditioner> fit(weighed);
    fit.setTolerance(16.0 * kEpsilon).setMaxIterations(kMaxConjugateGradientSteps);
    input_ = fit.solve(Vector(-weights.cwiseProduct(rate_)));
    input_.array() *= units.array();
    rate_.noalias() += b * input_;

    const Vector of_b = b.cwiseAbs() * input_.cwiseAbs(), of_a = a_.cwiseAbs() * state.cwiseAbs();
    const Vector excess = rate_.cwiseAbs() - kZeroRate * of_b - kRoundOffOfA * of_a - error;
    const Vector share = (excess.array() > 0.0).select(excess.cwiseQuotient(of_a + of_b), 0.0);
    return share.maxCoeff(&worst_row_) > 0.0 ? Fit::missed : Fit::exact;
  }

  void assume(VectorIn state, double time, VectorIn input) override {
    state_ = state;
    input_ = input;
    time_ = time;
    a_ = a_at(state);
    if (!plant_.about && plant_.a->dependence().state && !state.isZero(0.0)) find_slope();
  }
  bool may_be_stale() override {
    return !state_.isZero(0.0) && Sparse(a_at(state_) - a_).norm() != 0.0;
  }
  FunctionPtr make_form() override { return std::make_shared<ErrorMatrix>(*this); }

  /// Ã(e) = A(x) + S + D, with S the slope of A(x)x*. D holds what is left of A(x)x − A(x*)x*,
  /// which is O(‖e‖²), and shares it among the entries of each row that vary.
  Sparse form_at(VectorIn error) {
    Sparse a = a_at(state_ + error);
    if (state_.isZero(0.0) || !plant_.a->dependence().state) return a;
    const Sparse change = a - a_;
    Vector left = change * state_ - slope_ * error;
    const Vector noise = 16.0 * kEpsilon * (a_.cwiseAbs() * state_.cwiseAbs());
    left = (left.array().abs() > noise.array()).select(left, 0.0);

    Sparse links = (slope_.nonZeros() > 0 ? slope_ : change).cwiseAbs();
    Vector shares = links * error.cwiseAbs();
    const auto is_unshared = shares.array() == 0.0 && left.array() != 0.0;
    if (is_unshared.any()) {
      links += Vector(is_unshared.cast<double>()).asDiagonal() * a.cwiseAbs();
      shares = links * error.cwiseAbs();
    }
    require(
        !is_unshared.any(),
        "setpoint, with a sparse method, needs each row of A(x) to depend only on the states in "
        "whose columns it has entries");
    invert_scales(shares);
    return a + slope_ +
           left.cwiseProduct(shares).asDiagonal() * links * error.cwiseSign().asDiagonal();
  }

 private:
  class ErrorMatrix final : public Wrapper {
   public:
    explicit ErrorMatrix(SparseEquilibrium& rest) : Wrapper(rest.plant_.a), rest_(rest) {}
    void evaluate_sparse(const Point& at, Sparse& value) override { value = rest_.form_at(at.x); }

   private:
    void fill(const Point& at, Out value) override { value = rest_.form_at(at.x); }

    SparseEquilibrium& rest_;
  };

  Sparse a_at(VectorIn x) {
    Sparse value;
    plant_.a->evaluate_sparse({x, plant_.conditions(time_)}, value);
    return value;
  }

  /// ∂/∂x of A(x)x* at x*. States that are a band apart share a difference (Curtis, Powell and Reid
  /// 1974).
  void find_slope() {
    const Index n = state_.size();
    const Sparse pattern = a_.cwiseAbs() + a_at(1.1 * state_).cwiseAbs();
    const auto [places, width] = find_band({&pattern});
    std::vector<Index> owners(n);
    for (Index i = 0; i < n; ++i) owners[places[i]] = i;
    const Index span = 2 * width + 1;
    const Vector steps =
        kDifferenceStep *
        (state_.array() != 0.0).select(state_.cwiseAbs(), state_.lpNorm<Eigen::Infinity>());

    std::vector<Eigen::Triplet<double, Index>> entries;
    for (Index colour = 0; colour < std::min(span, n); ++colour) {
      Vector step = Vector::Zero(n);
      for (Index place = colour; place < n; place += span)
        step[owners[place]] = steps[owners[place]];
      const Vector rise = Sparse(a_at(state_ + step) - a_at(state_ - step)) * state_;
      for (Index i = 0; i < n; ++i) {
        if (rise[i] == 0.0) continue;
        const Index nearest = places[i] + width - (places[i] + width - colour + span) % span;
        const Index cause = owners[std::clamp<Index>(nearest, 0, n - 1)];
        entries.emplace_back(i, cause, rise[i] / (2.0 * steps[cause]));
      }
      pulse();
    }
    slope_.resize(n, n);
    slope_.setFromTriplets(entries.begin(), entries.end());
  }

  Model plant_;
  Sparse a_, slope_;
  double time_ = 0.0;
};

}  // namespace

std::unique_ptr<Equilibrium> make_sparse_equilibrium(const Model& plant) {
  return std::make_unique<SparseEquilibrium>(plant);
}

}  // namespace sdrekit
