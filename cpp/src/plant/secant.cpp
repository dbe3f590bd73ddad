#include "sdrekit/plant/secant.hpp"

#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

// Of a difference step, which makes it a millionth of the state's scale.
constexpr double kShortestLeg = 1e-3;
// A rise or a leg this small beside its ends has lost half its digits.
constexpr double kSwamped = 1e-8;

}  // namespace

Secant::Secant(FunctionPtr drift, bool is_forced, const Vector& steps)
    : MatrixFunction("A(x)", drift->rows(), drift->rows(), drift->dependence()),
      drift_(std::move(drift)),
      shortest_legs_(kShortestLeg * steps),
      is_forced_(is_forced) {
  for (Vector* vector : {&corner_, &middle_, &before_, &after_, &noise_}) vector->resize(rows());
}

void Secant::fill(const Point& at, Out value) {
  place_on_segment(at, 0.0, corner_);
  if (at.conditions.base_drift != nullptr && !is_forced_) {
    after_ = *at.conditions.base_drift;
  } else {
    drift_->evaluate({corner_, at.conditions}, after_);
  }
  for (Index j = 0; j < rows(); ++j) {
    const double start = corner_[j];
    corner_[j] += at.x[j];
    const double leg = corner_[j] - start;
    before_ = after_;
    if (leg != 0.0) drift_->evaluate({corner_, at.conditions}, after_);
    const auto rise = (after_ - before_).array();
    const bool is_short = std::abs(leg) <= shortest_legs_[j] + kSwamped * std::abs(start);
    if (!is_short && !(rise != 0.0 && rise.abs() < kSwamped * after_.array().abs()).any()) {
      value.col(j) = rise / leg;
      continue;
    }
    middle_ = corner_;
    middle_[j] = start + 0.5 * leg;
    drift_->derivative({middle_, at.conditions}, j, value.col(j));
    if (leg == 0.0) continue;
    // A rise that the slope does not explain is real, as that of a jump is.
    drift_->bound_rounding({corner_, at.conditions}, noise_);
    const auto noise = noise_.array() + 8.0 * kEpsilon * after_.array().abs();
    const auto slope = value.col(j).array();
    value.col(j) = ((rise - leg * slope).abs() > noise).select(rise / leg, slope);
  }
}

}  // namespace sdrekit
