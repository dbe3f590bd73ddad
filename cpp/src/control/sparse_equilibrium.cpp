// The state and the input that hold a large sparse plant, and a sparse form about that point.
#include <Eigen/IterativeLinearSolvers>
#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "sdrekit/control/equilibrium.hpp"
#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/dense/least_norm.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/sparse_slope.hpp"
#include "sdrekit/riccati/large/sparse_equation.hpp"

namespace sdrekit {
namespace {

// The terms of A may nearly cancel, as a Laplacian's do, so they excuse round-off only.
constexpr double kRoundOffOfA = 1e-13;
// A search has met its outputs within this fraction of their terms.
constexpr double kMissOfOutputs = 1e-10;
// A step's round-off in an output, over what its inputs do to that output one by one.
constexpr double kNoiseOfStep = 1e-8;
// A moving state may miss a rate by this fraction of the largest that was asked or applied so far.
constexpr double kMissOfMotion = 1e-2;
// Caps, far above what each method needs where it converges.
constexpr Index kMaxConjugateGradientSteps = 2000;
constexpr int kMaxSearchSteps = 40, kMaxSearchHalvings = 12;
// A rounded set-point is mended if its response to each input can be stored.
constexpr Index kMostRoundedInputs = 100;
// The shifts σ of a search, over the fastest rate. The first serves unless J is singular.
constexpr std::array kSearchShifts{1e-14, 1e-11, 1e-8, 1e-5};

/// Each |xⱼ|, raised to where it would match the terms of some row of Ax. So a field's nodes have
/// the size of their neighbours where it crosses zero.
Vector sizes_in_rows(const Sparse& a, VectorIn x) {
  const Vector terms = a.cwiseAbs() * x.cwiseAbs();
  Vector sizes = Vector::Constant(x.size(), kInfinity);
  for_each_entry(a, [&](Index i, Index j, double value) {
    if (value != 0.0) sizes[j] = std::min(sizes[j], terms[i] / std::abs(value));
  });
  sizes = (sizes.array() < kInfinity).select(sizes, x.cwiseAbs());
  return sizes.cwiseMin(x.lpNorm<Eigen::Infinity>());
}

double largest_share(VectorIn misses, Vector terms) {
  invert_scales(terms);
  return misses.cwiseProduct(terms).lpNorm<Eigen::Infinity>();
}

class SparseEquilibrium final : public Equilibrium {
 public:
  SparseEquilibrium(const Model& plant, Matrix fixed, Matrix lift)
      : plant_(plant),
        mass_(plant.mass ? *plant.mass : Mass(plant.states())),
        fixed_(std::move(fixed)),
        lift_(std::move(lift)),
        peak_terms_(Vector::Zero(plant.states())) {}

  Fit find(VectorIn start, double time) override {
    time_ = time;
    if (fixed_.rows() == 0) {
      const Vector zero = Vector::Zero(start.size());
      hold(start, zero);
      const Fit fit = judge(a_.cwiseAbs() * state_.cwiseAbs(), zero);
      return fit == Fit::exact || move_to_rest(kZeroRate) ? Fit::exact : fit;
    }
    outputs_ = times(Form::nn, fixed_, start);
    for (const double shift : kSearchShifts) {
      if (search(shift) == Fit::exact) return Fit::exact;
    }
    return search(kSearchShifts[0]);
  }

  Fit follow(VectorIn state, double time, VectorIn wanted, VectorIn error) override {
    time_ = time;
    hold(state, wanted);
    const Sparse mass = mass_.matrix().cwiseAbs();
    peak_terms_ =
        peak_terms_.cwiseMax(mass * wanted.cwiseAbs() + b_.cwiseAbs() * input_.cwiseAbs());
    return judge(a_.cwiseAbs() * state_.cwiseAbs(),
                 10.0 * (mass * error) + kMissOfMotion * peak_terms_);
  }

  bool undo_rounding() override { return move_to_rest(kFourDigits); }

  void assume(VectorIn state, double time, VectorIn input) override {
    time_ = time;
    move_to(state);
    input_ = input;
    linearise();
  }
  bool may_be_stale() override {
    return (!state_.isZero(0.0) && Sparse(value_at(plant_.a, state_) - a_).norm() != 0.0) ||
           (!input_.isZero(0.0) && Sparse(value_at(plant_.b, state_) - b_).norm() != 0.0);
  }
  FunctionPtr make_form() override { return std::make_shared<ErrorMatrix>(*this); }

