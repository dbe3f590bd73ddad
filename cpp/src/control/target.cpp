#include "sdrekit/control/target.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr int kEquilibriumSteps = 60;
constexpr int kStepHalvings = 12;

TargetSpec checked_spec(TargetSpec spec, Index n) {
  const Index integrators = spec.integrated.rows();
  if (!spec.reference || spec.reference->cols() != 1 || spec.lift.rows() != n ||
      spec.lift.cols() != spec.reference->rows() ||
      (spec.free.size() > 0 && spec.free.rows() != n) ||
      (integrators > 0 && spec.integrated.cols() != n) ||
      spec.integral_weight.rows() != integrators || spec.integral_weight.cols() != integrators) {
    throw std::invalid_argument("the target's shapes do not fit the plant");
  }
  if (spec.free.size() == 0) spec.free.resize(n, 0);
  if (integrators == 0) spec.integrated.resize(0, n);
  return spec;
}

}  // namespace

Target::Target(const Plant& plant, TargetSpec spec)
    : plant_(plant.checked()),
      spec_(checked_spec(std::move(spec), plant.states())),
      dynamics_(plant),
      held_rate_("the dynamics", plant.states(), 1,
                 [this](VectorIn x, Out rate) { dynamics_.rate(x, input_, rate.col(0)); }),
      inverter_(spec_.free.cols() + plant.inputs()) {
  const Index n = plant.states(), unknowns = spec_.free.cols() + plant.inputs();
  for (Vector* vector : {&state_, &rate_, &point_, &defect_}) vector->resize(n);
  for (Vector* vector : {&unknowns_, &trial_, &step_, &column_scale_, &projected_}) {
    vector->resize(unknowns);
  }
  reference_.resize(spec_.reference->rows());
  next_reference_.resize(reference_.size());
  input_.resize(plant.inputs());
  jacobian_.resize(n, n);
  correction_.resize(n, n);
  search_.resize(n, unknowns);
  normal_.resize(unknowns, unknowns);
}

void Target::move_to(double time) {
  spec_.reference->evaluate(Eigen::Map<const Vector>(&time, 1), next_reference_);
  if (placed_ && next_reference_ == reference_) return;
  placed_ = false;
  reference_ = next_reference_;
  find_equilibrium();
  linearise();

  // A moving reference need not rest on equilibria; a constant one must.
  const double size = frobenius(jacobian_) * frobenius(state_);
  if (spec_.reference->is_constant() && frobenius(rate_) > 1e-6 * size + 1e-12) {
    throw FunctionError(spec_.reference->name() + " " + format_vector(reference_) +
                        " is not an equilibrium for any input: the best one, " +
                        format_vector(input_) + ", leaves the rate " + format_vector(rate_));
  }
  // Ã(0) must be the Jacobian, so the difference from A(target) is added to A(x).
  plant_.a->evaluate(state_, correction_);
  correction_ = jacobian_ - correction_;
  if (state_.isZero(0.0) && input_.isZero(0.0)) correction_.setZero();
  placed_ = true;
}

/// Sets the target from (y, u) and returns ‖ẋ‖ there.
double Target::place(VectorIn unknowns) {
  product(Form::nn, spec_.lift, reference_, state_);
  product(Form::nn, spec_.free, unknowns.head(spec_.free.cols()), state_, 1.0, 1.0);
  input_ = unknowns.tail(input_.size());
  dynamics_.rate(state_, input_, rate_);
  return frobenius(rate_);
}

void Target::linearise() {
  for (Index i = 0; i < state_.size(); ++i) held_rate_.derivative(state_, i, jacobian_.col(i));
}

/// Gauss–Newton from zero, so that the target does not depend on earlier references.
void Target::find_equilibrium() {
  unknowns_.setZero();
  double miss = place(unknowns_);
  const double goal = 1e-14 * miss;
  for (int iteration = 0; iteration < kEquilibriumSteps && miss > goal; ++iteration) {
    if (!find_newton_step()) break;
    double trial_miss = kInfinity;
    for (int halving = 0; halving < kStepHalvings && !(trial_miss < miss); ++halving) {
      trial_miss = place(trial_ = unknowns_ + step_);
      step_ *= 0.5;
    }
    if (!(trial_miss < miss)) break;
    unknowns_ = trial_;
    if (std::exchange(miss, trial_miss) * (1.0 - 1e-6) < trial_miss) break;
  }
  place(unknowns_);
}

/// The least-squares step. Slight damping picks the shortest one where there are many.
bool Target::find_newton_step() {
  const Index free = spec_.free.cols();
  if (free > 0) {
    linearise();
    product(Form::nn, jacobian_, spec_.free, search_.leftCols(free));
  }
  plant_.b->evaluate(state_, search_.rightCols(input_.size()));
  const double negligible = 1e-10 * frobenius(search_);
  for (Index j = 0; j < search_.cols(); ++j) {
    const double length = frobenius(search_.col(j));
    column_scale_[j] = length > negligible ? 1.0 / length : 0.0;
    search_.col(j) *= column_scale_[j];
  }
  product(Form::tn, search_, search_, normal_);
  normal_.diagonal().array() += 1e-11;
  if (!inverter_.invert(normal_)) return false;
  product(Form::tn, search_, rate_, projected_);
  product(Form::nn, normal_, projected_, step_, -1.0);
  step_.array() *= column_scale_.array();
  return true;
}

const Vector& Target::true_state(VectorIn z) { return point_ = state_ + z.head(state_.size()); }

/// Ã(e) = A(x) + correction + d·eᵀ/‖e‖², where d makes Ã(e)e = ẋ(x) − ẋ(target) exact.
void Target::fill_error_a(VectorIn z, Out a) {
  const Index n = state_.size();
  const auto error = z.head(n);
  auto own = a.topLeftCorner(n, n);
  plant_.a->evaluate(true_state(z), own);
  own += correction_;
  // d is O(‖e‖²), so close to the target it is mere round-off.
  const double length = frobenius(error);
  if (length > 1e-6 * std::max(1.0, frobenius(state_))) {
    dynamics_.rate(point_, input_, defect_);
    defect_ -= rate_;
    product(Form::nn, own, error, defect_, -1.0, 1.0);
    product(Form::nt, defect_, error, own, 1.0 / (length * length), 1.0);
  }
  a.rightCols(z.size() - n).setZero();
  a.bottomLeftCorner(z.size() - n, n) = spec_.integrated;
}

Plant Target::error_plant() {
  const Index n = plant_.states(), m = plant_.inputs(), order = n + spec_.integrated.rows();
  // A coefficient at the true state, padded with `corner` for the integrators.
  const auto padded = [this](const FunctionPtr& function, Index rows, Index cols,
                             const Matrix& corner) -> FunctionPtr {
    const auto fill = [this, function, corner](VectorIn z, Out value) {
      value.setZero();
      function->evaluate(true_state(z), value.topLeftCorner(function->rows(), function->cols()));
      value.bottomRightCorner(corner.rows(), corner.cols()) = corner;
    };
    if (!function->is_constant()) {
      return std::make_shared<CallableMatrix>(function->name(), rows, cols, fill);
    }
    Matrix value(rows, cols);
    state_.setZero();
    fill(Vector::Zero(state_.size()), value);
    return std::make_shared<ConstantMatrix>(function->name(), value);
  };
  return {std::make_shared<CallableMatrix>(plant_.a->name(), order, order,
                                           [this](VectorIn z, Out a) { fill_error_a(z, a); }),
          padded(plant_.b, order, m, {}), padded(plant_.q, order, order, spec_.integral_weight),
          padded(plant_.r, m, m, {})};
}

}  // namespace sdrekit
