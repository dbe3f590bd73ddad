// Why a Riccati equation has no stabilising solution.
#pragma once

#include "sdrekit/riccati/coefficients.hpp"

namespace sdrekit {

/// Q counts as semidefinite if it is so with its diagonal raised by this fraction.
inline constexpr double kWeightNoise = 1e-12;

enum class Region : std::uint8_t { imaginary_axis, closed_right_half_plane };

/// An obstacle that the zeros of the matrices alone show, or `ok`. It costs O(n²) if there is none.
Outcome find_structural_obstacle(const BalancedEquation& equation);

/// An obstacle that a tiny relative change of every entry would make exact, or `ok`. `tolerance` is
/// that change in norm.
Outcome find_obstacle(const BalancedEquation& equation, Region unreachable_in, double tolerance);

/// The likeliest cause, after every algorithm has failed.
Outcome explain_failure(const BalancedEquation& equation);

/// [A, −G; −Q, −Aᵀ].
void fill_hamiltonian(In a, In g, In q, Out h);

}  // namespace sdrekit
