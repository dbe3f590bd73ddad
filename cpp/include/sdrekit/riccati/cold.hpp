// Riccati solves with no earlier solution to start from.
#pragma once

#include "sdrekit/riccati/continuous.hpp"
#include "sdrekit/riccati/newton.hpp"

namespace sdrekit {

/// The structure-preserving doubling algorithm. False if it breaks down or does not converge.
bool guess_by_doubling(In a, In g, In q, Matrix& p);

/// Laub's method: the stable invariant subspace of the Hamiltonian, from an ordered Schur form.
bool guess_by_hamiltonian(In a, In g, In q, Matrix& p);

/// Tries the outside guesses, then the core's own, refining and verifying each. The solution is
/// left in the equation. A failure comes with its cause.
Outcome solve_continuous_cold(ContinuousEquation& equation, Newton& newton, const Goal& goal,
                              const ColdStart& outside);

}  // namespace sdrekit
