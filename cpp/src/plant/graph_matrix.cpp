#include "sdrekit/plant/graph_matrix.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/graph/calculus.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

constexpr double kRoundingMargin = 8.0;
// An exact derivative with more rounding error than this is no better than a numerical one.
constexpr double kLostDigits = 1e-8;
// A denominator is near its zero if this many difference steps would double it.
constexpr double kStepsOfGap = 100.0;
constexpr double kFlipWidth = 1e-13;

Dependence dependence_of(const Expression& expression) {
  return {expression.count(Op::state) > 0, expression.count(Op::time) > 0,
          expression.count(Op::parameter) > 0};
}

void load_conditions(Tape& tape, const Conditions& conditions) {
  tape.set_conditions(conditions.time, conditions.parameters, conditions.held_input);
}

void run_at(Tape& tape, const Point& at, Out value) {
  load_conditions(tape, at.conditions);
  tape.run(at.x, value);
}

}  // namespace

GraphMatrix::GraphMatrix(std::string name, ExpressionPtr expression, FunctionPtr careful)
    : MatrixFunction(std::move(name), expression->rows, expression->cols,
                     dependence_of(*expression)),
      expression_(std::move(expression)),
      switches_(switches_of(*expression_)),
      careful_(std::move(careful)),
      tape_(*expression_, 1),
      switch_tape_(*switches_, 1),
      denominator_tape_(*denominators_of(*expression_), 1),
      switches_by_state_(outputs_by_state(*switches_)),
      switch_values_(switches_->rows),
      shifted_(expression_->count(Op::state)),
      at_origin_(denominator_tape_.constant_part().rows()),
      here_(at_origin_.size()),
      beyond_(at_origin_.size()),
      unused_noise_(careful_ ? rows() * cols() : 0) {}

void GraphMatrix::reserve(const Point& at) {
  slope_tape();
  rounding_tape();
  differences(at);
}

Tape& GraphMatrix::slope_tape() {
  if (!slope_tape_)
    slope_tape_ = std::make_unique<Tape>(*directional_derivative_of(*expression_), 1);
  return *slope_tape_;
}

Tape& GraphMatrix::rounding_tape() {
  if (!rounding_tape_) rounding_tape_ = std::make_unique<Tape>(*rounding_of(*expression_), 1);
  return *rounding_tape_;
}

void GraphMatrix::fill(const Point& at, Out value) {
  run_at(tape_, at, value);
  if (!careful_ || all_finite(value)) return;
  careful_->sample(at, value, Eigen::Map<Matrix>(unused_noise_.data(), rows(), cols()));
}

bool GraphMatrix::is_on_switch(const Point& at, Index i) {
  if (i >= static_cast<Index>(switches_by_state_.size()) || switches_by_state_[i].empty()) {
    return false;
  }
  run_at(switch_tape_, at, switch_values_);
  return std::any_of(switches_by_state_[i].begin(), switches_by_state_[i].end(),
                     [this](Index k) { return switch_values_[k] == 0.0; });
}

bool GraphMatrix::may_cancel(const Point& at) {
  const auto states = at.x.head(shifted_.size());
  if (!has_seen_origin_) {
    run_at(denominator_tape_, {shifted_.setZero(), at.conditions}, at_origin_);
    has_seen_origin_ = true;
  }
  const auto vanishes = !(at_origin_.array().abs() > 0.0);
  if (!vanishes.any()) return false;
  for (Index i = 0; i < shifted_.size(); ++i) {
    // Unequal, so that a difference of states moves too.
    const double steps = kStepsOfGap * (1.0 + 0.3 * scrambled(i));
    shifted_[i] = states[i] + std::copysign(steps * differences(at).step(i), states[i]);
  }
  run_at(denominator_tape_, at, here_);
  run_at(denominator_tape_, {shifted_, at.conditions}, beyond_);
  return (vanishes && !(here_.array().abs() > (beyond_ - here_).array().abs())).any();
}

