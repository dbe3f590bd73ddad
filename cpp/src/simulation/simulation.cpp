#include "sdrekit/simulation/simulation.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// Growth of the state over its scale that counts as a blow-up.
constexpr double kBlowUp = 1e8;
// From here on, a failed solve or an overflow in the model is put down to the blow-up.
constexpr double kRunaway = 1e2;

void check_column(const FunctionPtr& function, Index n) {
  if (function && (function->rows() != n || function->cols() != 1)) {
    throw std::invalid_argument(function->name() + " must give one rate per state");
  }
}

}  // namespace

Simulation::Simulation(Regulator& controller, World world)
    : controller_(controller),
      world_(std::move(world)),
      dynamics_(world_.plant ? *world_.plant : controller.model(), controller.storage()) {
  const Index n = controller.model().states(), m = controller.model().inputs();
  require(dynamics_.model().states() == n && dynamics_.model().inputs() == m,
          "plant must have the states and inputs of the design model");
  require(!world_.stiff || (world_.stiff->rows() == n && world_.stiff->cols() == n),
          "stiff must have the shape of A");
  check_column(world_.general_rate, n);
  check_column(world_.disturbance, n);
  for (Vector* vector : {&scales_, &state_, &stage_, &slope_, &sum_, &disturbance_, &forcing_})
    vector->resize(n);
  packed_.resize(1 + n + m);
  require(!world_.diffusion || world_.diffusion->states() == n,
          "diffusion must have one row per state");
  require(world_.steps_per_sample > 0, "steps_per_sample must be positive");
  if (const auto& estimator = world_.estimator) {
    require(estimator->plant().states() == n && estimator->plant().inputs() == m,
            "observer must have the states and inputs of the design model");
    output_.resize(estimator->outputs());
    noise_.resize(estimator->outputs());
  }
  require(!world_.noise || (world_.noise->rows() == output_.size() && world_.noise->cols() == 1),
          "noise must give one number per output of an observer");
  const Model& model = controller.model();
  if (world_.estimator || model.is_sampled() || world_.steps_per_sample > 1 ||
      controller.planner()) {
    true_cost_ = std::make_unique<TrueCost>(controller);
  }
  if (!(world_.tolerance > 0.0)) return;
  with_cost_.resize(n + (model.is_sampled() ? 1 : 0));
  const auto rate = [this, n](double time, VectorIn y, VectorOut slope) {
    rate_within_step(time, y.head(n), slope.head(n));
    if (y.size() > n) slope[n] = true_cost_->at(y.head(n), time);
  };
  flow_ = std::make_unique<Flow>(with_cost_.size(), world_.tolerance, rate);
}

void Simulation::start(VectorIn x0, double horizon) {
  require(x0.size() == state_.size() && all_finite(x0), "x0 must hold one finite number per state");
  controller_.reset();
  if (world_.estimator) world_.estimator->reset();
  if (flow_) flow_->forget();
  horizon_ = dynamics_.model().is_map() ? horizon / dynamics_.model().sample_time : horizon;
  scale_ = forced_scale_ = cost_ = 0.0;
  scales_.setZero();
  has_scales_ = false;
}

void Simulation::take_scales(VectorIn x0) {
  has_scales_ = true;
  Vector forced = Vector::Zero(x0.size() + controller_.integrators());
  if (Planner* planner = controller_.planner()) {
    scales_ = planner->stages().scales().head(forced.size());
    // The constraints may lead anywhere, and the plan shows where.
    const auto reached = planner->path().topRows(forced.size()).rightCols(1);
    if (all_finite(reached) && horizon_ > 0.0) forced = reached / horizon_;
  } else {
    scales_ = controller_.solver().state_scales();
    controller_.solver().add_rate(Vector::Zero(forced.size()), controller_.least_input(), forced);
    if (controller_.model().is_sampled()) forced /= controller_.model().sample_time;
  }
  scale_ = std::max(scaled_norm(x0), horizon_ * scaled_norm(forced.head(x0.size())));
  // Another plant may hide forcing of any size, so states that cost less than 1 are given leave.
  if (world_.plant || world_.general_rate || world_.estimator) scale_ = std::max(scale_, 1.0);
  if (world_.estimator) scale_ = std::max(scale_, scaled_norm(world_.estimator->memory().estimate));
}

double Simulation::scaled_norm(VectorIn x) const {
  return x.cwiseProduct(scales_.head(x.size())).cwiseAbs().maxCoeff();
}

bool Simulation::exceeds(VectorIn x, double growth) const {
  return !all_finite(x) ||
         (scale_ > 0.0 && scaled_norm(x) > growth * std::max(scale_, forced_scale_));
}

