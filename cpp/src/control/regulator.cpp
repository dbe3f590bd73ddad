#include "sdrekit/control/regulator.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/control/capabilities.hpp"
#include "sdrekit/control/fixed_point.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/last_value.hpp"
#include "sdrekit/plant/with_mass.hpp"
#include "sdrekit/riccati/cold/diagnosis.hpp"

namespace sdrekit {
namespace {

// A sample is an outlier if the limits cut off this many times what either neighbour demands.
// Ordinary saturation changes by far less from one sample to the next.
constexpr double kOutlierRatio = 4.0;

RegulatorOptions checked_options(const Model& plant, RegulatorOptions options) {
  Features features{std::string("method '") + name_of(options.solver.method) + "'"};
  for (const auto& [name, is_given] :
       {std::pair{"discrete time", plant.sample_time > 0.0},
        {"a B that varies", plant.b->dependence().moves()},
        {"a Q that varies", plant.q->dependence().moves()},
        {"an R that varies", plant.r->dependence().moves()},
        {"an f that is not affine in u, or is not recorded", plant.rate != nullptr},
        {"quaternions", !plant.quaternions.empty()},
        {"feedback='corrected'", options.corrected},
        {"on_failure='hold'", options.holds_on_failure},
        {"attenuation", options.disturbance != nullptr},
        {"a horizon", options.horizon.has_value()},
        {"max_iterations", options.solver.max_iterations > 0},
        {"reference", options.target.lift.size() > 0},
        {"trajectory", options.target.is_trajectory},
        {"integral", options.target.integrated.rows() > 0},
        {"angles", !options.target.angles.empty()}}) {
    if (is_given) features.insert(name);
  }
  const std::string conflict = find_conflict(features);
  require(conflict.empty(), conflict.c_str());
  return options;
}

/// The input that holds a target is sought within the limits, unless the plant is affine.
Model designed_for(const Model& plant, const RegulatorOptions& options) {
  Model model = storage_of(options.solver.method) == Storage::dense ? without_mass(plant) : plant;
  if (model.rate && options.lower.size() > 0) {
    model.lower = options.lower;
    model.upper = options.upper;
  }
  return model;
}

/// Whether the plant has a mode at rest that no input reaches.
bool has_unreachable_rest(const LqProblem& problem, const Point& at) {
  const auto value_of = [&](const FunctionPtr& function) {
    Matrix value(function->rows(), function->cols());
    function->evaluate(at, value);
    return value;
  };
  Matrix a = value_of(problem.a);
  if (problem.time == Time::discrete) a.diagonal().array() -= 1.0;
  const Result obstacle = find_likely_obstacle(
      {std::move(a), value_of(problem.b), problem.controls(), value_of(problem.q),
       BalancedEquation::Start::weights, Time::continuous},
      Region::boundary);
  return obstacle.failure == Failure::not_stabilisable && obstacle.eigenvalue == 0.0;
}

}  // namespace

Regulator::Regulator(const Model& plant, RegulatorOptions options, const SolverFactory& factory)
    : options_(checked_options(plant.checked(), std::move(options))),
      model_(designed_for(plant, options_)),
      reference_(std::make_unique<Reference>(model_, options_.target, storage())),
      memory_(std::make_unique<Memory>()),
      limits_(options_.lower, options_.upper, plant.inputs()),
      anti_windup_(plant.states(), plant.inputs(), options_.target.integrated.rows()) {
  const Index n = plant.states(), m = plant.inputs(), count = options_.target.integrated.rows();
  for (Vector* vector : {&input_, &deviation_, &feed_forward_, &input_scales_}) vector->setZero(m);
  for (Vector* vector : {&integral_rate_, &next_integral_}) vector->setZero(count);
  for (Vector* vector : {&error_, &weighed_error_}) vector->setZero(n + count);
  if (storage() == Storage::dense) options_.disturbance = divide(options_.disturbance, plant.mass);

  tracked_ = tracking(model_, reference_->point());
  const bool seeks_input = model_.rate && !options_.horizon;
  if (seeks_input) tracked_.a = std::make_shared<LastValue>(tracked_.a);
  solver_ = factory(pose(options_.gamma), options_.solver);
  policy_ = sdre_policy(*solver_);
  if (options_.horizon) {
    auto planner = std::make_unique<Planner>(model_, *options_.horizon, options_.lower,
                                             options_.upper, *reference_, *solver_);
    planner_ = planner.get();
    policy_ = std::move(planner);
  }
  if (seeks_input) {
    policy_ = fixed_point_policy(std::move(policy_), *solver_, model_, reference_->point(),
                                 tracked_.a, options_.solver.tolerance);
  }
  if (options_.holds_on_failure) {
    memory_->gain.setZero(m, n + count);
    policy_ = holding_policy(std::move(policy_), *memory_);
  }
  if (options_.corrected) {
    require(solver_->continuous() != nullptr, "feedback 'corrected' needs a solver that holds P");
    hjb_ = std::make_unique<HjbResidual>(n + count, m);
    policy_ = corrected_policy(std::move(policy_), *solver_->continuous(), *hjb_);
  }
  for (const FunctionPtr& function :
       {model_.a, model_.about, model_.b, model_.drift, model_.rate}) {
    if (function) function->reserve(error_.head(n));
  }
  // A sparse plant's target is checked at once, unless it is yet to change.
  if (storage() == Storage::sparse && !reference_->moves() && !model_.dependence().parameters)
    reference_->move_to(0.0);
  reset();
}

/// The LQ problem that the solver gets. An infinite γ leaves the disturbance out.
LqProblem Regulator::pose(double gamma) const {
  LqProblem problem = tracked_;
  if (options_.disturbance && gamma < kInfinity) {
    problem =
        with_disturbance(problem, at_true_state(options_.disturbance, reference_->point()), gamma);
  }
  problem = on_rotations(problem, model_, reference_->point());
  const double step = options_.horizon ? options_.horizon->stages.step : model_.sample_time;
  const bool is_held = step > 0.0 && !model_.is_map();
  if (is_held) problem = sampled(problem, step);
  if (integrators() == 0) return problem;
  // In discrete time ξ⁺ = ξ + hCe. A sampled plant's cost is an integral over the sample.
  return with_integrators(problem, (step > 0.0 ? step : 1.0) * options_.target.integrated,
                          (is_held ? step : 1.0) * options_.target.integral_weight);
}

/// Finds the transform that is to blame, by leaving it out. It allocates.
Result Regulator::explain(Result failure, const Point& at) const {
  if (options_.disturbance && failure.failure != Failure::no_low_rank) {
    const Time time = failure.time;
    SolverOptions cold{Method::direct, options_.solver.tolerance};
    if (storage() == Storage::sparse) cold = options_.solver;
    failure = explain_attenuation(
        options_.gamma, [&](double gamma) { return make_solver(pose(gamma), cold)->solve(at); });
    failure.time = time;
  }
  const double rest = model_.sample_time > 0.0 ? 1.0 : 0.0;
  if (integrators() > 0 && failure.failure == Failure::not_stabilisable &&
      failure.eigenvalue == rest && storage() == Storage::dense &&
      !has_unreachable_rest(on_rotations(tracked_, model_, reference_->point()),
                            {at.x.head(model_.states()), at.conditions})) {
    failure.failure = Failure::no_integral_action;
  }
  return failure;
}

void Regulator::reset() {
  solver_->reset();
  policy_->reset();
  memory_->integral.setZero(integrators());
  memory_->rate.setZero(integrators());
  memory_->time = std::numeric_limits<double>::quiet_NaN();
  memory_->demand = memory_->spike = 0.0;
  memory_->has_gain = false;
  held_steps_ = 0;
  last_ = Failure::no_convergence;
}

void Regulator::set_target(VectorIn state, VectorIn input, double time) {
  if (state.size() == 0) {
    reference_->restore();
  } else {
    reference_->choose(state, input, time);
  }
  solver_->follow_target();
}

Result Regulator::step(VectorIn x, double time) {
  if (integrators() == 0) return evaluate(x, time, next_integral_);
  Memory& memory = *memory_;
  require(!(time < memory.time),
          "t went backwards, which a controller with integral action cannot follow. Call reset() "
          "to start again; inside an ODE solver, carry the integrators as states");
  const double elapsed = std::isnan(memory.time) ? 0.0 : time - memory.time;
  const double step_length = std::max(elapsed, model_.sample_time);
  next_integral_ = memory.integral + elapsed * memory.rate;
  if (evaluate_for(step_length, x, time, next_integral_).failed()) return last_;
  if (memory.spike > 0.0) {
    if (const Result retry = drop_outlier(step_length); retry.failed()) return last_ = retry;
  }
  memory.integral = error_.tail(integrators());
  memory.rate = integral_rate_;
  memory.time = time;
  if (limits_.exist() && !planner_) {
    const double excess = limits_.excess().cwiseProduct(input_scales()).norm();
    memory.spike = excess > kOutlierRatio * memory.demand ? excess : 0.0;
    memory.demand = limits_.demand().cwiseProduct(input_scales_).norm();
  }
  return last_;
}

/// Back-calculation would charge the integrators with all of an outlier's excess. Saturation lasts
/// and an outlier does not, so the next sample tells them apart, and an outlier is not integrated.
Result Regulator::drop_outlier(double step_length) {
  error_.tail(integrators()) = memory_->integral;
  const Result without = find_input(step_length);
  const double demand = limits_.demand().cwiseProduct(input_scales()).norm();
  if (!without.failed() && memory_->spike > kOutlierRatio * demand) return without;
  error_.tail(integrators()) = next_integral_;
  return find_input(step_length);
}

const Vector& Regulator::input_scales() {
  solver_->copy_input_weights(input_scales_);
  return input_scales_ = input_scales_.cwiseSqrt();
}

/// The target's, unless they miss a state that is integrated, as those of a sparse plant may.
const Vector& Regulator::scales_for_windup() {
  const Vector& scales = reference_->scales();
  for (Index i = 0; i < scales.size(); ++i) {
    if (scales[i] == 0.0 && !options_.target.integrated.col(i).isZero(0.0))
      return solver_->state_scales();
  }
  return scales;
}

Result Regulator::evaluate(VectorIn x, double time, VectorIn integral) {
  return evaluate_for(model_.sample_time, x, time, integral);
}

Result Regulator::evaluate_for(double step_length, VectorIn x, double time, VectorIn integral) {
  const Index n = model_.states();
  require(x.size() == n && integral.size() == integrators(),
          "x or the integrator state has the wrong length");
  require(all_finite(x) && all_finite(integral) && std::isfinite(time), "x and t must be finite");
  last_ = Failure::no_convergence;  // until there is a result, in case a function throws
  model_.a->refresh({x, model_.conditions(time)});
  if (planner_) planner_->observe(x);
  const bool looks_ahead = model_.is_sampled() && reference_->spec().is_trajectory && !planner_;
  if (looks_ahead) look_ahead(time);
  reference_->move_to(time);
  if (!looks_ahead) feed_forward_ = reference_->feed_forward();
  reference_->measure(x, time, error_.head(n));
  weighed_error_.head(n) = error_.head(n);
  error_.tail(integrators()) = integral;

  const Point at(error_, model_.conditions(time));
  const Result result = policy_->update(at);
  if (result.failed()) return last_ = explain(result, at);
  count_shortcomings(result, solver_->stats());
  if (result.accuracy == Accuracy::held) ++held_steps_;
  const Result applied = find_input(step_length);
  return last_ = applied.failed() ? applied : result;
}

/// A held input stands for the whole sample, so its feed-forward part is that of the middle.
void Regulator::look_ahead(double time) {
  if (!try_probe(Probe::far, [&] { reference_->move_to(time + 0.5 * model_.sample_time); }))
    reference_->move_to(time);  // the trajectory ends here
  feed_forward_ = reference_->feed_forward();
}

/// The input and the integrators' rate at `error_`, from the last solution.
Result Regulator::find_input(double step_length) {
  if (const Result result = policy_->control(error_, deviation_); result.failed()) return result;
  if (!all_finite(deviation_)) return Failure::no_convergence;
  limits_.apply(input_ = feed_forward_ + deviation_);
  deviation_ -= excess();
  if (integrators() == 0) return {};
  product(Form::nn, options_.target.integrated, error_.head(model_.states()), integral_rate_);
  if (planner_) {
    planner_->prevent_windup(integral_rate_);
  } else if (!excess().isZero(0.0) &&
             !anti_windup_.add_rate(*policy_, options_.target, scales_for_windup(), input_scales(),
                                    excess(), step_length, integral_rate_)) {
    return Failure::no_convergence;
  }
  return {};
}

void Regulator::measure(VectorIn x, double time, VectorOut error) {
  if (reference_->moves()) reference_->move_to(time);
  reference_->measure(x, time, error);
}

const Matrix& Regulator::p() const {
  require(policy_->p() != nullptr, "this controller's solver does not hold P");
  return *policy_->p();
}

Matrix Regulator::gain() const {
  Matrix gain(input_.size(), error_.size());
  policy_->copy_gain(gain);
  return gain;
}

}  // namespace sdrekit