  /// Ã(e) = A(x) + S + D, with S the slope of A(x)x* + B(x)u*. D holds what is left of the change
  /// of the rate, which is O(‖e‖²), and shares it among the entries of each row that vary.
  Sparse form_at(VectorIn error) {
    const Vector x = state_ + error;
    Sparse a = value_at(plant_.a, x);
    if (!has_slope()) return a;
    Vector left = drive(x, a) - slope_ * error;
    left = (left.array().abs() > noise().array()).select(left, 0.0);

    Sparse links = (slope_.nonZeros() > 0 ? slope_ : Sparse(a - a_)).cwiseAbs();
    Vector shares = links * error.cwiseAbs();
    const auto is_unshared = shares.array() == 0.0 && left.array() != 0.0;
    if (is_unshared.any()) {
      links += Vector(is_unshared.cast<double>()).asDiagonal() * a.cwiseAbs();
      shares = links * error.cwiseAbs();
    }
    require(!is_unshared.any(),
            "a target, with a sparse method, needs each row of A(x) and B(x) to depend only on the "
            "states in whose columns A has entries");
    invert_scales(shares);
    return a + slope_ +
           left.cwiseProduct(shares).asDiagonal() * links * error.cwiseSign().asDiagonal();
  }

 private:
  class ErrorMatrix final : public Wrapper {
   public:
    explicit ErrorMatrix(SparseEquilibrium& rest)
        : Wrapper(rest.plant_.a, rest.plant_.dependence()), rest_(rest) {}
    void evaluate_sparse(const Point& at, Sparse& value) override { value = rest_.form_at(at.x); }

   private:
    void fill(const Point& at, Out value) override { value = rest_.form_at(at.x); }

    SparseEquilibrium& rest_;
  };

  /// Eẋ and then Cx − r at a point of a search, and the largest terms that each has had.
  struct Balance {
    Vector misses, terms;
  };

  Sparse value_at(const FunctionPtr& function, VectorIn x) {
    Sparse value;
    function->evaluate_sparse({x, plant_.conditions(time_)}, value);
    return value;
  }

  void move_to(VectorIn state) {
    state_ = state;
    a_ = value_at(plant_.a, state);
    b_ = value_at(plant_.b, state);
    scales_ = scales_of(value_at(plant_.q, state));
    if (plant_.outputs)
      scales_ = (scales_.cwiseAbs2() + plant_.outputs->rowwise().squaredNorm()).cwiseSqrt();
  }

  Vector input_scales() {
    Vector scales = scales_of(value_at(plant_.r, state_));
    replace_unknown_scales(scales);
    return scales;
  }

  /// The least-norm input by conjugate gradients on the normal equations (Hestenes and Stiefel
  /// 1952). Each row is weighed by how much the inputs can do to it.
  void hold(VectorIn state, VectorIn wanted) {
    move_to(state);
    rate_ = a_ * state - mass_.matrix() * wanted;
    const Vector units = input_scales().cwiseInverse();
    Vector weights = b_.cwiseAbs() * units;
    invert_scales(weights);
    const Sparse weighed = weights.asDiagonal() * b_ * units.asDiagonal();
    Eigen::LeastSquaresConjugateGradient<Sparse, Eigen::IdentityPreconditioner> fit(weighed);
    fit.setTolerance(16.0 * kEpsilon).setMaxIterations(kMaxConjugateGradientSteps);
    input_ = fit.solve(Vector(-weights.cwiseProduct(rate_)));
    input_.array() *= units.array();
    rate_.noalias() += b_ * input_;
    linearise();
  }

  Fit judge(VectorIn of_a, VectorIn allowance) {
    const Vector of_b = b_.cwiseAbs() * input_.cwiseAbs();
    const Vector excess = rate_.cwiseAbs() - kZeroRate * of_b - kRoundOffOfA * of_a - allowance;
    const Vector share = (excess.array() > 0.0).select(excess.cwiseQuotient(of_a + of_b), 0.0);
    return share.maxCoeff(&worst_row_) > 0.0 ? Fit::missed : Fit::exact;
  }

