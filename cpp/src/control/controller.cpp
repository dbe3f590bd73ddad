#include "sdrekit/control/controller.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/control/error_plant.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// A sample is an outlier if the limits cut off this many times what either neighbour demands.
constexpr double kOutlierRatio = 4.0;

}  // namespace

Controller::Controller(const Plant& plant, ControllerSettings settings)
    : Controller(plant, std::move(settings), make_solver) {}

Controller::Controller(const Plant& plant, ControllerSettings settings,
                       const SolverFactory& factory)
    : plant_(plant.checked()),
      target_(settings.target ? std::make_unique<Target>(plant, *settings.target) : nullptr),
      least_norm_(target_ ? target_->spec().integrated.rows() : 0) {
  check_settings(plant, settings);
  regulated_ = target_ ? target_->error_plant() : plant;
  const Index order = regulated_.states(), m = plant.inputs(), integrators = order - plant.states();
  solver_ = factory(regulated_, settings);
  require(!settings.corrected || solver_->dense() != nullptr,
          "feedback 'corrected' needs a solver that holds P");
  holds_on_failure_ = settings.holds_on_failure;
  require(!holds_on_failure_ || solver_->p() != nullptr,
          "on_failure 'hold' needs a solver that holds P");
  if (settings.corrected) hjb_ = std::make_unique<HjbResidual>(order, m);
  lower_ = std::move(settings.lower);
  upper_ = std::move(settings.upper);
  fixed_state_ = std::move(settings.fixed_state);
  fixed_input_ = std::move(settings.fixed_input);
  for (Vector* vector : {&input_, &deviation_, &excess_, &demand_, &input_sizes_, &weighed_excess_})
    vector->setZero(m);
  for (Vector* vector : {&integral_rate_, &next_integral_, &projected_}) {
    vector->setZero(integrators);
  }
  for (Vector* vector : {&error_, &weighed_error_, &unit_}) vector->setZero(order);
  integral_gain_.resize(m, integrators);
  if (plant.is_sampled() && target_ && target_->spec().is_trajectory) ahead_.setZero(m);
  for (const FunctionPtr& function : {plant.about ? plant.about : plant.a, plant.b, plant.drift}) {
    if (function) function->reserve(error_.head(plant.states()));
  }
  reset();
}

void Controller::reset() {
  solver_->reset();
  memory_.integral.setZero(integrators());
  memory_.rate.setZero(integrators());
  memory_.time = std::numeric_limits<double>::quiet_NaN();
  memory_.demand = memory_.spike = 0.0;
  stats_ = {};
  corrected_steps_ = held_steps_ = 0;
  has_result_ = is_holding_ = memory_.has_gain = false;
}

Outcome Controller::step(VectorIn x, double time) {
  if (integrators() == 0) return evaluate(x, time, next_integral_);
  require(!(time < memory_.time),
          "t went backwards, which a controller with integral action cannot follow. Call reset() "
          "to start again; inside an ODE solver, carry the integrators as states");
  step_length_ = std::isnan(memory_.time) ? 0.0 : time - memory_.time;
  next_integral_ = memory_.integral + step_length_ * memory_.rate;
  const double length = std::max(step_length_, plant_.sample_time);
  const Outcome outcome = evaluate(x, time, next_integral_);
  if (!outcome.has_result()) return outcome;
  if (memory_.spike > 0.0) {
    const Outcome retry = drop_outlier(length);
    has_result_ = retry.has_result();
    if (!has_result_) return retry;
  }
  memory_.integral = error_.tail(integrators());
  memory_.rate = integral_rate_;
  memory_.time = time;
  if (lower_.size() > 0) {
    const double excess = size_of_input(excess_);
    memory_.spike = excess > kOutlierRatio * memory_.demand ? excess : 0.0;
    memory_.demand = size_of_input(demand_);
  }
  return outcome;
}

/// Back-calculation would charge the integrators with all of an outlier's excess. Saturation lasts
/// and an outlier does not, so the next sample tells them apart, and an outlier is not integrated.
Outcome Controller::drop_outlier(double step_length) {
  error_.tail(integrators()) = memory_.integral;
  const Outcome without = find_input(step_length);
  if (without.has_result() && memory_.spike > kOutlierRatio * size_of_input(demand_))
    return without;
  error_.tail(integrators()) = next_integral_;
  return find_input(step_length);
}

/// √(Σ Rⱼⱼuⱼ²).
double Controller::size_of_input(VectorIn input) {
  solver_->copy_input_weights(input_sizes_);
  return std::sqrt(input.cwiseAbs2().dot(input_sizes_));
}

Outcome Controller::evaluate(VectorIn x, double time, VectorIn integral) {
  const double step_length = std::max(std::exchange(step_length_, 0.0), plant_.sample_time);
  require(x.size() == plant_.states() && integral.size() == integrators(),
          "x or the integrator state has the wrong length");
  require(all_finite(x) && all_finite(integral) && std::isfinite(time), "x and t must be finite");
  has_result_ = false;
  plant_.a->refresh({x, plant_.conditions(time)});
  if (target_) {
    if (ahead_.size() > 0) look_ahead(time);
    target_->move_to(time);
    target_->measure(x, time, error_.head(x.size()));
    error_.tail(integrators()) = integral;
  } else {
    error_ = x;
    if (fixed_state_.size() > 0) error_ -= fixed_state_;
  }
  weighed_error_.head(x.size()) = error_.head(x.size());
  const Outcome outcome = target_ ? solve(error_, time) : solve(x, time);
  if (!outcome.has_result()) return outcome;
  const Outcome applied = find_input(step_length);
  has_result_ = applied.has_result();
  return has_result_ ? outcome : applied;
}

