// One Riccati equation, solved to full accuracy.
#pragma once

#include <optional>

#include "sdrekit/riccati/dense/equation.hpp"

namespace sdrekit {

/// AᵀPE + EᵀPA − (EᵀPB + S)R⁻¹(BᵀPE + Sᵀ) + Q = 0. Shapes must conform and entries be finite;
/// Q and R are symmetric, and R and E invertible.
struct CareProblem {
  Matrix a, b, q, r;
  std::optional<Matrix> s, e, guess;
};

struct CareSolution {
  Result result;
  Matrix p{}, k{};
  Matrix plant{};               ///< E⁻¹[A, B]; in discrete time, E⁻¹[A − E, B]
  double residual = kInfinity;  ///< in Frobenius norms, in the given units
};

/// A solution is `inexact` if its residual under the iterate's weights is above this, or if
/// round-off leaves fewer than six digits of its gain.
inline constexpr double kCareTolerance = 1e-10;

/// The most Newton steps on an equation with S or E, after those on its reduced form.
inline constexpr int kGeneralRefinements = 4;

Goal full_accuracy(Index n);
/// Whether a cold solve's result is a limit, or has a gain with few digits.
bool is_worth_a_warning(const Result& result);

/// Solves, refines by Newton steps and verifies that the closed loop is stable.
CareSolution solve_care(const CareProblem& problem);

/// The same for AᵀPA − EᵀPE − (AᵀPB + S)(R + BᵀPB)⁻¹(BᵀPA + Sᵀ) + Q = 0, where R may be singular.
CareSolution solve_dare(const CareProblem& problem);

}  // namespace sdrekit
