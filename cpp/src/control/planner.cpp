#include "sdrekit/control/planner.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

// Caps on the iterations from one start: of a step, and of a whole run.
constexpr int kStepIterations = 100, kRunIterations = 2000;
// Beside the spread of a state, the error of one stage: for a step, and for a whole run.
constexpr double kStepError = 1e-3, kRunError = 1e-5;
// The error of the whole cost may be this many times that, since it harms a plan to second order.
constexpr double kCostError = 10.0;
// A jump in f would take any number of substeps.
constexpr int kMostRunSubsteps = 64, kMostStepSubsteps = 16;

}  // namespace

Planner::Planner(const Model& model, const HorizonOptions& options, const Vector& lower,
                 const Vector& upper, Reference& reference, Solver& solver)
    : Policy(nullptr),
      model_(model),
      options_(options),
      reference_(reference),
      stages_(model, options.stages, reference.spec().angles, reference.spec().integrated,
              reference.spec().integral_weight),
      guide_(model, reference, solver, stages_, options.terminal, options.max_iterations > 0,
             memory_.linear_below),
      optimiser_(stages_, lower, upper, [this](Index stage, double* z) { guess(stage, z); }),
      ends_(Matrix::Zero(stages_.stride(), 2)),
      gain_(stages_.inputs(), stages_.order()),
      start_(Vector::Zero(stages_.stride())),
      solved_error_(stages_.order()) {
  require(options.tolerance > 0.0 && options.max_iterations >= 0,
          "tol and max_iterations must be positive");
  for (Plan* plan : {&memory_.plan, &candidate_, &coarser_})
    optimiser_.save(*plan);  // which sizes them
  memory_.disturbance.setZero(model.states(), 3);
}

void Planner::reset() {
  guide_.reset();
  optimiser_.forget();
  stats_ = {};
  memory_.time = std::numeric_limits<double>::quiet_NaN();
  memory_.substeps = 1;
  memory_.disturbance.setZero();
  memory_.seeds = accurate_steps_ = 0;
}

void Planner::restore(const PlannerMemory& memory) {
  const Plan &given = memory.plan, &own = memory_.plan;
  const auto is_like = [](In a, In b) { return a.rows() == b.rows() && a.cols() == b.cols(); };
  require(is_like(given.path, own.path) && is_like(given.margins, own.margins) &&
              is_like(given.gains, own.gains) && is_like(given.is_active, own.is_active) &&
              is_like(memory.disturbance, memory_.disturbance) && memory.substeps > 0,
          "the saved plan does not fit this controller");
  memory_ = memory;
}

void Planner::suggest(In states, In inputs, Use use) {
  const Index columns = stages_.count() + 1;
  require(
      inputs.rows() == stages_.inputs() && inputs.cols() == columns &&
          (states.size() == 0 || (states.rows() == stages_.order() && states.cols() == columns)),
      "a guess needs a column for each stage, and one for the end");
  suggested_states_ = states;
  suggested_inputs_ = inputs;
  use_ = use;
  memory_.time = std::numeric_limits<double>::quiet_NaN();
}

Planner::Status Planner::status() const {
  const Plan& plan = memory_.plan;
  if (!(plan.cost < kInfinity)) return Status::no_plan;
  if (!plan.is_feasible()) return Status::infeasible;
  if (!plan.is_resolved) return Status::unresolved;
  return plan.has_converged ? Status::converged : Status::feasible;
}

/// Conditional integration: an integrator stops if it would move the free plan's input further from
/// the one that is possible.
void Planner::prevent_windup(VectorOut rate) {
  const Index n = model_.states(), order = stages_.order(), m = stages_.inputs();
  const bool has_plan = memory_.plan.cost < kInfinity;
  if (has_plan && m - optimiser_.active_at_start() >= rate.size()) return;
  const double* cut_off = has_plan ? optimiser_.find_free_step() : nullptr;
  if (cut_off == nullptr) {
    rate.setZero();
    return;
  }
  copy_stage_gain(optimiser_.gains(), 0, gain_);
  const auto scales = stages_.scales().tail(m);
  for (Index i = 0; i < rate.size(); ++i) {
    // It goes on until what is cut off exceeds its own change over a stage, which is no round-off.
    const auto change = -options_.stages.step * rate[i] * gain_.col(n + i).cwiseProduct(scales);
    if (change.dot(Vector::Map(cut_off + order, m).cwiseProduct(scales)) > change.squaredNorm())
      rate[i] = 0.0;
  }
}

