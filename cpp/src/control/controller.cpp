#include "sdrekit/control/controller.hpp"

namespace sdrekit {
namespace {

Model model_for(const Plant& plant, const ControllerSettings& settings) {
  Model model = plant.checked().model();
  if (settings.fixed_state.size() == 0) return model;
  const auto point = std::make_shared<OperatingPoint>(
      OperatingPoint{settings.fixed_state, settings.fixed_input, false});
  model.about = at_true_state(plant.about ? plant.about : plant.a, point);
  return model;
}

RegulatorOptions options_for(const Plant& plant, const ControllerSettings& settings) {
  TargetSpec target = settings.target.value_or(TargetSpec());
  if (settings.fixed_state.size() > 0) {
    target.reference = std::make_shared<ConstantMatrix>("fixed_state", settings.fixed_state);
    target.feed_forward = std::make_shared<ConstantMatrix>("fixed_input", settings.fixed_input);
  }
  return {{settings.method, settings.tolerance, settings.max_iterations, settings.cold_start,
           settings.memory_limit, settings.threads, settings.residual_tolerance},
          target,
          settings.lower,
          settings.upper,
          settings.corrected,
          settings.holds_on_failure,
          plant.h,
          plant.gamma};
}

}  // namespace

Model Plant::model() const {
  return {a,
          b,
          q,
          r,
          drift,
          about,
          mass,
          outputs,
          parameters,
          schedule,
          state_names,
          input_names,
          is_map ? Time::discrete : Time::continuous,
          sample_time};
}

const Plant& Plant::checked() const {
  model().checked();
  return *this;
}

Controller::Controller(const Plant& plant, const ControllerSettings& settings)
    : Regulator(model_for(plant, settings), options_for(plant, settings)),
      plant_(plant),
      q_(plant.is_sampled() ? plant.states() : 0, plant.states()),
      r_(q_.rows() > 0 ? plant.inputs() : 0, plant.inputs()),
      state_(plant.states()),
      deviation_(plant.inputs()) {}

double Controller::running_cost() const {
  if (!plant_.is_sampled()) return Regulator::running_cost();
  const auto own_error = error().head(state_.size());
  const Point at(state_ = reference().state() + own_error, model().conditions(time_));
  plant_.q->evaluate_operand(at, q_);
  plant_.r->evaluate_operand(at, r_);
  return q_.quadratic_form(own_error) +
         r_.quadratic_form(deviation_ = input() - reference().feed_forward());
}

const ContinuousSolver& Controller::frozen() const {
  require(solver().continuous() != nullptr,
          "this controller's solver holds no continuous equation");
  return *solver().continuous();
}

}  // namespace sdrekit
