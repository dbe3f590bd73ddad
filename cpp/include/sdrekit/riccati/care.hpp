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
  Matrix plant;                 ///< E⁻¹[A, B]
  double residual = kInfinity;  ///< in Frobenius norms, in the given units
};

/// A solution is `inexact` if its residual under the iterate's weights is above this, or if
/// round-off leaves fewer than six digits of its gain.
inline constexpr double kCareTolerance = 1e-10;

/// Solves, refines by Newton steps and verifies that the closed loop is stable.
CareSolution solve_care(const CareProblem& problem);

}  // namespace sdrekit