bool GraphMatrix::exact_derivative(const Point& at, Index i, Out slope) {
  if (may_cancel(at) || is_on_switch(at, i)) return false;
  slope_tape().set_direction(i);
  run_at(slope_tape(), at, slope);
  return all_finite(slope);
}

void GraphMatrix::derivative(const Point& at, Index i, Out slope) {
  if (!exact_derivative(at, i, slope)) MatrixFunction::derivative(at, i, slope);
}

void GraphMatrix::bound_rounding(const Point& at, Out noise) {
  run_at(rounding_tape(), at, noise);
  noise = (noise.array() < kInfinity).select(kRoundingMargin * kEpsilon * noise, 0.0);
}

GraphJacobian::GraphJacobian(std::shared_ptr<GraphMatrix> drift, const ExpressionPtr& jacobian)
    : MatrixFunction("the Jacobian of " + drift->name(), drift->rows(), jacobian->cols,
                     drift->dependence()),
      drift_(std::move(drift)),
      exact_(name(), jacobian),
      wide_(*jacobian, Tape::kWide),
      wide_cuts_(*cuts_of(drift_->expression()), Tape::kWide),
      value_(rows(), cols()),
      noise_(rows(), cols()),
      point_(cols()),
      slope_(rows()),
      error_(rows()),
      heights_(wide_cuts_.constant_part().rows(), 2),
      is_ignored_(heights_.rows()) {}

bool GraphJacobian::has_lost_digits(In value, In noise, Index i) const {
  return (noise.col(i).array() > kLostDigits * value.col(i).array().abs()).any();
}

void GraphJacobian::sample(const Point& at, Out value, Out noise) {
  exact_.sample(at, value, noise);
  const bool may_cancel = drift_->may_cancel(at);
  if (may_cancel) exact_.bound_rounding(at, noise);
  for (Index i = 0; i < cols(); ++i) {
    const bool has_formula = all_finite(value.col(i)) && !drift_->is_on_switch(at, i);
    if (has_formula && !(may_cancel && has_lost_digits(value, noise, i))) continue;
    // With a formula to fall back on, a poor difference is nothing to report.
    const ProbeScope scope(has_formula ? Probe::near : Probe::none);
    Differences& differences = drift_->differences(at);
    differences.derivative(at.x, i, slope_);
    differences.copy_errors(error_);
    for (Index k = 0; k < rows(); ++k) {
      if (has_formula && noise(k, i) <= error_[k]) continue;
      value(k, i) = slope_[k];
      noise(k, i) = error_[k];
    }
  }
}

void GraphJacobian::derivative(const Point& at, Index i, Out slope) {
  if (!exact_.exact_derivative(at, i, slope)) MatrixFunction::derivative(at, i, slope);
}

/// Spreads the lanes over [low, high]. Returns the first whose switches differ from those at low,
/// or kWide.
Index GraphJacobian::find_first_flip(const Point& segment, double low, double high) {
  positions_ = Tape::Lanes::LinSpaced(low, high);
  wide_cuts_.run(segment.conditions.base, segment.x, positions_);
  const auto side = [](double value) { return value > 0.0 ? 1 : (value < 0.0 ? -1 : 0); };
  Index first = Tape::kWide;
  for (const Tape::Output& output : wide_cuts_.outputs()) {
    const auto values = wide_cuts_.lanes(output);
    for (Index lane = 1; lane < first && !is_ignored_[output.row]; ++lane) {
      if (side(values[lane]) != side(values[0])) first = lane;
    }
  }
  return first;
}

/// After a run over the whole segment. The terms of a switch show in its change with the end point.
void GraphJacobian::find_grazed(const Point& segment) {
  constexpr double kShift = 1e-8;
  for (const Tape::Output& output : wide_cuts_.outputs()) {
    const auto values = wide_cuts_.lanes(output);
    heights_.row(output.row) << values.abs().maxCoeff(), values[Tape::kWide - 1];
  }
  place_on_segment(segment, 1.0, point_);
  for (Index i = 0; i < cols(); ++i) point_[i] *= 1.0 + kShift * scrambled(i);
  wide_cuts_.run(nullptr, point_, Tape::Lanes::Ones());
  for (const Tape::Output& output : wide_cuts_.outputs()) {
    const double terms = std::abs(wide_cuts_.lanes(output)[0] - heights_(output.row, 1)) / kShift;
    const bool is_edge = output.row >= drift_->switches().rows;
    is_ignored_[output.row] =
        heights_(output.row, 0) < (is_edge ? kSteepEdge : kRoundOffOfSwitch * terms);
    grazes_ = grazes_ || (is_ignored_[output.row] && !is_edge);
  }
}

