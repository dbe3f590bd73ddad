// Why a Riccati equation has no stabilising solution.
#pragma once

#include "sdrekit/riccati/equation.hpp"

namespace sdrekit {

struct Mode {
  Complex eigenvalue = 0.0;
  /// σ_min of [A − λI; W], with A and each row of W at unit norm: 0 if W does not see the mode.
  double margin = kInfinity;
};

enum class Region : std::uint8_t { imaginary_axis, closed_right_half_plane };

/// The Popov–Belevitch–Hautus test: the mode of A in a region that the rows of W see least.
/// For reachability pass Aᵀ and Bᵀ.
Mode weakest_mode(In a, In w, Region region);

/// The structural obstacle whose margin is within `tolerance`, or `ok`.
Outcome find_obstacle(const BalancedEquation& equation, Region unreachable_in, double tolerance);

/// The likeliest cause, after every algorithm has failed.
Outcome explain_failure(const BalancedEquation& equation);

/// [A, −G; −Q, −Aᵀ].
void fill_hamiltonian(In a, In g, In q, Out h);

}  // namespace sdrekit
