#include "sdrekit/control/controller.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

void check_settings(const Plant& plant, const ControllerSettings& settings) {
  require(settings.tolerance > 0.0 && settings.tolerance < 1.0, "tol must lie between 0 and 1");
  require(settings.lower.size() == settings.upper.size() &&
              (settings.lower.size() == 0 || settings.lower.size() == plant.inputs()) &&
              (settings.lower.array() <= settings.upper.array()).all(),
          "limits need one lower and one upper bound per input, in that order");
  require(settings.max_iterations == 0 ||
              (settings.max_iterations > 0 && settings.method == Method::newton_kleinman),
          "max_iterations must be positive, and applies to method 'newton-kleinman' only");
  if (settings.method != Method::offline_online) return;
  for (const FunctionPtr& function : {plant.b, plant.q, plant.r}) {
    if (function->is_constant()) continue;
    throw std::invalid_argument("method 'offline-online' needs constant B, Q and R, but " +
                                function->name() + " depends on the state; use 'newton-kleinman'");
  }
  require(!settings.corrected,
          "feedback 'corrected' needs the exact P(x), which method 'offline-online' does not "
          "compute; use 'newton-kleinman'");
}

}  // namespace

Controller::Controller(const Plant& plant, ControllerSettings settings)
    : plant_(plant.checked()),
      target_(settings.target ? std::make_unique<Target>(plant, *settings.target) : nullptr),
      frozen_(target_ ? target_->error_plant() : plant),
      least_norm_(frozen_.plant().states() - plant.states()) {
  check_settings(plant, settings);
  const Index order = frozen_.plant().states(), m = plant.inputs();
  const Index integrators = order - plant.states();
  if (settings.method == Method::direct) {
    solver_ = std::make_unique<DirectSolver>(order, m, settings.tolerance, settings.cold_start);
  } else if (settings.method == Method::offline_online) {
    auto solver =
        std::make_unique<OfflineOnlineSolver>(order, m, settings.tolerance, settings.cold_start);
    offline_online_ = solver.get();
    solver_ = std::move(solver);
  } else {
    solver_ = std::make_unique<CascadeSolver>(order, m, settings.tolerance, settings.max_iterations,
                                              settings.cold_start);
  }
  if (settings.corrected) hjb_ = std::make_unique<HjbResidual>(order, m);
  lower_ = std::move(settings.lower);
  upper_ = std::move(settings.upper);
  for (Vector* vector : {&input_, &deviation_, &excess_, &input_sizes_, &weighed_excess_})
    vector->setZero(m);
  for (Vector* vector : {&integral_rate_, &next_integral_, &projected_}) {
    vector->setZero(integrators);
  }
  for (Vector* vector : {&error_, &weighed_error_, &unit_}) vector->setZero(order);
  integral_gain_.resize(m, integrators);
  reset();
}

void Controller::reset() {
  solver_->reset();
  memory_.integral.setZero(integrators());
  memory_.rate.setZero(integrators());
  memory_.time = std::numeric_limits<double>::quiet_NaN();
  stats_ = {};
  corrected_steps_ = 0;
  has_result_ = false;
}

Outcome Controller::step(VectorIn x, double time) {
  if (integrators() == 0) return evaluate(x, time, next_integral_);
  require(!(time < memory_.time),
          "t went backwards, which a controller with integral action cannot follow. Call reset() "
          "to start again; inside an ODE solver, carry the integrators as states");
  step_length_ = std::isnan(memory_.time) ? 0.0 : time - memory_.time;
  next_integral_ = memory_.integral + step_length_ * memory_.rate;
  const Outcome outcome = evaluate(x, time, next_integral_);
  if (outcome.has_result()) {
    memory_.integral = next_integral_;
    memory_.rate = integral_rate_;
    memory_.time = time;
  }
  return outcome;
}

Outcome Controller::evaluate(VectorIn x, double time, VectorIn integral) {
  const double step_length = std::exchange(step_length_, 0.0);
  require(x.size() == plant_.states() && integral.size() == integrators(),
          "x or the integrator state has the wrong length");
  require(all_finite(x) && all_finite(integral) && std::isfinite(time), "x and t must be finite");
  has_result_ = false;
  error_.head(x.size()) = x;
  if (target_) {
    target_->move_to(time);
    error_.head(x.size()) -= target_->state();
    error_.tail(integrators()) = integral;
  }
  weighed_error_.head(x.size()) = error_.head(x.size());
  Outcome outcome = solve();
  is_inexact_ = outcome.status == Status::inexact;
  // The certificate is of u = −Kx, and says nothing about the corrected feedback.
  if (hjb_ && outcome.status < Status::uncertified) {
    outcome.status = Status::uncertified;
    ++corrected_steps_;
  }
  stats_ = solver_->stats();
  stats_.uncertified += corrected_steps_;
  if (!outcome.has_result()) return outcome;

  if (hjb_) {
    const Outcome correction = hjb_->evaluate(frozen_, solver_->solution(), error_);
    if (!correction.has_result()) return correction;
    deviation_ = hjb_->control();
  } else {
    solver_->control(frozen_.equation(), error_, deviation_);
  }
  if (!all_finite(deviation_)) return {Status::no_convergence};
  limit_input();
  if (integrators() > 0) find_integral_rate(step_length);
  has_result_ = true;
  return outcome;
}

Outcome Controller::solve() {
  if (offline_online_ != nullptr && !offline_online_->is_expanded()) {
    Outcome offline = frozen_.freeze(Vector::Zero(error_.size()));
    if (offline.has_result()) offline = offline_online_->expand_about(frozen_.equation());
    if (!offline.has_result()) return offline;
  }
  const Outcome frozen = frozen_.freeze(error_);
  return frozen.has_result() ? solver_->solve(frozen_.equation()) : frozen;
}

void Controller::limit_input() {
  input_ = deviation_;
  if (target_) input_ += target_->feed_forward();
  if (lower_.size() == 0) return;
  excess_ = input_;
  input_ = input_.cwiseMax(lower_).cwiseMin(upper_);
  excess_ -= input_;
  deviation_ -= excess_;
}

/// ξ̇ = Ce + K_ξ⁺·excess/T: back-calculation, with T the loop's own integral time.
void Controller::find_integral_rate(double step_length) {
  const Matrix& output = target_->spec().integrated;
  const Index n = plant_.states();
  product(Form::nn, output, error_.head(n), integral_rate_);
  if (excess_.isZero(0.0)) return;

  // Inputs are weighed by R, outputs by the integral's weight, and states by their sizes.
  frozen_.r().copy_diagonal(input_sizes_);
  input_sizes_ = input_sizes_.cwiseSqrt();
  const auto weighed_response = [&](Index k) {
    solver_->control(frozen_.equation(), unit_, integral_gain_.col(k));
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
  return frozen_.equation().q().quadratic_form(weighed_error_) +
         frozen_.r().quadratic_form(deviation_);
}

}  // namespace sdrekit
