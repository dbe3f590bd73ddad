#include "sdrekit/control/reference.hpp"

#include <sstream>
#include <utility>

#include "sdrekit/control/dense_equilibrium.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/increment.hpp"

namespace sdrekit {
namespace {

// A trajectory is reported if it misses a rate more often than a corner or two would explain.
constexpr int kMissesToWarn = 3;

TargetSpec checked_spec(TargetSpec spec, const Model& plant, Storage storage) {
  const Index n = plant.states(), integrators = spec.integrated.rows();
  // Anti-windup takes its scales from a search.
  if (!spec.reference && integrators > 0)
    spec.reference = std::make_shared<ConstantMatrix>("the origin", Vector::Zero(n));
  const Index outputs = spec.lift.size() > 0 ? spec.lift.cols() : n;
  const auto is_column = [](const FunctionPtr& function, Index rows) {
    return !function || (function->rows() == rows && function->cols() == 1);
  };
  const auto has_row_per_state = [n](const Matrix& matrix) {
    return matrix.size() == 0 || matrix.rows() == n;
  };
  require(is_column(spec.reference, outputs) && is_column(spec.feed_forward, plant.inputs()) &&
              (outputs == n || !(spec.is_trajectory || spec.feed_forward)) &&
              has_row_per_state(spec.lift) && has_row_per_state(spec.free) &&
              (integrators == 0 || spec.integrated.cols() == n) &&
              spec.integral_weight.rows() == integrators &&
              spec.integral_weight.cols() == integrators,
          "the target's shapes do not fit the plant");
  const bool fixed_fits = spec.fixed.rows() == spec.lift.cols() && spec.fixed.cols() == n;
  require(storage == Storage::dense
              ? spec.fixed.size() == 0
              : spec.free.size() == 0 && (spec.fixed.size() == 0 || fixed_fits),
          "a target takes `free` with a dense method, and `fixed` with a sparse one");
  if (spec.free.size() == 0) spec.free.resize(n, 0);
  return spec;
}

std::string format_input(const Model& plant, VectorIn input) {
  return format_state({input, {0.0, nullptr, plant.input_names.get()}});
}

}  // namespace

Reference::Reference(const Model& plant, TargetSpec spec, Storage storage)
    : plant_(increment_of(plant.checked())),
      storage_(storage),
      first_spec_(checked_spec(std::move(spec), plant, storage)),
      angles_(plant_, first_spec_.angles),
      point_(std::make_shared<OperatingPoint>()),
      input_(plant.inputs()) {
  for (Vector* vector : {&start_, &rate_, &rate_error_}) vector->setZero(plant.states());
  restore();
}

void Reference::adopt(TargetSpec spec) {
  if (spec.is_partial() != spec_.is_partial()) rest_ = nullptr;
  spec_ = std::move(spec);
  is_placed_ = has_warned_ = false;
  point_->state.setZero(plant_.states());
  point_->input.setZero(plant_.inputs());
  point_->is_origin = true;
  if (!spec_.reference) return;
  for (Vector* vector : {&reference_, &next_reference_}) vector->resize(spec_.reference->rows());
  if (spec_.is_trajectory) slope_ = std::make_unique<TimeDerivative>(spec_.reference);
  if (rest_) return;
  rest_ = storage_ == Storage::sparse
              ? make_sparse_equilibrium(plant_, spec_.fixed, spec_.lift)
              : std::make_unique<DenseEquilibrium>(plant_, spec_.free, spec_.integrated.rows() > 0);
  form_ = plant_.about ? about_point(plant_.about, point_) : rest_->make_form();
  point_->form = form_.get();
}

void Reference::choose(VectorIn state, VectorIn input, double time) {
  require(state.size() == plant_.states() && all_finite(state) && all_finite(input) &&
              (input.size() == 0 || input.size() == plant_.inputs()),
          "a target is one finite number per state, and perhaps one per input");
  TargetSpec before = spec_, chosen = first_spec_;
  chosen.reference = std::make_shared<ConstantMatrix>("the target", state);
  chosen.feed_forward =
      input.size() > 0 ? std::make_shared<ConstantMatrix>("its input", input) : nullptr;
  chosen.lift.resize(0, 0);
  chosen.fixed.resize(0, 0);
  chosen.free.resize(state.size(), 0);
  chosen.is_trajectory = false;
  chosen.is_lenient = chosen.is_lenient && state.isZero(0.0);
  chosen.advice.clear();
  adopt(std::move(chosen));
  try {
    plant_.a->refresh({state, plant_.conditions(time)});
    move_to(time);
  } catch (...) {
    adopt(std::move(before));
    throw;
  }
}

void Reference::move_to(double time) {
  if (!spec_.reference) return;
  const Conditions conditions = plant_.conditions(time);
  spec_.reference->refresh(instant(conditions));
  if (spec_.feed_forward) spec_.feed_forward->refresh(instant(conditions));
  place(conditions);
}

void Reference::look_at(double time) {
  place({time, plant_.parameters.get(), plant_.state_names.get()});
}

void Reference::place(const Conditions& conditions) {
  const double time = conditions.time;
  const Point now = instant(conditions);
  spec_.reference->evaluate(now, next_reference_);
  if (spec_.lift.size() == 0) plant_.quaternions.normalise(next_reference_);
  const bool has_changed =
      parameters_.sees_change(conditions) || spec_.is_trajectory || plant_.dependence().time;
  if (is_placed_ && next_reference_ == reference_ && !has_changed &&
      !(spec_.is_volatile && rest_->may_be_stale())) {
    return;
  }
  is_placed_ = false;
  reference_ = next_reference_;
  if (spec_.feed_forward) {
    spec_.feed_forward->evaluate(now, input_);
    rest_->assume(reference_, time, input_);
  } else if (spec_.is_trajectory) {
    follow_trajectory(now);
  } else {
    find_rest(time);
  }
  point_->state = rest_->state();
  point_->input = rest_->input();
  point_->is_origin = state().isZero(0.0) && feed_forward().isZero(0.0);
  is_placed_ = true;
}

bool Reference::moves() const {
  return spec_.reference && (!spec_.reference->is_constant() || plant_.schedule ||
                             spec_.is_trajectory || plant_.dependence().time);
}

void Reference::find_rest(double time) {
  if (spec_.lift.size() > 0) {
    product(Form::nn, spec_.lift, reference_, start_);
    for (const Index i : plant_.quaternions.starts) start_[i] = 1.0;
  }
  Equilibrium::Fit fit{};
  try {
    fit = rest_->find(spec_.lift.size() > 0 ? start_ : reference_, time);
  } catch (const NonFiniteError& error) {
    throw NonFiniteError(error.what() + spec_.advice);
  }
  // A moving reference need not rest on equilibria; a constant one must.
  if (!spec_.reference->is_constant() || fit == Equilibrium::Fit::exact) return;
  const bool is_state = !spec_.is_partial();
  if (is_state && fit == Equilibrium::Fit::missed && rest_->undo_rounding()) {
    if (!std::exchange(has_warned_, true)) warn(describe_rounding(time));
    return;
  }
  const std::string message =
      spec_.reference->name() + " " +
      (is_state ? format_state({reference_, plant_.conditions(time)}) : format_vector(reference_)) +
      " is not an equilibrium for any input" +
      (is_state ? "" : " and state that the search has found") + ": " + describe_miss(time) +
      spec_.advice;
  if (fit == Equilibrium::Fit::missed && !spec_.is_lenient) throw FunctionError(message);
  if (!std::exchange(has_warned_, true)) warn(message);
}

void Reference::follow_trajectory(const Point& now) {
  const double time = now.conditions.time;
  if (plant_.is_map()) {
    find_increment(now);
  } else {
    slope_->sample(now, rate_, rate_error_);
  }
  if (has_warned_) rate_error_.setConstant(kInfinity);  // which spares the judgement
  if (rest_->follow(reference_, time, rate_, rate_error_) != Equilibrium::Fit::missed) return;
  if (std::exchange(missed_at_, time) == time) return;
  if (++misses_ < kMissesToWarn || std::exchange(has_warned_, true)) return;
  std::ostringstream text;
  text << "no input makes the plant follow the trajectory at t = " << time << ": "
       << describe_miss(time) << " from it. Give every state its value along the motion, rates and "
       << "tilts too, or pass feedforward= to accept the lag";
  warn(text.str());
}

/// To the next sample or, where the trajectory ends, from the last one.
void Reference::find_increment(const Point& now) {
  const auto evaluate = [&](double samples) {
    const Conditions later{now.conditions.time + samples * plant_.sample_time,
                           now.conditions.parameters};
    spec_.reference->evaluate(instant(later), rate_);
    plant_.quaternions.normalise(rate_);
    plant_.quaternions.align(reference_, rate_);
    rate_ = samples * (rate_ - reference_);
  };
  if (!try_probe(Probe::far, [&] { evaluate(1.0); })) evaluate(-1.0);
  angles_.wrap(rate_);
  rate_error_ = kEpsilon * reference_.cwiseAbs();
}

std::string Reference::describe_rounding(double time) const {
  std::ostringstream text;
  text.precision(10);
  text << spec_.reference->name() << ' ' << format_state({reference_, plant_.conditions(time)})
       << " is an equilibrium only to a few digits, so the target is the exact one, [";
  for (Index i = 0; i < plant_.states(); ++i)
    text << (i > 0 ? ", " : "") << rest_->state()[i] + 0.0;
  text << "], with the input " << format_input(plant_, rest_->input());
  return text.str();
}

std::string Reference::describe_miss(double time) const {
  const Conditions conditions = plant_.conditions(time);
  return "the best one, " + format_input(plant_, rest_->input()) + ", leaves the rate " +
         format_state({rest_->rate(), conditions}) + ", so " +
         name_state(conditions, rest_->worst_row()) + " would drift" +
         (plant_.lower.size() > 0 ? ". The input was sought within its limits" : "");
}

}  // namespace sdrekit
