#include "sdrekit/control/guide.hpp"

#include "sdrekit/plant/differences.hpp"

namespace sdrekit {

Guide::Guide(const Model& model, Reference& reference, Solver& solver, Stages& stages,
             bool is_bounded)
    : model_(model),
      reference_(reference),
      solver_(solver),
      stages_(stages),
      gain_(stages.inputs(), stages.order()),
      error_(stages.order()),
      input_change_(stages.inputs()),
      last_target_(model.states()),
      last_input_(stages.inputs()),
      is_bounded_(is_bounded) {}

bool Guide::depends_on_time() const {
  return reference_.moves() || model_.dependence().time || model_.q->dependence().time ||
         model_.r->dependence().time;
}

void Guide::move_reference(double time) {
  if (reference_.moves()) reference_.look_at(std::min(time, latest_));
}

/// A trajectory that ends keeps its last value.
void Guide::preview() {
  StageCost& cost = stages_.cost();
  cost.hold_target(reference_.state(), reference_.feed_forward());
  if (!reference_.moves()) return;
  const ProbeScope scope(Probe::far);
  double reached = stages_.interval(0).start;
  latest_ = kInfinity;
  for (Index sample = 0; sample <= 4 * stages_.count(); ++sample) {
    const Interval interval = stages_.interval(sample / 4);
    const double time = interval.start + StageCost::kSamples[sample % 4] * interval.length;
    try {
      if (sample % 4 == 0 || !model_.is_map()) {  // a map has nothing between its samples
        move_reference(time);
        reached = std::min(time, latest_);
      }
    } catch (const NonFiniteError&) {
      move_reference(latest_ = reached);
    }
    cost.set_target(sample, reference_.state(), reference_.feed_forward());
  }
}

std::optional<Guide::Renewal> Guide::look_ahead(bool has_new_functions, double* gain) {
  const bool is_new_target =
      !is_current_ || (!reference_.moves() && (reference_.state() != last_target_ ||
                                               reference_.feed_forward() != last_input_));
  last_target_ = reference_.state();
  last_input_ = reference_.feed_forward();
  preview();
  const bool has_new_parameters = parameters_.sees_change({0.0, model_.parameters.get()});
  if (!is_new_target && !has_new_functions && !has_new_parameters && !depends_on_time()) return {};

  is_current_ = false;  // in case a function throws
  error_.setZero();
  input_change_.setZero();
  const double* solution = is_new_target || may_solve() ? solve(stages_.count(), gain) : nullptr;
  is_current_ = true;
  return Renewal{solution, is_new_target};
}

const double* Guide::solve(Index stage, double* gain) {
  Conditions conditions{stages_.interval(stage).start, model_.parameters.get(),
                        model_.state_names.get()};
  conditions.input_change = &input_change_;
  try {
    const ProbeScope scope(Probe::far);
    move_reference(conditions.time);
    const Result result = solver_.solve({error_, conditions});
    is_warm_ = is_warm_ || !result.failed();
    if (!result.is_stabilising()) return nullptr;
  } catch (const NonFiniteError&) {
    return nullptr;
  }
  solver_.copy_gain(gain_);
  Matrix::Map(gain, gain_.cols(), gain_.rows()) = gain_.transpose();
  return solver_.p()->data();
}

const double* Guide::solve_at(Index stage, const double* deviation, double* gain) {
  error_ = Vector::Map(deviation, error_.size());
  input_change_ = Vector::Map(deviation + error_.size(), input_change_.size());
  return may_solve() ? solve(stage, gain) : nullptr;
}

}  // namespace sdrekit