  /// Newton's method on ẋ = 0 and Cx = r from the origin, with steps halved until the miss falls.
  Fit search(double relative_shift) {
    const Index n = plant_.states(), count = fixed_.rows();
    assume(Vector::Zero(n), time_, Vector::Zero(plant_.inputs()));
    const double estimate = estimate_fastest_rate(a_, mass_);
    fastest_ = estimate > 0.0 ? estimate : 1.0;  // then any shift serves
    Balance now = balance_at(state_, input_);
    for (int round = 0; round < kMaxSearchSteps; ++round) {
      const double miss = largest_share(now.misses, now.terms);
      Vector move, push;
      if (miss <= 2.0 * kEpsilon || !find_newton_step(now, relative_shift * fastest_, move, push))
        break;
      // Once the miss counts as zero, only a step that gains digits is worth taking.
      const bool is_met = miss <= kRoundOffOfA;
      std::optional<Balance> next = try_step(now, move, push, is_met ? 0.5 : 1.0);
      for (int halving = 0; !next && !is_met && halving < kMaxSearchHalvings; ++halving)
        next = try_step(now, move *= 0.5, push *= 0.5, 1.0);
      if (!next) break;
      now = *next;
      assume(state_ + move, time_, input_ + push);
    }
    // The target has the outputs in any case, so what is missed shows as a rate.
    if (largest_share(now.misses.tail(count), now.terms.tail(count)) > kMissOfOutputs)
      assume(state_ - times(Form::nn, lift_, now.misses.tail(count)), time_, input_);
    rate_ = a_ * state_ + b_ * input_;
    return judge(now.terms.head(n), Vector::Zero(n));
  }

  /// Newton's method, with the least relative change of the states. False, with nothing changed,
  /// unless it ends at an equilibrium within this share of each state's size.
  bool move_to_rest(double share) {
    const Index m = plant_.inputs();
    if (m > kMostRoundedInputs) return false;
    const Vector given = state_, sizes = sizes_in_rows(a_, given),
                 zero = Vector::Zero(given.size());
    Vector weights = sizes, push(m);
    invert_scales(weights);
    const double shift = kSearchShifts[0] * estimate_fastest_rate(a_, mass_);
    for (int round = 0; round < kRoundingSteps && factor_jacobian(shift); ++round) {
      Matrix moves = -side_by_side(Matrix(b_), a_ * state_ + b_ * input_);
      factors_.solve(moves);
      Matrix weighed = weights.asDiagonal() * moves;
      LeastNorm(m).solve(weighed.leftCols(m), weighed.col(m), push);
      const Vector moved = state_ + moves.col(m) - times(Form::nn, moves.leftCols(m), push);
      if (!((moved - given).array().abs() <= share * sizes.array()).all()) break;
      assume(moved, time_, input_ - push);
      rate_ = a_ * state_ + b_ * input_;
      if (judge(a_.cwiseAbs() * state_.cwiseAbs(), zero) == Fit::exact) return true;
    }
    hold(given, zero);
    judge(a_.cwiseAbs() * state_.cwiseAbs(), zero);
    return false;
  }

  /// Of J − σE.
  bool factor_jacobian(double shift) {
    return factors_.refactor(a_ + slope_ - shift * mass_.matrix());
  }

  /// A state that rests, such as a velocity, has no terms but the motion that it could have.
  Balance balance_at(VectorIn x, VectorIn u) {
    const Sparse a = value_at(plant_.a, x), b = value_at(plant_.b, x);
    const Index order = x.size() + fixed_.rows();
    Balance balance{Vector(order), Vector(order)};
    balance.misses << a * x + b * u, times(Form::nn, fixed_, x) - outputs_;
    balance.terms << a.cwiseAbs() * x.cwiseAbs() + b.cwiseAbs() * u.cwiseAbs() +
                         fastest_ * (mass_.matrix().cwiseAbs() * x.cwiseAbs()),
        times(Form::nn, fixed_.cwiseAbs(), sizes_in_rows(a, x)) + outputs_.cwiseAbs();
    return balance;
  }

  /// Empty unless the miss falls below this share of the present one.
  std::optional<Balance> try_step(const Balance& now, VectorIn move, VectorIn push, double share) {
    Balance next;
    if (!try_probe(Probe::far, [&] { next = balance_at(state_ + move, input_ + push); })) return {};
    next.terms = next.terms.cwiseMax(now.terms);
    // An output that is to be 0 may lie where the field is round-off, and so are its terms.
    Vector misses = next.misses.cwiseAbs();
    misses.tail(step_noise_.size()) -= step_noise_;
    if (!all_finite(next.terms) || largest_share(misses.cwiseMax(0.0), next.terms) >=
                                       share * largest_share(now.misses, next.terms)) {
      return {};
    }
    return next;
  }