Result Planner::update(const Point& at) {
  const Index n = model_.states(), order = stages_.order(), m = stages_.inputs();
  const double time = at.conditions.time, earlier_cost = memory_.plan.cost;
  // If a function throws, the next step starts cold.
  const double elapsed =
      time - std::exchange(memory_.time, std::numeric_limits<double>::quiet_NaN());
  model_.quaternions.normalise(start_.head(n));
  restore_problem();
  start_.segment(n, order - n) = at.x.tail(order - n);
  start_.segment(order, m) =
      reference_.feed_forward().cwiseMax(optimiser_.lower()).cwiseMin(optimiser_.upper());
  const bool was_feasible = memory_.plan.is_feasible();
  const bool has_new_functions = stages_.refresh(start_.data(), at.conditions);
  const double passed = move_grid(elapsed);
  stages_.set_first_step(memory_.first_step);
  guide_.look_ahead(has_new_functions);
  if (order > n && stages_.constraints() > 0 && earlier_cost < kInfinity)
    estimate_disturbance(time, elapsed);
  stages_.disturbance() = memory_.disturbance.col(0);
  iterations_left_ = options_.max_iterations > 0 ? options_.max_iterations : INT32_MAX;
  const Use use = std::exchange(use_, Use::one_start);
  if (use == Use::replay) iterations_left_ = 0;

  const int before = iterations_left_;
  const bool is_warm = earlier_cost < kInfinity && continue_plan(passed);
  if (is_warm) {
    if (should_search(time, earlier_cost, was_feasible, before - iterations_left_)) search(false);
  } else {
    prepare_cold_start();
    follow_suggestion(use);
    if (use == Use::one_start || !(memory_.plan.cost < kInfinity)) search(true);
    memory_.checkpoint_time = time;
    memory_.checkpoint_cost = memory_.plan.cost;
    memory_.patience = static_cast<double>(stages_.count()) / 2;
  }
  // A plan that has hardly changed has been checked before.
  const bool is_as_before =
      is_warm && before - iterations_left_ == 1 && status() == Status::converged;
  refine_integrator(!is_as_before);
  if (!(memory_.plan.cost < kInfinity)) give_up();

  if (reference_.moves()) reference_.look_at(time);
  memory_.time = time;
  ++stats_.solves;
  if (!memory_.plan.has_converged || !memory_.plan.is_resolved) ++stats_.inexact;
  if (!memory_.plan.is_feasible()) ++stats_.uncertified;
  return {};
}

Result Planner::control(VectorIn /*z*/, VectorOut v) {
  v = memory_.plan.path.col(0).segment(stages_.order(), v.size()) - reference_.feed_forward();
  return {};
}

void Planner::apply_gain(VectorIn z, VectorOut v) {
  copy_gain(gain_);
  product(Form::nn, gain_, z, v, -1.0);
}

/// Integrators alone would leave a plan wrong about its constraints. So the model also gets the
/// mean of what it has missed from call to call (Muske and Badgwell 2002).
void Planner::estimate_disturbance(double time, double elapsed) {
  const double step = options_.stages.step;
  if (!(elapsed > 0.0 && elapsed < 2.0 * step)) return;
  if (model_.is_map() && std::abs(elapsed - step) > 0.01 * step) return;
  auto miss = solved_error_.head(model_.states());
  miss =
      start_.head(miss.size()) - stages_.predict(memory_.plan.path.data(), time - elapsed, elapsed);
  for (const Index i : stages_.cost().angles()) miss[i] = wrapped_angle(miss[i]);
  for (const Index i : model_.quaternions.starts) miss.segment(i, 4).setZero();
  if (!all_finite(miss)) return;
  // A wrong reading is missed twice, to either side, so the median of three leaves it out.
  auto estimate = memory_.disturbance.col(0), last = memory_.disturbance.col(1),
       before = memory_.disturbance.col(2);
  miss /= elapsed;
  const auto median = last.cwiseMin(before).cwiseMax(last.cwiseMax(before).cwiseMin(miss));
  estimate += elapsed / guide_.averaging_time() * (median - estimate);
  before = last;
  last = miss;
}

