// A semilinear form from n + 1 values of f.
#pragma once

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

/// Goes from the base to base + x one state at a time. Column j is the rise of f on leg j, over xⱼ,
/// so A(x)x = f(base + x) − f(base). Where round-off would swamp the rise, it is a derivative.
class Secant final : public MatrixFunction {
 public:
  /// `drift` is f, as a column, or f + Bu. `steps` are the `Differences::step` of each state.
  Secant(FunctionPtr drift, const Vector& steps);

  void reserve(const Point& at) override { drift_->reserve(at); }
  void refresh(const Point& at) override { drift_->refresh(at); }

 private:
  void fill(const Point& at, Out value) override;
  [[nodiscard]] bool is_short(Index j, double start, double leg) const;
  void take_slope(const Point& at, Index j, double start, VectorOut slope);

  FunctionPtr drift_;
  Matrix heights_;  // f at each corner
  Vector shortest_legs_, corner_, middle_, terms_, noise_;
};

}  // namespace sdrekit
