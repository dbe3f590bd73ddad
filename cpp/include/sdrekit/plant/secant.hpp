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

/// A column that keeps its last value until the next refresh. The search for a target's input has
/// just evaluated f where a secant starts, which for two states is a quarter of the calls.
class LastValue final : public Wrapper {
 public:
  explicit LastValue(FunctionPtr inner) : Wrapper(std::move(inner)) {}

  void refresh(const Point& /*at*/) override { is_known_ = false; }
  void sample(const Point& at, Out value, Out noise) override { inner().sample(at, value, noise); }
  void bound_rounding(const Point& at, Out noise) override { inner().bound_rounding(at, noise); }
  void derivative(const Point& at, Index i, Out slope) override {
    inner().derivative(at, i, slope);
  }

 private:
  void fill(const Point& at, Out value) override;

  ParameterWatch parameters_;
  Vector state_, value_;
  double time_ = 0.0;
  bool is_known_ = false;
};

}  // namespace sdrekit