/// A run that starts on its target takes its scale from round-off. So before growth counts as a
/// blow-up, it is compared with what the plant's own forcing could do, with and without its input.
void Simulation::allow_for_forcing(double time, VectorIn x, double growth) {
  if (!all_finite(x) || !exceeds(x, growth) || world_.general_rate) return;
  const Vector& target = controller_.reference().state();
  Vector rate(x.size());
  for (const double share : {0.0, 1.0}) {
    try {
      const ProbeScope scope(Probe::far);
      dynamics_.rate(target, time, share * controller_.reference().feed_forward(), rate);
    } catch (const NonFiniteError&) {
      continue;
    }
    if (dynamics_.model().is_map()) rate -= target;
    forced_scale_ = std::max(forced_scale_, horizon_ * scaled_norm(rate));
  }
}

bool Simulation::has_run_away(VectorIn x) const { return exceeds(x, kRunaway); }

/// Does work that needs the model at x, and tells a blow-up from a failure.
template <class Work>
Ending Simulation::guarded(double time, VectorIn x, Work work) {
  Result result;
  allow_for_forcing(time, x, kBlowUp);
  if (!exceeds(x, kBlowUp)) {
    try {
      result = work();
      if (!result.failed()) return {};
      allow_for_forcing(time, x, kRunaway);
      if (!has_run_away(x)) return {Ending::Kind::failed, 0, result, time, x, {}};
    } catch (const NonFiniteError&) {
      allow_for_forcing(time, x, kRunaway);
      if (!has_run_away(x)) throw;
    }
  }
  return {Ending::Kind::diverged, 0, result, time, x, {}};
}

Ending Simulation::run(VectorIn x0, VectorIn times, Trajectory trajectory, const Progress& progress,
                       const NormalSource& normals) {
  require(!world_.diffusion || normals, "diffusion needs a source of normal numbers");
  check_storage(trajectory, times.size());
  const Index last = times.size() - 1;
  start(x0, last > 0 ? times[last] - times[0] : 0.0);
  HoldCheck hold;
  controller_.model().quaternions.normalise(state_ = x0);
  Ending ending;
  Index recorded = 0, next_check = 0;
  const PulseScope scope([&] {
    if (progress) progress(recorded);
  });
  for (Index k = 0; k < times.size() && ending.kind == Ending::Kind::finished; ++k) {
    if (progress) progress(k);
    ending = guarded(times[k], state_, [&] {
      const Result result = is_sample(times, k) ? sample(times[k]) : Result{};
      if (result.failed()) return result;
      record(trajectory, recorded++, times[k]);
      if (k < last) closed_rate(times[k], state_, slope_);
      if (k < last && world_.diffusion)
        draw_forcing(normals, x0, times[k], times[k + 1] - times[k]);
      // The loop changes slowly beside the steps, or else they are too long anyway.
      if (last > 0 && (k == next_check || k == last)) {
        hold.check(controller_, times[k], times[1] - times[0]);
        next_check = std::max<Index>(1, 2 * k);
      }
      return result;
    });
    // The equation that failed is that of the estimate.
    if (ending.kind == Ending::Kind::failed && world_.estimator) {
      ending.state = world_.estimator->last_tried();
    }
    if (ending.kind != Ending::Kind::finished || k == last) break;
    ending = advance(times[k], times[k + 1]);
    if (all_finite(state_)) controller_.model().quaternions.normalise(state_);
  }
  ending.recorded = recorded;
  ending.cost = cost_;
  ending.scales = scales_;
  ending.coarse_step = hold.finding();
  return ending;
}

/// A last step that is shorter than the others ends between samples.
bool Simulation::is_sample(VectorIn times, Index k) const {
  if (k % world_.steps_per_sample != 0) return false;
  double period = controller_.model().sample_time;
  if (period == 0.0 && world_.estimator) period = world_.estimator->plant().sample_time;
  return k == 0 || times[k] - times[k - world_.steps_per_sample] > 0.99 * period;
}

Result Simulation::sample(double time) {
  if (!world_.estimator) return controller_.step(state_, time);
  Estimator& estimator = *world_.estimator;
  estimator.measure(state_, time, output_);
  if (world_.noise) {
    world_.noise->evaluate(instant(conditions(time)), noise_);
    output_ += noise_;
  }
  const Result result = estimator.step(output_, controller_.input(), time);
  return !result.failed() ? controller_.step(estimator.memory().estimate, time) : result;
}

