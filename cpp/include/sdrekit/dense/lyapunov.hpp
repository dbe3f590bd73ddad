// The Bartels–Stewart method.
#pragma once

#include "sdrekit/dense/schur.hpp"
#include "sdrekit/status.hpp"

namespace sdrekit {

/// Solves CᵀX + XC + W = 0 for any number of W on one factorisation, C = D U T Uᵀ D⁻¹.
/// Nothing allocates after construction.
class LyapunovSolver {
 public:
  explicit LyapunovSolver(Index n);

  /// False if the Schur form fails. D is the identity unless balancing shrinks C considerably.
  bool factor(In c);

  /// `singular_lyapunov` if two eigenvalues sum to zero within round-off.
  [[nodiscard]] Outcome check_regular() const;

  /// Whether every eigenvalue is left of the imaginary axis by more than round-off.
  [[nodiscard]] bool is_stable() const { return schur_.abscissa() < -kEpsilon * norm_; }

  /// Overwrites a symmetric W with X.
  void solve(Out w);

  /// Overwrites any W with X.
  void solve_general(Out w);

  [[nodiscard]] const Schur& schur() const { return schur_; }
  Schur& schur() { return schur_; }
  [[nodiscard]] const Vector& scale() const { return scale_; }
  [[nodiscard]] bool is_scaled() const { return scaled_; }
  /// ‖T‖_F.
  [[nodiscard]] double norm() const { return norm_; }

 private:
  void transform_and_solve(Out w, bool symmetric);

  Schur schur_;
  Vector scale_;
  Matrix work_;
  double norm_ = 0.0;
  bool scaled_ = false;
};

/// Solves A X + X Aᵀ + Q = 0 and refines X. `inexact` if the equation is so close to singular that
/// the residual, returned relative to ‖Q‖, stays large.
Outcome solve_lyapunov(In a, In q, Matrix& x, double& residual);

}  // namespace sdrekit
