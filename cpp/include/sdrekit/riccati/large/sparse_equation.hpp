// AᵀPE + EᵀPA − EᵀPGPE + Q = 0, with sparse coefficients.
#pragma once

#include <cstdint>
#include <functional>

#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

/// G = FFᵀ, and the whole weight is Q + CᵀC. The low-rank solver needs Q = 0.
struct SparseEquation {
  Sparse a, f, q;
  Matrix outputs;  ///< Cᵀ
  Vector signs;    ///< J: with disturbance inputs, whose entries are −1, G is FJFᵀ
  Mass mass;
  std::uint64_t f_version = 0;  ///< grows with each change of F
};

/// An estimate from above of the size of the eigenvalues of E⁻¹A.
double estimate_fastest_rate(const Sparse& a, const Mass& mass);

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
