// Why a Riccati equation has no stabilising solution.
#pragma once

#include "sdrekit/riccati/equation.hpp"

namespace sdrekit {

enum class Region : std::uint8_t { imaginary_axis, closed_right_half_plane };

/// The structural obstacle whose margin is within `tolerance`, or `ok`.
Outcome find_obstacle(const BalancedEquation& equation, Region unreachable_in, double tolerance);

/// The likeliest cause, after every algorithm has failed.
Outcome explain_failure(const BalancedEquation& equation);

/// [A, −G; −Q, −Aᵀ].
void fill_hamiltonian(In a, In g, In q, Out h);

}  // namespace sdrekit
