// Diagonal scalings by powers of two, which are exact.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// A ← D⁻¹AD, with the diagonal of D in `scale`.
void balance(Out a, VectorOut scale);

/// A ← D⁻¹AD, G ← D⁻¹GD⁻¹, Q ← DQD: balances [A, −G; −Q, −Aᵀ] and keeps it Hamiltonian.
void balance_hamiltonian(Out a, Out g, Out q, VectorOut scale);

/// Scales with |Xᵢⱼ| ≲ scaleᵢ·scaleⱼ: the roots of the diagonal if X is definite, and 0 for a zero
/// row.
void find_row_scales(In x, VectorOut scales);

/// Turns scales into a scale: powers of two, with 1 near the largest and for a zero. Scales that
/// are much alike give all ones, and false.
bool round_to_scale(VectorOut scales);

/// X ← DXD.
void scale_both_sides(Out x, VectorIn scale);

/// X ← D⁻¹XD⁻¹.
void unscale_both_sides(Out x, VectorIn scale);

/// A ← D⁻¹AD.
void scale_similar(Out a, VectorIn scale);

}  // namespace sdrekit