void GraphJacobian::survey(const Point& segment, std::vector<Piece>& flips) {
  flips.clear();
  is_plain_ = true;
  grazes_ = false;
  std::fill(is_ignored_.begin(), is_ignored_.end(), false);
  for (const double s : {0.02, 1.0}) {
    place_on_segment(segment, s, point_);
    if (!drift_->may_cancel({point_, segment.conditions})) continue;
    exact_.sample({point_, segment.conditions}, value_, noise_);
    exact_.bound_rounding({point_, segment.conditions}, noise_);
    for (Index i = 0; i < cols(); ++i) is_plain_ &= !has_lost_digits(value_, noise_, i);
  }
  if (wide_cuts_.outputs().empty()) return;

  load_conditions(wide_cuts_, segment.conditions);
  Index lane = find_first_flip(segment, 0.0, 1.0);
  if (lane < Tape::kWide) {
    find_grazed(segment);
    lane = find_first_flip(segment, 0.0, 1.0);
  }
  bool starts_on_switch = false;
  for (const Tape::Output& output : wide_cuts_.outputs()) {
    const auto is_zero = wide_cuts_.lanes(output) == 0.0;
    is_plain_ &= is_zero.count() < 2;
    starts_on_switch |= is_zero[0] && !is_zero[1] && !is_ignored_[output.row];
  }
  if (starts_on_switch) {
    flips.push_back({0.0, kFlipWidth, nullptr});
    lane = find_first_flip(segment, kFlipWidth, 1.0);
  }
  while (lane < Tape::kWide && flips.size() < kMaxFlips) {
    Piece flip{};
    // Each round cuts the piece to a seventh.
    do {
      flip = {positions_[lane - 1], positions_[lane], nullptr};
      lane = find_first_flip(segment, flip.low, flip.high);
    } while (lane < Tape::kWide && flip.high - flip.low > kFlipWidth);
    flips.push_back(flip);
    lane = find_first_flip(segment, flip.high, 1.0);
  }
}

bool GraphJacobian::integrate(const Point& segment, const Piece& piece, Moments& moments) {
  if (!is_plain_) return false;
  const double width = piece.high - piece.low;
  moments.integral = width * wide_.constant_part();
  moments.magnitude = moments.integral.cwiseAbs();
  moments.even_tail.setZero();
  moments.odd_tail.setZero();
  load_conditions(wide_, segment.conditions);
  for (auto node = piece.rule->begin(); node != piece.rule->end();) {
    Tape::Lanes weight, even_weight, odd_weight;
    for (Index lane = 0; lane < Tape::kWide; ++lane, ++node) {
      positions_[lane] = piece.low + width * node->position;
      weight[lane] = width * node->weight;
      even_weight[lane] = width * node->even_weight;
      odd_weight[lane] = width * node->odd_weight;
    }
    wide_.run(segment.conditions.base, segment.x, positions_);
    for (const Tape::Output& output : wide_.outputs()) {
      const Tape::Lanes values = wide_.lanes(output);
      moments.integral(output.row, output.col) += (weight * values).sum();
      moments.magnitude(output.row, output.col) += (weight * values.abs()).sum();
      moments.even_tail(output.row, output.col) += (even_weight * values).sum();
      moments.odd_tail(output.row, output.col) += (odd_weight * values).sum();
    }
  }
  moments.noise = 2.0 * kEpsilon * moments.magnitude;
  return all_finite(moments.magnitude);
}

}  // namespace sdrekit