/// The input and the integrators' rate at `error_`, from the last solution.
Outcome Controller::find_input(double step_length) {
  if (hjb_ && !is_holding_) {
    const Outcome correction = hjb_->evaluate(frozen(), solution(), error_);
    if (!correction.has_result()) return correction;
    deviation_ = hjb_->control();
  } else {
    apply_gain(error_, deviation_);
  }
  if (!all_finite(deviation_)) return {Status::no_convergence};
  limit_input();
  if (integrators() > 0) find_integral_rate(step_length);
  return {};
}

/// A held input stands for the whole sample, so it is that of the middle.
void Controller::look_ahead(double time) {
  try {
    const ProbeScope scope(Probe::far);
    target_->move_to(time + 0.5 * plant_.sample_time);
  } catch (const NonFiniteError&) {  // the trajectory ends here
    target_->move_to(time);
  }
  ahead_ = target_->feed_forward();
}

void Controller::measure(VectorIn x, double time, VectorOut error) {
  if (!target_) {
    error = x;
    return;
  }
  if (target_->moves()) target_->move_to(time);
  target_->measure(x, time, error);
}

Outcome Controller::solve(VectorIn at, double time) {
  Outcome outcome = solver_->solve({at, plant_.conditions(time)});
  is_inexact_ = outcome.status == Status::inexact;
  if (holds_on_failure_ && outcome.is_stabilising()) keep_gain();
  is_holding_ = !outcome.has_result() && memory_.has_gain;
  if (is_holding_) {
    outcome.status = Status::held;
    ++held_steps_;
  }
  if (outcome.status == Status::not_stabilisable && integrators() > 0) {
    const double rest = plant_.is_discrete() ? 1.0 : 0.0;
    outcome.is_of_integrators =
        outcome.eigenvalue == rest &&
        !has_unreachable_rest(regulated_, plant_.states(), {at, plant_.conditions(time)});
  }
  // The certificate is of u = −Kx, and says nothing about the corrected feedback.
  if (hjb_ && outcome.is_stabilising()) {
    outcome.status = Status::uncertified;
    ++corrected_steps_;
  }
  stats_ = solver_->stats();
  stats_.uncertified += corrected_steps_;
  return outcome;
}

void Controller::keep_gain() {
  memory_.p = *solver_->p();
  memory_.gain.resize(input_.size(), error_.size());
  solver_->copy_gain(memory_.gain);
  memory_.has_gain = true;
}

void Controller::apply_gain(VectorIn error, VectorOut deviation) {
  if (is_holding_) {
    product(Form::nn, memory_.gain, error, deviation, -1.0);
  } else {
    solver_->control(error, deviation);
  }
}

const Matrix& Controller::p() const {
  require(solver_->p() != nullptr, "this controller's solver does not hold P");
  return is_holding_ ? memory_.p : *solver_->p();
}

const DenseSolver& Controller::dense() const {
  require(solver_->dense() != nullptr, "this controller's solver holds no continuous equation");
  return *solver_->dense();
}

void Controller::limit_input() {
  input_ = deviation_;
  if (feed_forward().size() > 0) input_ += ahead_.size() > 0 ? ahead_ : feed_forward();
  if (lower_.size() == 0) return;
  demand_ = input_;
  input_ = input_.cwiseMax(lower_).cwiseMin(upper_);
  excess_ = demand_ - input_;
  deviation_ -= excess_;
}

/// ξ̇ = Ce + K_ξ⁺·excess/T: back-calculation, with T the loop's own integral time.
void Controller::find_integral_rate(double step_length) {
  const Matrix& output = target_->spec().integrated;
  const Index n = plant_.states();
  product(Form::nn, output, error_.head(n), integral_rate_);
  if (excess_.isZero(0.0)) return;

  // Inputs are weighed by R, outputs by the integral's weight, and states by their sizes.
  solver_->copy_input_weights(input_sizes_);
  input_sizes_ = input_sizes_.cwiseSqrt();
  const auto weighed_response = [&](Index k) {
    apply_gain(unit_, integral_gain_.col(k));
    integral_gain_.col(k).array() *= input_sizes_.array();
    return integral_gain_.col(k).squaredNorm() / target_->spec().integral_weight(k, k);
  };
  double proportional = 0.0, integral = 0.0;  // ‖K_x C⁺‖², as if the rows of C were orthogonal
  for (Index k = 0; k < integrators(); ++k) {
    unit_.setZero();
    unit_.head(n) = output.row(k).transpose().cwiseQuotient(target_->sizes().cwiseAbs2());
    unit_ /= output.row(k).dot(unit_.head(n));
    proportional += weighed_response(k);
    unit_.setUnit(n + k);
    integral += weighed_response(k);  // leaves −K_ξ
  }
  // Unwinding faster than the samples come would overshoot.
  const double time_constant = std::max(std::sqrt(proportional / integral), step_length);
  if (!(time_constant > 0.0)) return;
  least_norm_.solve(integral_gain_, weighed_excess_ = excess_.cwiseProduct(input_sizes_),
                    projected_);
  integral_rate_ -= projected_ / time_constant;
}

Vector Controller::least_input() const {
  if (lower_.size() == 0) return Vector::Zero(input_.size());
  return lower_.cwiseMax(0.0).cwiseMin(upper_);
}

double Controller::running_cost() const {
  // The weight on the integrators is the controller's own affair.
  return solver_->cost(weighed_error_, deviation_);
}

}  // namespace sdrekit
