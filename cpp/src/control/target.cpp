#include "sdrekit/control/target.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <utility>

#include "sdrekit/control/error_plant.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/increment.hpp"

namespace sdrekit {
namespace {

constexpr double kHalfTurn = 3.14159265358979323846;
// A trajectory is reported if it misses a rate by this much of that rate's largest terms so far,
// and more often than a corner or two would explain.
constexpr double kTrajectoryMiss = 1e-2;
constexpr int kMissesToWarn = 3;
constexpr double kRoundOffOfTerms = 1e-8;

TargetSpec checked_spec(TargetSpec spec, const Plant& plant) {
  const Index n = plant.states(), integrators = spec.integrated.rows();
  const auto is_state = [n](Index i) { return i >= 0 && i < n; };
  if (!std::all_of(spec.angles.begin(), spec.angles.end(), is_state) ||
      (spec.feed_forward && spec.feed_forward->rows() != plant.inputs()) ||
      (spec.is_trajectory && spec.lift.cols() != n) || !spec.reference ||
      spec.reference->cols() != 1 || spec.lift.rows() != n ||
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

std::string format_input(const Plant& plant, VectorIn input) {
  return format_state({input, {0.0, nullptr, plant.input_names.get()}});
}

}  // namespace

Target::Target(const Plant& plant, TargetSpec spec)
    : plant_(plant.checked().is_map ? increment_of(plant) : plant),
      spec_(checked_spec(std::move(spec), plant)),
      rest_(plant_, spec_.free),
      dynamics_(plant_),
      reference_(spec_.reference->rows()),
      next_reference_(reference_.size()),
      input_(plant.inputs()),
      has_wrapped_(spec_.angles.size()),
      rates_(plant.states(), 3) {
  for (Vector* vector : {&start_, &rate_, &allowance_, &peak_terms_, &point_}) {
    vector->setZero(plant.states());
  }
  if (spec_.is_trajectory) slope_ = std::make_unique<TimeDerivative>(spec_.reference);
}

void Target::move_to(double time) {
  const Point now(Eigen::Map<const Vector>(&time, 1), {time, plant_.conditions(time).parameters});
  spec_.reference->refresh(now);
  spec_.reference->evaluate(now, next_reference_);
  const bool has_changed = parameters_.sees_change(now.conditions) || spec_.is_trajectory ||
                           plant_.a->dependence().with(plant_.b->dependence()).time;
  if (placed_ && next_reference_ == reference_ && !has_changed &&
      !(spec_.is_volatile && rest_.may_be_stale())) {
    return;
  }
  placed_ = false;
  reference_ = next_reference_;
  if (spec_.is_trajectory) {
    follow_trajectory(now);
  } else {
    find_rest(time);
  }
  placed_ = true;
}

bool Target::moves() const {
  return !spec_.reference->is_constant() || plant_.schedule || spec_.is_trajectory ||
         plant_.a->dependence().with(plant_.b->dependence()).time;
}

void Target::find_rest(double time) {
  product(Form::nn, spec_.lift, reference_, start_);
  Equilibrium::Fit fit = Equilibrium::Fit::exact;
  if (plant_.about && spec_.free.cols() == 0) {
    try {
      rest_.follow(start_, time, rate_);
    } catch (const NonFiniteError& error) {
      throw NonFiniteError(error.what() + spec_.advice);
    }
    if (needs_survey() || !rest_.is_plainly_within(allowance_)) fit = rest_.survey(allowance_);
  } else {
    fit = rest_.find(start_, time);
  }
  // A moving reference need not rest on equilibria; a constant one must.
  if (!spec_.reference->is_constant() || fit == Equilibrium::Fit::exact) return;
  const bool is_state = spec_.free.cols() == 0;
  const std::string message =
      spec_.reference->name() + " " +
      (is_state ? format_state({reference_, plant_.conditions(time)}) : format_vector(reference_)) +
      " is not an equilibrium for any input" +
      (is_state ? "" : " and state that the search has found") + ": " + describe_miss(time) +
      spec_.advice;
  if (fit == Equilibrium::Fit::missed && !spec_.is_lenient) throw FunctionError(message);
  if (!std::exchange(has_warned_, true)) report_doubt(message);
}

void Target::follow_trajectory(const Point& now) {
  const double time = now.conditions.time;
  if (spec_.feed_forward) {
    spec_.feed_forward->refresh(now);
    spec_.feed_forward->evaluate(now, input_);
    rest_.assume(reference_, time, input_);
    if (needs_survey()) rest_.survey(allowance_.setConstant(kInfinity));
    return;
  }
  if (plant_.is_map) {
    find_increment(now);
  } else {
    slope_->sample(now, rate_, allowance_);
  }
  rest_.follow(reference_, time, rate_);
  peak_terms_ = peak_terms_.cwiseMax(rest_.terms());
  allowance_ = 10.0 * allowance_ + kTrajectoryMiss * peak_terms_;
  if (!needs_survey() && (has_warned_ || rest_.is_plainly_within(allowance_))) return;
  if (rest_.survey(allowance_) != Equilibrium::Fit::missed) {
    // Terms that cancel within f show only now. Their round-off should not need a survey again.
    peak_terms_ = peak_terms_.cwiseMax(kRoundOffOfTerms / kTrajectoryMiss * rest_.terms());
    return;
  }
  if (std::exchange(missed_at_, time) == time) return;
  if (++misses_ < kMissesToWarn || std::exchange(has_warned_, true)) return;
  std::ostringstream text;
  text << "no input makes the plant follow the trajectory at t = " << time << ": "
       << describe_miss(time) << " from it. Give every state its value along the motion, rates and "
       << "tilts too, or pass feedforward= to accept the lag";
  report_doubt(text.str());
}

/// To the next sample or, where the trajectory ends, from the last one.
void Target::find_increment(const Point& now) {
  const auto evaluate = [&](double samples) {
    const double time = now.conditions.time + samples * plant_.sample_time;
    spec_.reference->evaluate(
        {Eigen::Map<const Vector>(&time, 1), {time, now.conditions.parameters}}, rate_);
    rate_ = samples * (rate_ - reference_);
  };
  try {
    const ProbeScope scope(Probe::far);
    evaluate(1.0);
  } catch (const NonFiniteError&) {
    evaluate(-1.0);
  }
  for (const Index i : spec_.angles) rate_[i] = std::remainder(rate_[i], 2.0 * kHalfTurn);
  allowance_ = kEpsilon * reference_.cwiseAbs();
}

std::string Target::describe_miss(double time) const {
  const Conditions conditions = plant_.conditions(time);
  return "the best one, " + format_input(plant_, rest_.input()) + ", leaves the rate " +
         format_state({rest_.rate(), conditions}) + ", so " +
         name_state(conditions, rest_.worst_row()) + " would drift";
}

void Target::measure(VectorIn x, double time, VectorOut error) {
  error = x - state();
  for (std::size_t k = 0; k < spec_.angles.size(); ++k) {
    double& angle = error[spec_.angles[k]];
    if (angle > -kHalfTurn && angle <= kHalfTurn) continue;
    angle = std::remainder(angle, 2.0 * kHalfTurn);
    if (angle == -kHalfTurn) angle = kHalfTurn;
    if (!has_wrapped_[k]) check_period(x, time, spec_.angles[k], angle);
    has_wrapped_[k] = true;
  }
}

/// The gain is that of the wrapped state, which is right only if a whole turn changes nothing.
void Target::check_period(VectorIn x, double time, Index angle, double error) {
  input_ = feed_forward().cwiseAbs().array() + 1.0;
  point_ = x;
  try {
    const ProbeScope scope(Probe::far);
    dynamics_.rate(point_, time, input_, rates_.col(0));
    point_[angle] = state()[angle] + error;
    dynamics_.rate(point_, time, input_, rates_.col(1));
    point_[angle] += 0.5;  // for a scale, where the rates vanish
    dynamics_.rate(point_, time, input_, rates_.col(2));
  } catch (const NonFiniteError&) {
    return;
  }
  const auto change = (rates_.col(0) - rates_.col(1)).array().abs();
  if (!(change > 1e-6 * rates_.array().abs().rowwise().maxCoeff()).any()) return;
  report_doubt("angles includes " + name_state(plant_.conditions(time), angle) +
               ", but the plant's rates change when it turns by 2π, so the control is that of "
               "another state. Leave it out of angles, or give it in radians");
}

Plant Target::error_plant() const {
  if (!plant_.is_map)
    return make_error_plant(plant_, rest_, spec_.integrated, spec_.integral_weight);
  // ξ⁺ = ξ + h·Ce
  Plant result =
      make_error_plant(plant_, rest_, plant_.sample_time * spec_.integrated, spec_.integral_weight);
  result.a = add_to_diagonal(result.a, 1.0);
  return result;
}

}  // namespace sdrekit
