// The dense methods in continuous time.
#pragma once

#include "sdrekit/solver/dense_solver.hpp"

namespace sdrekit {

class ContinuousSolver : public DenseSolver {
 public:
  ContinuousSolver(const LqProblem& problem, const SolverOptions& options);

  [[nodiscard]] const Iterate& solution() const final { return equation_.solution(); }
  [[nodiscard]] const Coefficients& coefficients() const { return coefficients_; }
  /// Those of the last point.
  [[nodiscard]] Conditions conditions() const { return conditions_; }

  void control(VectorIn x, VectorOut u) final;
  const Vector& state_scales() final { return equation_.state_scales(); }
  [[nodiscard]] double cost(VectorIn x, VectorIn u) const final;
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const final;
  void copy_input_weights(VectorOut weights) const final { r_.copy_diagonal(weights); }
  void copy_gain(Out k) const final { solution().copy_gain(coefficients_, k); }
  void copy_plant(Out a, Out b) const final;
  [[nodiscard]] const ContinuousSolver* continuous() const final { return this; }

 protected:
  /// Fails if R(x) is not positive definite; throws FunctionError if Q(x) or R(x) is asymmetric.
  Result freeze(const Point& at) final;
  ContinuousEquation& equation() { return equation_; }

 private:
  Coefficients coefficients_;
  ContinuousEquation equation_;
  Operand b_, r_;  // of the controls
  Matrix whole_b_, whole_r_, dense_q_;
  Vector projected_;
  Conditions conditions_;
  ChangeWatch changes_;
};

}  // namespace sdrekit
