#include "sdrekit/control/guide.hpp"

#include <utility>

#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// P grows without bound towards a state where the frozen plant cannot be stabilised, which says
// nothing of the true value. It is taken while it stays within this factor of the target's.
constexpr double kSoundValue = 10.0;
// Where P has come this near to the target's, that serves for all states of a lower value.
constexpr double kSameValue = 1e-3;
// Without any P, the last state is charged as if it stayed for so many more horizons.
constexpr double kHorizonsLeft = 2.0;

}  // namespace

Guide::Guide(const Model& model, Reference& reference, Solver& solver, Stages& stages,
             Matrix terminal, bool is_bounded, double& linear_below)
    : model_(model),
      reference_(reference),
      solver_(solver),
      stages_(stages),
      linear_below_(linear_below),
      given_(std::move(terminal)),
      target_weight_(stages.order(), stages.order()),
      target_gain_(stages.inputs(), stages.order()),
      gain_(target_gain_),
      error_(stages.order()),
      input_change_(stages.inputs()),
      last_target_(model.states()),
      last_input_(stages.inputs()),
      is_bounded_(is_bounded) {
  require(given_.size() == 0 || (given_.rows() == stages.order() && given_.cols() == given_.rows()),
          "terminal must have the shape of P");
}

void Guide::reset() {
  is_current_ = is_warm_ = false;
  linear_below_ = 0.0;
}

bool Guide::depends_on_time() const {
  return reference_.moves() || model_.dependence().time || model_.q->dependence().time ||
         model_.r->dependence().time;
}

/// P over the weight is the time for which an integrator's value lasts.
double Guide::averaging_time() const {
  const Matrix& weight = stages_.integral_weight();
  const double lasting =
      target_weight_.diagonal().tail(weight.rows()).cwiseQuotient(weight.diagonal()).maxCoeff();
  return 4.0 * lasting * (model_.is_map() ? model_.sample_time : 1.0);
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

void Guide::look_ahead(bool has_new_functions) {
  const bool is_new_target =
      !is_current_ || (!reference_.moves() && (reference_.state() != last_target_ ||
                                               reference_.feed_forward() != last_input_));
  last_target_ = reference_.state();
  last_input_ = reference_.feed_forward();
  preview();
  const bool has_new_parameters = parameters_.sees_change({0.0, model_.parameters.get()});
  if (!is_new_target && !has_new_functions && !has_new_parameters && !depends_on_time()) return;

  if (std::exchange(is_current_, false)) linear_below_ = 0.0;
  error_.setZero();
  input_change_.setZero();
  has_solution_ = (is_new_target || may_solve()) && solve(stages_.count());
  if (has_solution_) {
    target_weight_ = *solver_.p();
    solver_.copy_gain(target_gain_);
  } else {
    const Index n = model_.states(), count = stages_.order() - n;
    target_weight_.setZero().topLeftCorner(n, n) = stages_.cost().q();
    target_weight_.bottomRightCorner(count, count) = stages_.integral_weight();
    target_weight_ *= kHorizonsLeft * stages_.span();
    target_gain_.setZero();
  }
  if (is_new_target || !has_solution_) start_from_target();
  is_current_ = true;
}

void Guide::start_from_target() {
  gain_ = target_gain_;
  stages_.cost().terminal_weight() =
      given_.size() > 0 && stages_.is_whole() ? given_ : target_weight_;
}

bool Guide::solve(Index stage) {
  Conditions conditions{stages_.interval(stage).start, model_.parameters.get(),
                        model_.state_names.get()};
  conditions.input_change = &input_change_;
  try {
    const ProbeScope scope(Probe::far);
    move_reference(conditions.time);
    const Result result = solver_.solve({error_, conditions});
    is_warm_ = is_warm_ || !result.failed();
    return result.is_stabilising();
  } catch (const NonFiniteError&) {
    return false;
  }
}

/// Where B depends on the input, it is taken for the one that z holds.
bool Guide::solve_at(Index stage, const double* z) {
  const Vector& deviation = stages_.deviation(stage, z);
  error_ = deviation.head(error_.size());
  input_change_ = deviation.tail(input_change_.size());
  if (!may_solve() || !all_finite(deviation) || !solve(stage)) return false;
  solver_.copy_gain(gain_);
  return true;
}

void Guide::close_at(const double* z) {
  const auto value_by = [this](const Matrix& p) { return error_.dot(p.lazyProduct(error_)); };
  start_from_target();
  if (given_.size() > 0 || !has_solution_) return;
  error_ = stages_.deviation(stages_.count(), z).head(error_.size());
  const double linear = value_by(target_weight_);
  if (linear <= linear_below_ || !solve_at(stages_.count(), z)) return;
  const Matrix& p = *solver_.p();
  if (!(value_by(p) <= kSoundValue * linear)) return start_from_target();
  stages_.cost().terminal_weight() = p;
  // Term by term, so that no two differences cancel.
  double miss = 0.0;
  for (Index j = 0; j < p.cols(); ++j) {
    miss += std::abs(error_[j] * (p.col(j) - target_weight_.col(j)).dot(error_));
  }
  if (miss <= kSameValue * linear) linear_below_ = linear;
}

void Guide::steer(Index stage, double* z) {
  const Index order = stages_.order();
  const auto error = stages_.deviation(stage, z).head(order);
  for (Index j = 0; j < stages_.inputs(); ++j) {
    z[order + j] = stages_.cost().feed_forward(stage)[j] - gain_.row(j).dot(error);
  }
}

}  // namespace sdrekit