Ending Simulation::advance(double time, double end) {
  const double length = end - time;
  if (dynamics_.model().is_map()) {
    state_ = slope_;
    return {};
  }
  if (flow_) return step_with_error_control(time, length);
  if (world_.stiff) {
    step_semi_implicit(length);
  } else if (Ending ending = step_runge_kutta(time, length);
             ending.kind != Ending::Kind::finished) {
    return ending;
  }
  if (!controller_.model().is_sampled()) return {};
  // The trapezoid rule, with the input of this step at both of its ends.
  return guarded(end, state_, [&] {
    cost_ += 0.5 * length * (running_cost_ + true_cost_->at(state_, end));
    return Result{};
  });
}

Ending Simulation::step_with_error_control(double time, double length) {
  const Index n = state_.size();
  with_cost_.setConstant(cost_).head(n) = state_;
  Ending ending = guarded(time, with_cost_.head(n), [&] {
    const bool arrived = flow_->advance(with_cost_, time, length, scales_.head(n), scale_);
    return Result{arrived ? Failure::none : Failure::too_many_steps};
  });
  state_ = with_cost_.head(n);
  if (with_cost_.size() > n) cost_ = with_cost_[n];
  // The Brownian bridge about the straight path of the noise costs h²·tr(GᵀQG)/6 on average.
  if (true_cost_ && world_.diffusion) {
    cost_ += length * length * length / 6.0 * true_cost_->of_error(forcing_);
  }
  return ending;
}

void Simulation::check_storage(const Trajectory& trajectory, Index times) const {
  const Index order = state_.size() + controller_.integrators();
  const Index kept =
      trajectory.stride > 0 ? (times + trajectory.stride - 2) / trajectory.stride + 1 : -1;
  const auto fits = [kept](const Out& part, Index rows, bool optional) {
    return (part.rows() == rows && part.cols() == kept) || (optional && part.rows() == 0);
  };
  Planner* planner = controller_.planner();
  const Index constraints = planner ? planner->stages().constraints() : 0;
  const Index planned = planner ? (1 + state_.size()) * (planner->stages().count() + 1) : 0;
  if ((trajectory.constraints && !fits(*trajectory.constraints, constraints, true)) ||
      (trajectory.plan && !fits(*trajectory.plan, planned, true)) ||
      !fits(trajectory.x, state_.size(), false) ||
      !fits(trajectory.u, controller_.model().inputs(), false) ||
      trajectory.running_cost.rows() != 1 || trajectory.running_cost.cols() != times ||
      !fits(trajectory.integral, controller_.integrators(), true) ||
      (trajectory.estimate &&
       !fits(*trajectory.estimate, world_.estimator ? state_.size() : 0, true)) ||
      !fits(trajectory.p, order * order, true) || !fits(trajectory.target, state_.size(), true) ||
      !fits(trajectory.feed_forward, controller_.model().inputs(), true)) {
    throw std::invalid_argument("the trajectory's storage does not fit the plant and the times");
  }
}

void Simulation::record(Trajectory& trajectory, Index step, double time) {
  const Index k = (step + trajectory.stride - 1) / trajectory.stride;
  trajectory.x.col(k) = state_;
  trajectory.u.col(k) = controller_.input();
  running_cost_ = true_cost_ ? true_cost_->at(state_, time) : controller_.running_cost();
  trajectory.running_cost(0, step) = running_cost_;
  if (trajectory.estimate && trajectory.estimate->rows() > 0) {
    trajectory.estimate->col(k) = world_.estimator->memory().estimate;
  }
  if (trajectory.integral.rows() > 0) trajectory.integral.col(k) = controller_.memory().integral;
  if (trajectory.target.rows() > 0) trajectory.target.col(k) = controller_.reference().state();
  if (trajectory.feed_forward.rows() > 0) {
    trajectory.feed_forward.col(k) = controller_.reference().feed_forward();
  }
  if (trajectory.p.rows() > 0) {
    trajectory.p.col(k) = Eigen::Map<const Vector>(controller_.p().data(), trajectory.p.rows());
  }
  if (Planner* planner = controller_.planner()) record_plan(*planner, trajectory, k, time);
}

void Simulation::record_plan(Planner& planner, Trajectory& trajectory, Index k, double time) {
  if (trajectory.constraints && trajectory.constraints->rows() > 0) {
    planner.stages().constrain(state_.data(), controller_.input().data(), time,
                               trajectory.constraints->col(k).data());
  }
  if (trajectory.plan && trajectory.plan->rows() > 0) {
    const Matrix& path = planner.path();
    auto table = Matrix::Map(trajectory.plan->col(k).data(), 1 + state_.size(), path.cols());
    for (Index j = 0; j < path.cols(); ++j) table(0, j) = planner.stages().interval(j).start;
    table.bottomRows(state_.size()) = path.topRows(state_.size());
  }
}