  /// (J − σE)Δx + BΔu = −Eẋ and CΔx = r − Cx, by block elimination, with the Δu of least cost. J
  /// may be singular, as between insulated walls. The shift σ slows the steps, but they end as
  /// without.
  bool find_newton_step(const Balance& now, double shift, Vector& move, Vector& push) {
    const auto rate = now.misses.head(state_.size());
    if (!factor_jacobian(shift)) return false;
    Matrix adjoint = fixed_.transpose();
    factors_.solve(adjoint, true);
    Matrix response = Matrix(b_.transpose() * adjoint).transpose();
    const Vector scales = input_scales();
    const Matrix effects = response.cwiseAbs();
    Vector weights = effects * scales.cwiseInverse();
    invert_scales(weights);
    response.array().colwise() *= weights.array();
    const Vector wanted = now.misses.tail(fixed_.rows()) - times(Form::tn, adjoint, rate);
    push = least_input(response, weights.cwiseProduct(wanted), scales);
    step_noise_ = kNoiseOfStep * times(Form::nn, effects, Vector(push.cwiseAbs()));
    move = -rate - b_ * push;
    factors_.solve(move);
    return all_finite(move);
  }

  /// The u of least cost with Gu = r, as u = R⁻¹Gᵀy. So the work is small with any number of
  /// inputs.
  static Vector least_input(const Matrix& g, Vector r, VectorIn scales) {
    const Matrix reach = g.transpose().array().colwise() / scales.array();
    Matrix basis(reach.rows(), 0);
    const Index rank = extend_basis(basis, 0, reach);
    Matrix square = times(Form::tn, reach, basis.leftCols(rank));
    Vector y(rank);
    LeastNorm(rank).solve(square, r, y);
    return times(Form::nn, basis.leftCols(rank), y).col(0).cwiseQuotient(scales);
  }

  [[nodiscard]] bool has_slope() const {
    return (plant_.a->dependence().state && !state_.isZero(0.0)) ||
           (plant_.b->dependence().state && !input_.isZero(0.0));
  }

  /// (A(x) − A(x*))x* + (B(x) − B(x*))u*, given A(x).
  Vector drive(VectorIn x, const Sparse& a) {
    Vector change = Sparse(a - a_) * state_;
    if (plant_.b->dependence().state) change += Sparse(value_at(plant_.b, x) - b_) * input_;
    return change;
  }

  /// Its rounding error.
  [[nodiscard]] Vector noise() const {
    return 16.0 * kEpsilon *
           (a_.cwiseAbs() * state_.cwiseAbs() + b_.cwiseAbs() * input_.cwiseAbs());
  }

  void linearise() {
    slope_.resize(state_.size(), state_.size());
    if (plant_.about || !has_slope()) return;
    const auto drive_at = [this](VectorIn x) { return drive(x, value_at(plant_.a, x)); };
    Vector sizes = sizes_in_rows(a_, state_);
    const double largest = sizes.maxCoeff();
    sizes = (sizes.array() > 0.0).select(sizes, largest > 0.0 ? largest : 1.0);
    if (differences_.find(drive_at, state_, sizes, noise(), a_, slope_)) return;
    if (std::exchange(has_warned_, true)) return;
    warn(
        "the plant's Jacobian at the target was not found: its differences do not fit a plant "
        "whose "
        "rows depend only on states that A links them to. The gain near the target is then not "
        "that of the linearised plant");
  }

  Model plant_;
  Mass mass_;
  Matrix fixed_, lift_;
  Sparse a_, b_, slope_;
  SparseSlope differences_;
  SparseLu factors_;
  Vector outputs_, peak_terms_;  // r, and the terms along a trajectory
  Vector step_noise_;
  double time_ = 0.0, fastest_ = 0.0;
  bool has_warned_ = false;
};

}  // namespace

std::unique_ptr<Equilibrium> make_sparse_equilibrium(const Model& plant, Matrix fixed,
                                                     Matrix lift) {
  return std::make_unique<SparseEquilibrium>(plant, std::move(fixed), std::move(lift));
}

}  // namespace sdrekit
