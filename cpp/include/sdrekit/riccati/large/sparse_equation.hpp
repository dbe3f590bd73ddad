// AᵀPE + EᵀPA − EᵀPGPE + Q = 0, with sparse coefficients.
#pragma once

#include <cstdint>
#include <functional>

#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

/// G = FFᵀ. The matrix-free solver reads G and Q, and the low-rank one F and Cᵀ, with Q = CᵀC.
struct SparseEquation {
  Sparse a, f, g, q;
  Matrix outputs;  ///< Cᵀ
  Mass mass;
  std::uint64_t f_version = 0;  ///< grows with each change of F
};

/// An estimate from above of the size of the Hamiltonian's eigenvalues, or of those of E⁻¹A if G
/// and Q are empty.
double estimate_fastest_rate(const SparseEquation& equation);

/// A response below this counts as none, since its square would underflow.
inline constexpr double kLeastScale = 1e-140;

/// The scales of the costates, or of the states, after a source in them.
using Response = std::function<Vector(const Vector&)>;

/// Gives each zero scale a value from the states that it is linked to, so that it changes with the
/// units as theirs do.
void complete_scales(Vector& scales, const Response& of_costates, const Response& of_states);

/// Seeded numbers, spread evenly over [−1, 1].
Vector generic_vector(Index size, unsigned seed = 1);

}  // namespace sdrekit
