// AᵀPE + EᵀPA − EᵀPGPE + Q = 0, with sparse coefficients.
#pragma once

#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

/// G = FFᵀ. The matrix-free solver reads G and Q, and the low-rank one F and Cᵀ, with Q = CᵀC.
struct SparseEquation {
  Sparse a, f, g, q;
  Matrix outputs;  ///< Cᵀ
  Mass mass;
};

/// An estimate from above of the size of the Hamiltonian's eigenvalues, or of those of E⁻¹A if G
/// and Q are empty.
double estimate_fastest_rate(const SparseEquation& equation);

/// Seeded numbers, spread evenly over [−1, 1].
Vector generic_vector(Index size, unsigned seed = 1);

}  // namespace sdrekit
