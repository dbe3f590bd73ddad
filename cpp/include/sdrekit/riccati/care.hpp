// One Riccati equation, solved to full accuracy.
#pragma once

#include <optional>

#include "sdrekit/status.hpp"

namespace sdrekit {

/// AᵀPE + EᵀPA − (EᵀPB + S)R⁻¹(BᵀPE + Sᵀ) + Q = 0. Shapes must conform and entries be finite;
/// Q is symmetric, R symmetric positive definite and E invertible.
struct CareProblem {
  Matrix a, b, q, r;
  std::optional<Matrix> s, e, guess;
};

struct CareSolution {
  Outcome outcome;
  Matrix p, k;
  Matrix closed_loop;  ///< E⁻¹(A − BK)
  double residual = kInfinity;
};

/// Above this relative residual a solution is `inexact`.
inline constexpr double kCareTolerance = 1e-10;

/// Balances, solves, refines by Newton steps and verifies that the closed loop is stable.
CareSolution solve_care(const CareProblem& problem);

}  // namespace sdrekit
