#include "sdrekit/control/planner.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "planner_host.hpp"

namespace sdrekit {

/// The C planner, and the memory that it points to.
// NOLINTBEGIN(*-non-private-member-variables-in-classes)
struct Planner::Shared {
  horizon::host host;
  horizon::planner planner{};
  horizon::planner_memory memory{};
  std::vector<Vector> blocks{};
  std::vector<horizon::inequality> inequalities{};
  std::vector<std::uint8_t> is_active{};
};
// NOLINTEND(*-non-private-member-variables-in-classes)

Planner::Planner(const Model& model, const HorizonOptions& options, const Vector& lower,
                 const Vector& upper, Reference& reference, Solver& solver)
    : Policy(nullptr),
      model_(model),
      options_(options),
      reference_(reference),
      stages_(model, options.stages, reference.spec().angles, reference.spec().integrated,
              reference.spec().integral_weight),
      guide_(model, reference, solver, stages_, options.max_iterations > 0),
      shared_(std::make_unique<Shared>(Shared{{stages_, guide_, stats_}})),
      lower_(lower.size() > 0 ? lower : Vector::Constant(stages_.inputs(), -kInfinity)),
      upper_(upper.size() > 0 ? upper : Vector::Constant(stages_.inputs(), kInfinity)),
      start_(Vector::Zero(stages_.stride())),
      path_(Matrix::Zero(stages_.stride(), stages_.count() + 1)),
      margins_(Matrix::Zero(stages_.constraints(), stages_.count() + 1)),
      gain_(stages_.inputs(), stages_.order()) {
  // A jump in f would take any number of substeps.
  constexpr int kMostRunSubsteps = 64, kMostStepSubsteps = 16;
  const Matrix& terminal = options_.terminal;
  require(options.tolerance > 0.0 && options.max_iterations >= 0,
          "tol and max_iterations must be positive");
  require(terminal.size() == 0 ||
              (terminal.rows() == stages_.order() && terminal.cols() == terminal.rows()),
          "terminal must have the shape of P");
  horizon::planner& p = shared_->planner;
  horizon::programme& q = p.work.qp;
  p.horizon = q.stages = stages_.count();
  p.plant_states = model.states();
  q.states = stages_.order();
  q.inputs = stages_.inputs();
  q.constraints = stages_.constraints();
  q.stride = stages_.stride();
  q.block = (q.states + q.inputs) * q.stride;
  q.rows = q.constraints + 2 * lower.size();
  p.angle_count = static_cast<Index>(stages_.cost().angles().size());
  p.quaternion_count = static_cast<Index>(model.quaternions.starts.size());
  p.step = options.stages.step;
  p.tolerance = options.tolerance;
  p.is_map = model.is_map();
  p.has_budget = options.max_iterations > 0;
  p.is_whole_run = options.is_whole_run;
  p.most_substeps = options.is_whole_run ? kMostRunSubsteps : kMostStepSubsteps;
  p.given_terminal = terminal.size() > 0 ? terminal.data() : nullptr;
  bind();
  horizon::reset_planner(&p);
}

Planner::~Planner() = default;

void Planner::bind() {
  horizon::planner& p = shared_->planner;
  horizon::descent& d = p.work;
  horizon::programme& q = d.qp;
  const auto provide = [this](std::initializer_list<double**> arrays, Index size) {
    for (double** array : arrays) *array = shared_->blocks.emplace_back(Vector::Zero(size)).data();
  };
  provide({&q.damping, &q.vector, &q.next_vector, &d.spread, &p.solved_error}, q.stride);
  provide({&q.square, &q.next_square, &q.wide, &p.target_weight}, q.stride * q.stride);
  provide({&q.offsets, &q.pivots}, q.stages * q.inputs);
  provide({&q.steps, &d.plan.z, &d.trial.z}, path_.size());
  provide({&d.plan.margins, &d.trial.margins}, margins_.size());
  provide({&q.gains, &p.gains}, q.stages * q.inputs * q.stride);
  provide({&p.gain, &p.target_gain}, gain_.size());
  provide({&d.uses_input}, q.constraints);
  provide({&p.missed_rates}, 2 * p.plant_states);
  shared_->inequalities.resize(horizon::row_count(&q));
  shared_->is_active.resize(horizon::row_count(&q));
  q.owner = &shared_->host;
  q.inequalities = shared_->inequalities.data();
  q.slopes = stages_.slopes().data();
  q.hessians = stages_.hessians().data();
  q.gradients = stages_.gradients().data();
  q.normals = stages_.normals().data();
  d.lower = lower_.data();
  d.upper = upper_.data();
  d.scales = stages_.scales().data();
  p.memory = &shared_->memory;
  p.is_active = shared_->is_active.data();
  p.angles = stages_.cost().angles().data();
  p.quaternions = model_.quaternions.starts.data();
  p.path = path_.data();
  p.margins = margins_.data();
  p.start = start_.data();
  p.terminal = stages_.cost().terminal_weight().data();
  p.turns = stages_.cost().turns().data();
  p.disturbance = stages_.disturbance().data();
}

void Planner::reset() {
  guide_.reset();
  horizon::reset_planner(&shared_->planner);
  stats_ = {};
  time_ = std::numeric_limits<double>::quiet_NaN();
}

Result Planner::update(const Point& at) {
  horizon::planner& p = shared_->planner;
  const Index n = model_.states(), order = stages_.order();
  const double time = at.conditions.time;
  // If a function throws, the next step starts cold.
  const double elapsed = time - std::exchange(time_, std::numeric_limits<double>::quiet_NaN());
  model_.quaternions.normalise(start_.head(n));
  start_.segment(n, order - n) = at.x.tail(order - n);
  start_.segment(order, stages_.inputs()) = reference_.feed_forward();
  const double passed = horizon::begin_step(&p, elapsed);
  const bool has_new_functions = stages_.refresh(start_.data(), at.conditions);
  stages_.set_first_step(p.memory->first_step);
  const double linear_below = p.memory->linear_below;
  if (const auto renewal = guide_.look_ahead(has_new_functions, p.target_gain))
    horizon::renew_guide(&p, renewal->solution, renewal->is_new_target);
  if (stats_.solves == 0 && horizon::has_plan(&p)) {  // it has been restored
    p.memory->linear_below = linear_below;
    stages_.find_scales(start_.data());
  }
  p.is_quadratic = stages_.is_quadratic();
  p.has_affine_constraints = stages_.has_affine_constraints();
  p.depends_on_time = guide_.depends_on_time();
  const Use use = std::exchange(use_, Use::one_start);
  p.iterations_left = use == Use::replay ? 0 : p.has_budget ? options_.max_iterations : INT32_MAX;

  if (!horizon::continue_plan(&p, time, elapsed, passed)) {
    ++stats_.cold_solves;
    horizon::start_afresh(&p);
    follow_suggestion(use);
    if (use == Use::one_start || !horizon::has_plan(&p)) horizon::search_starts(&p, 1);
  }
  horizon::finish_step(&p, time);

  if (reference_.moves()) reference_.look_at(time);
  time_ = time;
  ++stats_.solves;
  stats_.restarts += std::exchange(p.restarts, 0);
  if (!p.memory->plan.has_converged || !p.memory->plan.is_resolved) ++stats_.inexact;
  if (!horizon::is_feasible(&p.memory->plan)) ++stats_.uncertified;
  return {};
}

Result Planner::control(VectorIn /*z*/, VectorOut v) {
  v = path_.col(0).segment(stages_.order(), v.size()) - reference_.feed_forward();
  return {};
}

void Planner::apply_gain(VectorIn z, VectorOut v) { product(Form::nn, gain_at(0), z, v, -1.0); }

void Planner::prevent_windup(VectorOut rate) {
  horizon::prevent_windup(&shared_->planner, rate.data());
}

Planner::Status Planner::status() const {
  return static_cast<Status>(horizon::status_of_plan(&shared_->planner));
}

double Planner::cost() const { return shared_->memory.plan.cost; }
double Planner::promise() const { return shared_->memory.plan.promise; }

const Matrix& Planner::gain_at(Index stage) const {
  const horizon::programme& q = shared_->planner.work.qp;
  horizon::find_stage_gain(&q, shared_->planner.gains, stage, q.square);
  return gain_ = Matrix::Map(q.square, q.states, q.inputs).transpose();
}

void Planner::suggest(In states, In inputs, Use use) {
  const Index columns = path_.cols();
  require(
      inputs.rows() == stages_.inputs() && inputs.cols() == columns &&
          (states.size() == 0 || (states.rows() == stages_.order() && states.cols() == columns)),
      "a guess needs a column for each stage, and one for the end");
  suggested_states_ = states;
  suggested_inputs_ = inputs;
  use_ = use;
  time_ = std::numeric_limits<double>::quiet_NaN();
}

void Planner::follow_suggestion(Use use) {
  if (suggested_inputs_.size() == 0) return;
  horizon::planner& p = shared_->planner;
  const horizon::programme& q = p.work.qp;
  auto path = Matrix::Map(p.work.plan.z, q.stride, q.stages + 1);
  path.setZero().middleRows(q.states, q.inputs) = suggested_inputs_;
  horizon::fill(q.gains, 0.0, q.stages * q.inputs * q.stride);
  if (suggested_states_.size() > 0) {
    path.topRows(q.states) = suggested_states_;
    horizon::align_plan(&p);
    stages_.fit_integrator(path, p.memory->substeps);
    // The optimal gains keep a replay true, but would saturate on the errors of a rough guess.
    find_feedback(use != Use::replay);
  }
  suggested_inputs_.resize(0, 0);
  if (!horizon::roll_out(&p, horizon::FROM_GAIN, q.stages)) return;
  horizon::close_plan(&p);
  horizon::polish(&p);
}

/// Gives the path at hand a feedback that holds it, though it may not obey the dynamics. A gentle
/// one charges an input as large as the path's own as much as its states.
void Planner::find_feedback(bool is_gentle) {
  horizon::descent& d = shared_->planner.work;
  horizon::programme& q = d.qp;
  const auto path = Matrix::Map(d.plan.z, q.stride, q.stages + 1);
  stages_.linearise(path);
  horizon::free_all_rows(&q);
  q.curving = horizon::NO_CURVATURE;
  auto spread = Vector::Map(d.spread, q.states + q.inputs).setZero();
  for (Index k = 0; k <= q.stages; ++k) {
    spread = spread.cwiseMax(stages_.deviation(k, path.col(k).data()).cwiseAbs());
  }
  const double cost = spread.cwiseProduct(stages_.scales()).head(q.states).squaredNorm();
  horizon::fill(q.damping, 0.0, q.stride);
  for (Index j = q.states; j < spread.size() && is_gentle; ++j) {
    if (spread[j] > 0.0)
      q.damping[j] = cost / static_cast<double>(q.stages) / spread[j] / spread[j];
  }
  auto gains = Vector::Map(q.gains, q.stages * q.inputs * q.stride);
  if (!horizon::factor_programme(&q) || !all_finite(gains)) gains.setZero();
}

template <class Visit>
void Planner::visit_memory(Visit visit) {
  horizon::planner& p = shared_->planner;
  horizon::planner_memory& memory = *p.memory;
  const auto each = [&](auto&... numbers) { (visit(numbers), ...); };
  const auto array = [&](auto* first, Index count) { std::for_each(first, first + count, visit); };
  auto& [cost, violation, promise, has_converged, is_resolved] = memory.plan;
  each(time_, cost, violation, promise, has_converged, is_resolved, memory.first_step,
       memory.checkpoint_time, memory.checkpoint_cost, memory.patience, memory.linear_below,
       memory.substeps, memory.accurate_steps, memory.seeds);
  array(p.path, path_.size());
  array(p.margins, margins_.size());
  array(p.gains, p.horizon * stages_.inputs() * stages_.stride());
  array(p.is_active, static_cast<Index>(shared_->is_active.size()));
  array(p.disturbance, p.plant_states);
  array(p.missed_rates, 2 * p.plant_states);
}

std::vector<double> Planner::save() {
  std::vector<double> saved;
  visit_memory([&](auto number) { saved.push_back(number); });
  return saved;
}

void Planner::restore(const std::vector<double>& saved) {
  require(saved.size() == save().size(), "the saved plan does not fit this controller");
  auto next = saved.begin();
  visit_memory(
      [&](auto& number) { number = static_cast<std::decay_t<decltype(number)>>(*next++); });
}

}  // namespace sdrekit
