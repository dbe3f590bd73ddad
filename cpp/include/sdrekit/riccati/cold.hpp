// Riccati solves with no earlier solution to start from.
#pragma once

#include <functional>

#include "sdrekit/riccati/newton.hpp"

namespace sdrekit {

/// An outside source of first guesses. It is called with attempt = 0, 1, … until a guess leads to a
/// verified solution or it returns `exhausted`.
enum class Guess : std::uint8_t { given, none, exhausted };
using ColdStart = std::function<Guess(const BalancedEquation&, int attempt, Matrix& balanced_p)>;

/// The structure-preserving doubling algorithm. False if it breaks down or does not converge.
bool guess_by_doubling(In a, In g, In q, Matrix& p);

/// Laub's method: the stable invariant subspace of the Hamiltonian, from an ordered Schur form.
bool guess_by_hamiltonian(In a, In g, In q, Matrix& p);

/// Tries the outside guesses, then the core's own, refining and verifying each. The solution is
/// left in `newton.iterate()`. A failure comes with its cause.
Outcome solve_cold(const Equation& equation, Newton& newton, const Newton::Goal& goal,
                   const ColdStart& outside = {});

}  // namespace sdrekit
