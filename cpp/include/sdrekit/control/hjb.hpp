// How far V_S(x) = xᵀP(x)x is from solving the Hamilton–Jacobi–Bellman equation.
#pragma once

#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/solver/continuous_solver.hpp"

namespace sdrekit {

/// φᵢ = xᵀ(∂P/∂xᵢ)x and the residual E, from one adjoint Lyapunov solve.
class HjbResidual {
 public:
  HjbResidual(Index states, Index inputs);

  /// The solver's last solve was at x.
  Result evaluate(const ContinuousSolver& solver, VectorIn x);

  [[nodiscard]] double value() const { return value_; }        ///< V_S
  [[nodiscard]] double residual() const { return residual_; }  ///< E
  [[nodiscard]] const Vector& phi() const { return phi_; }
  [[nodiscard]] const Vector& gradient() const { return gradient_; }  ///< ∇V_S = 2Px + φ
  /// The corrected feedback −½R⁻¹Bᵀ∇V_S.
  [[nodiscard]] const Vector& control() const { return control_; }

 private:
  void find_phi(const ContinuousSolver& solver, VectorIn x);

  LyapunovSolver adjoint_;
  Matrix closed_loop_, y_, py_, gain_, thin_, input_square_, projected_;
  Vector phi_, gradient_, control_, rate_;
  double value_ = 0.0, residual_ = 0.0;
};

/// Every ∂P/∂xᵢ, from n Lyapunov solves on one Schur form. Block i of `slopes` (n × n²) is the
/// i-th.
Result differentiate_solution(const ContinuousSolver& solver, VectorIn x, Out slopes,
                              const Progress& progress = {});

}  // namespace sdrekit
