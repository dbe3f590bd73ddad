// A semilinear form from n + 1 values of f.
#include <cmath>
#include <utility>

#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// Of a difference step, which makes it a millionth of the state's scale.
constexpr double kShortestLeg = 1e-3;
// A rise or a leg this small beside its ends has lost half its digits.
constexpr double kSwamped = 1e-8;

class Secant final : public MatrixFunction {
 public:
  Secant(FunctionPtr drift, const Vector& steps)
      : MatrixFunction("A(x)", drift->rows(), steps.size(), drift->dependence()),
        drift_(std::move(drift)),
        shortest_legs_(kShortestLeg * steps) {
    for (Vector* vector : {&corner_, &middle_}) vector->resize(cols());
    for (Vector* vector : {&terms_, &noise_}) vector->resize(rows());
    heights_.resize(rows(), cols() + 1);
  }

  void reserve(const Point& at) override { drift_->reserve(at); }
  void refresh(const Point& at) override { drift_->refresh(at); }

 private:
  void fill(const Point& at, Out value) override {
    place_on_segment(at, 0.0, corner_);
    drift_->evaluate({corner_, at.conditions}, heights_.col(0));
    // At a target the terms of f cancel, and its round-off is theirs. The slopes show how large
    // they are.
    terms_.setZero();
    for (Index j = 0; j < cols(); ++j) {
      const double start = corner_[j], leg = (corner_[j] += at.x[j]) - start;
      heights_.col(j + 1) = heights_.col(j);
      if (leg != 0.0) drift_->evaluate({corner_, at.conditions}, heights_.col(j + 1));
      if (is_short(j, start, leg)) {
        take_slope(at, j, start, value.col(j));
      } else {
        value.col(j) = (heights_.col(j + 1) - heights_.col(j)) / leg;
      }
      terms_ += std::abs(start) * value.col(j).cwiseAbs();
    }

    bool is_swamped = false;
    place_on_segment(at, 0.0, corner_);
    for (Index j = 0; j < cols(); ++j) {
      const double start = corner_[j], leg = (corner_[j] += at.x[j]) - start;
      if (leg == 0.0) continue;
      const auto rise = (heights_.col(j + 1) - heights_.col(j)).array();
      const auto terms = heights_.col(j + 1).array().abs() + terms_.array();
      if (!is_short(j, start, leg)) {
        if (!(rise != 0.0 && rise.abs() < kSwamped * terms).any()) continue;
        is_swamped = true;
        take_slope(at, j, start, value.col(j));
      }
      // A rise that the slope does not explain is real, as that of a jump is.
      drift_->bound_rounding({corner_, at.conditions}, noise_);
      const auto noise = noise_.array() + 8.0 * kEpsilon * terms;
      const auto slope = value.col(j).array();
      value.col(j) = ((rise - leg * slope).abs() > noise).select(rise / leg, slope);
    }
    if (at.conditions.report != nullptr) at.conditions.report->may_cancel = is_swamped;
  }

  [[nodiscard]] bool is_short(Index j, double start, double leg) const {
    return std::abs(leg) <= shortest_legs_[j] + kSwamped * std::abs(start);
  }

  /// In the middle of leg j, which ends at `corner_`.
  void take_slope(const Point& at, Index j, double start, VectorOut slope) {
    middle_ = corner_;
    middle_[j] = start + 0.5 * (corner_[j] - start);
    drift_->derivative({middle_, at.conditions}, j, slope);
  }

  FunctionPtr drift_;
  Matrix heights_;  // f at each corner
  Vector shortest_legs_, corner_, middle_, terms_, noise_;
};

}  // namespace

FunctionPtr secant(FunctionPtr drift, const Vector& steps) {
  return std::make_shared<Secant>(std::move(drift), steps);
}

}  // namespace sdrekit
