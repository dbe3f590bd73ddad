// A function that is asked for the same point several times within a step.
#pragma once

#include <utility>

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

/// Keeps its last value until the next refresh. A secant starts where the search for the target's
/// input has just evaluated f, and each round of the search for u needs the same A(x).
class LastValue final : public Wrapper {
 public:
  explicit LastValue(FunctionPtr inner) : Wrapper(std::move(inner)), value_(rows(), cols()) {}

  void refresh(const Point& /*at*/) override { is_known_ = false; }
  void sample(const Point& at, Out value, Out noise) override { inner().sample(at, value, noise); }
  void bound_rounding(const Point& at, Out noise) override { inner().bound_rounding(at, noise); }
  void derivative(const Point& at, Index i, Out slope) override {
    inner().derivative(at, i, slope);
  }

 private:
  void fill(const Point& at, Out value) override {
    const bool has_new_parameters = parameters_.sees_change(at.conditions);
    if (!std::exchange(is_known_, false) || has_new_parameters || at.conditions.time != time_ ||
        at.x != state_) {
      Conditions conditions = at.conditions;
      conditions.report = &(report_ = {});
      inner().evaluate({at.x, conditions}, value_);
      state_ = at.x;
      time_ = at.conditions.time;
    }
    is_known_ = true;
    value = value_;
    if (at.conditions.report != nullptr)
      at.conditions.report->is_unresolved |= report_.is_unresolved;
  }

  ParameterWatch parameters_;
  Vector state_;
  Matrix value_;
  FormReport report_;
  double time_ = 0.0;
  bool is_known_ = false;
};

}  // namespace sdrekit