Ending Simulation::continuous_rate(double time, VectorIn x, VectorIn integral, VectorOut x_rate) {
  return guarded(time, x, [&] {
    const Result result = controller_.evaluate(x, time, integral);
    if (!result.failed()) closed_rate(time, x, x_rate);
    return result;
  });
}

Conditions Simulation::conditions(double time) const {
  return {time, controller_.model().conditions(time).parameters};
}

void Simulation::open_rate(double time, VectorIn x, VectorIn u, VectorOut x_rate) {
  if (world_.general_rate) {
    packed_[0] = time;
    packed_.segment(1, x.size()) = x;
    packed_.tail(u.size()) = u;
    world_.general_rate->evaluate({packed_, conditions(time)}, x_rate);
  } else {
    // The controller has refreshed its own plant, but a disturbance runs between the stages.
    if (world_.plant || (world_.disturbance && !world_.disturbance->is_constant())) {
      dynamics_.model().a->refresh({x, dynamics_.model().conditions(time)});
    }
    dynamics_.rate(x, time, u, x_rate);
  }
  add_disturbance(time, x_rate);
}

void Simulation::update_scale(VectorIn x) {
  if (!has_scales_) take_scales(x);
  if (!controller_.reference().is_origin())
    scale_ = std::max(scale_, scaled_norm(controller_.reference().state()));
  if (scale_ == 0.0) scale_ = scaled_norm(x);
}

/// ẋ at the state of the last control, from the controller's own A and B where they apply.
void Simulation::closed_rate(double time, VectorIn x, VectorOut x_rate) {
  update_scale(x);
  if (!controller_.reference().is_origin() || world_.plant || world_.general_rate ||
      controller_.model().drift || true_cost_) {
    open_rate(time, x, controller_.input(), x_rate);
    return;
  }
  x_rate.setZero();
  controller_.solver().add_rate(x, controller_.input(), x_rate);
  add_disturbance(time, x_rate);
}

void Simulation::add_disturbance(double time, VectorOut x_rate) {
  if (!world_.disturbance) return;
  world_.disturbance->evaluate(instant(conditions(time)), disturbance_);
  x_rate += disturbance_;
  scale_ = std::max(scale_, horizon_ * scaled_norm(disturbance_));
}

/// GΔW/h acts as a constant rate throughout the step, and is added to `slope_`. G is taken at the
/// start of the step, as in the Euler–Maruyama method, which makes the integral Itô's.
void Simulation::draw_forcing(const NormalSource& normals, VectorIn x0, double time,
                              double length) {
  Diffusion& diffusion = *world_.diffusion;
  diffusion.draw(normals);
  diffusion.apply({state_, conditions(time)}, forcing_);
  // A random walk goes about G√T far. G counts at x₀, or else a blow-up would excuse itself.
  if (std::sqrt(horizon_) * scaled_norm(forcing_) > scale_) {
    diffusion.apply({x0, conditions(time)}, stage_);
    scale_ = std::max(scale_, std::sqrt(horizon_) * scaled_norm(stage_));
  }
  if (!dynamics_.model().is_map()) forcing_ /= std::sqrt(length);
  slope_ += forcing_;
}

void Simulation::rate_within_step(double time, VectorIn x, VectorOut x_rate) {
  open_rate(time, x, controller_.input(), x_rate);
  if (world_.diffusion) x_rate += forcing_;
}

/// (E − hD)x⁺ = Ex + h(Eẋ − Dx), that is x⁺ = x + h(E − hD)⁻¹Eẋ.
void Simulation::step_semi_implicit(double length) {
  // Steps that differ by round-off in the times share one factorisation.
  if (std::abs(length - factored_length_) > 1e-7 * length) {
    factored_length_ = 0.0;
    const Mass mass = world_.mass ? *world_.mass : Mass(state_.size());
    require(implicit_part_.factor(mass.matrix() + Sparse(-length * *world_.stiff)),
            "I - dt*stiff is singular; change dt or stiff");
    factored_length_ = length;
  }
  if (world_.mass) world_.mass->multiply(slope_);
  implicit_part_.solve(slope_);
  state_ += length * slope_;
}

Ending Simulation::step_runge_kutta(double time, double length) {
  sum_ = slope_;
  for (const auto& [fraction, weight] : {std::pair{0.5, 2.0}, {0.5, 2.0}, {1.0, 1.0}}) {
    const double stage_time = time + fraction * length;
    stage_ = state_ + (fraction * length) * slope_;
    Ending ending = guarded(stage_time, stage_, [&] {
      rate_within_step(stage_time, stage_, slope_);
      return Result{};
    });
    if (ending.kind != Ending::Kind::finished) return ending;
    sum_ += weight * slope_;
  }
  state_ += (length / 6.0) * sum_;
  return {};
}

}  // namespace sdrekit
