// Why a Riccati equation has no stabilising solution.
#pragma once

#include <optional>

#include "sdrekit/riccati/dense/coefficients.hpp"

namespace sdrekit {

/// The imaginary axis or the unit circle, alone or with all that lies beyond.
enum class Region : std::uint8_t { boundary, not_decaying };

/// An obstacle that the zeros of the matrices alone show, or `ok`. It costs O(n²) if there is none.
Result find_structural_obstacle(const BalancedEquation& equation);

/// An obstacle on the boundary of stability, which round-off may have hidden from a solver.
Result find_hidden_obstacle(const BalancedEquation& equation);

/// After every algorithm has failed: an obstacle to within round-off, or `ok`. An entry that is
/// lost beside the others, such as sin π, may count as zero.
Result find_likely_obstacle(BalancedEquation equation,
                            Region unreachable_in = Region::not_decaying);

/// The likeliest cause, after every algorithm has failed.
Result explain_failure(const BalancedEquation& equation);

/// An eigenvalue of the Hamiltonian that round-off cannot tell from an imaginary one.
std::optional<Complex> find_boundary_eigenvalue(const BalancedEquation& equation);

/// [A, −G; −Q, −Aᵀ]; in discrete time, the Cayley transform of the symplectic pencil, which has its
/// invariant subspaces. False if that does not exist.
bool fill_hamiltonian(In a, In g, In q, Time time, Out h);

}  // namespace sdrekit