/// While calls come faster than the stages, those keep their times and the first one shrinks. A
/// grid that slid along would put off every switch of the input. No stage is shorter than the wait
/// for the next call. Returns by how many stages the plan is to move on.
double Planner::move_grid(double elapsed) {
  const double step = options_.stages.step, left = memory_.first_step - elapsed;
  const bool stays = !model_.is_map() && elapsed >= 0.0 && left >= 0.99 * elapsed;
  memory_.first_step = stays ? left : step;
  return stays ? 0.0 : (elapsed >= 0.0 ? 1.0 - left / step : -1.0);
}

bool Planner::continue_plan(double stages) {
  if (!(stages >= 0.0 && stages < static_cast<double>(stages_.count()) + 0.5)) return false;
  optimiser_.load(memory_.plan);
  if (stats_.solves == 0) stages_.find_scales(start_.data());  // of a restored plan
  const Index known = optimiser_.shift(std::min(stages, static_cast<double>(stages_.count())));
  align_plan();
  auto path = optimiser_.path();
  stages_.fit_integrator(path, memory_.substeps);
  if (stages == 0.0 && memory_.first_step < options_.stages.step) {
    // The first stage goes on with its input.
    path.col(0).head(stages_.order()) = start_.head(stages_.order());
    const Vector& is_active = memory_.plan.is_active;
    stages_.relieve_first_stage(path.data(), &path(stages_.order(), 1),
                                is_active.data() + is_active.size() / path.cols());
  }
  if (!roll_out(Source::last_gain, known)) return false;
  close();
  descend(options_.tolerance, kStepIterations);
  optimiser_.save(memory_.plan);
  return true;
}

/// The caller may wrap its angles and choose its quaternions' signs as it likes.
void Planner::align_plan() {
  auto path = optimiser_.path();
  for (const Index i : stages_.cost().angles()) {
    const double difference = start_[i] - path(i, 0);
    path.row(i).array() += difference - wrapped_angle(difference);
  }
  for (const Index i : model_.quaternions.starts) {
    if (start_.segment(i, 4).dot(path.col(0).segment(i, 4)) >= 0.0) continue;
    path.middleRows(i, 4) *= -1.0;
    optimiser_.gains().middleRows(i, 4) *= -1.0;
  }
}

void Planner::prepare_cold_start() {
  ++stats_.cold_solves;
  memory_.plan.cost = kInfinity;
  guide_.start_from_target();
  stages_.find_scales(start_.data());
  ends_.col(0) = ends_.col(1) = start_;
  ends_.col(1).head(model_.states()) = stages_.cost().target(0);
  stages_.fit_integrator(ends_, memory_.substeps);
}

void Planner::follow_suggestion(Use use) {
  if (suggested_inputs_.size() == 0) return;
  auto path = optimiser_.path();
  path.setZero().middleRows(stages_.order(), stages_.inputs()) = suggested_inputs_;
  optimiser_.gains().setZero();
  if (suggested_states_.size() > 0) {
    path.topRows(stages_.order()) = suggested_states_;
    align_plan();
    stages_.fit_integrator(path, memory_.substeps);
    // The optimal gains keep a replay true, but would saturate on the errors of a rough guess.
    optimiser_.find_feedback(use != Use::replay);
  }
  suggested_inputs_.resize(0, 0);
  if (!roll_out(Source::last_gain, stages_.count())) return;
  close();
  polish();
}

/// The terminal weight follows the end of the plan, while that changes the cost.
void Planner::polish() {
  constexpr int kRounds = 4;
  for (int round = 0; round < kRounds; ++round) {
    descend(options_.tolerance, options_.is_whole_run ? kRunIterations : kStepIterations);
    optimiser_.save(memory_.plan);
    if (round + 1 == kRounds || iterations_left_ == 0) return;
    close();
    const double change = std::abs(optimiser_.cost() - memory_.plan.cost);
    if (change <= std::sqrt(options_.tolerance) * std::abs(memory_.plan.cost)) {
      memory_.plan.cost = optimiser_.cost();
      return;
    }
  }
}

bool Planner::roll_out(Source source, Index known) {
  source_ = source;
  return optimiser_.roll_out(start_.head(stages_.order()), known);
}

void Planner::close() {
  const double* end = optimiser_.path().col(stages_.count()).data();
  const double before = stages_.cost().terminal(end, stages_.count());
  guide_.close_at(end);
  optimiser_.add_to_cost(stages_.cost().terminal(end, stages_.count()) - before);
}

int Planner::descend(double tolerance, int cap) {
  const int taken = optimiser_.descend(tolerance, std::min(cap, iterations_left_), stats_);
  iterations_left_ -= taken;
  return taken;
}

/// Over its tolerance: of all the stages, or of the first and the last.
double Planner::integration_error(bool checks_all) {
  const Plan& plan = memory_.plan;
  const Index count = stages_.count();
  // At rest on its target, all that a plan has to integrate is round-off.
  if (std::abs(plan.cost) <= 1e4 * optimiser_.noise()) return 0.0;
  IntegrationError error;
  for (Index k = 0; k < count; ++k) {
    if (checks_all || k == 0 || k + 1 == count)
      stages_.add_error(k, plan.path.col(k).data(), optimiser_.spread(), error);
  }
  // The implicit method is of lower order, so the finer tolerance would take it very many steps.
  const bool is_fine = options_.is_whole_run && !stages_.integrator().is_implicit();
  const double of_cost = error.of_cost / std::abs(plan.cost);
  return std::max(error.of_states, of_cost / kCostError) / (is_fine ? kRunError : kStepError);
}

/// An optimiser makes use of its integrator's errors, so the substeps double until a finer rule
/// bears the plan out. They do so too if there is no plan, since an overflow may be the rule's own.
void Planner::refine_integrator(bool checks_all) {
  Plan& plan = memory_.plan;
  const int most = options_.is_whole_run ? kMostRunSubsteps : kMostStepSubsteps;
  for (coarser_.cost = kInfinity; !model_.is_map(); checks_all = true) {
    const bool exists = plan.cost < kInfinity;
    const double error = exists ? integration_error(checks_all) : kInfinity;
    const int substeps = stages_.integrator().substeps();
    plan.is_resolved = error <= 1.0;
    // Twice the step makes the error up to 16 times as large.
    accurate_steps_ = error < 1.0 / 32 ? accurate_steps_ + 1 : 0;
    if (accurate_steps_ >= stages_.count() && memory_.substeps > 1) {
      memory_.substeps /= 2;
      accurate_steps_ = 0;
    }
    if (plan.is_resolved || substeps >= most || (iterations_left_ == 0 && options_.is_whole_run))
      break;
    memory_.substeps = std::min((exists ? 2 : 4) * substeps, most);
    if (iterations_left_ == 0) break;  // the next step takes them
    stages_.fit_integrator(exists ? plan.path : ends_, memory_.substeps);
    if (exists) {
      optimiser_.load(coarser_ = plan);
      plan.cost = kInfinity;
      if (roll_out(Source::last_gain, stages_.count())) {
        close();
        polish();
      }
    }
    const bool is_much_worse = !(plan.cost <= 2.0 * coarser_.cost) || !exists ||
                               (coarser_.is_feasible() && !plan.is_feasible());
    if (is_much_worse && !(plan.has_converged && plan.cost < kInfinity && stages_.is_quadratic()))
      search(true);
  }
  if (!(plan.cost < kInfinity) && coarser_.cost < kInfinity) plan = coarser_;
}

/// Every roll-out has overflowed or left the plant's domain, so the SDRE's own input must do.
void Planner::give_up() {
  Plan& plan = memory_.plan;
  plan.path.setConstant(std::numeric_limits<double>::quiet_NaN()).col(0) = start_;
  plan.margins.setConstant(std::numeric_limits<double>::quiet_NaN());
  plan.gains.setZero();
  plan.has_converged = false;
  guide_.start_from_target();
  guide_.solve_at(0, start_.data());
  guide_.steer(0, plan.path.data());
  auto input = plan.path.col(0).segment(stages_.order(), stages_.inputs());
  if (!all_finite(input)) input = start_.segment(stages_.order(), input.size());
  input = input.cwiseMax(optimiser_.lower()).cwiseMin(optimiser_.upper());
}

}  // namespace sdrekit
