// Matrix products that never allocate and can skip half of a symmetric result.
#pragma once

#include <cstdint>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Which factors are transposed: `tn` is AᵀB.
enum class Form : std::uint8_t { nn, nt, tn, tt };

/// `lower` computes the lower triangle and leaves the rest unspecified.
enum class Part : std::uint8_t { full, lower };

/// C ← α·op(A)·op(B) + β·C. C is already sized and overlaps neither factor; β = 0 does not read it.
void product(Form form, In a, In b, Out c, double alpha = 1.0, double beta = 0.0,
             Part part = Part::full);
void product(Form form, FloatIn a, FloatIn b, FloatOut c, float alpha = 1.0F, float beta = 0.0F,
             Part part = Part::full);

/// The vector instructions that the products were compiled for.
const char* instructions_of_products();

/// Copies the lower triangle onto the upper.
void mirror_lower(Out a);
void mirror_lower(FloatOut a);

/// The lower triangle of base + A + Aᵀ. The rest of `sum` is left unspecified.
void add_with_transpose(In base, In a, Out sum);
void add_with_transpose(FloatIn base, FloatIn a, FloatOut sum);

/// A ← (A + Aᵀ)/2.
void symmetrise(Out a);

/// The Frobenius norm, free of overflow and underflow.
double frobenius(In a);

/// An upper bound on the spectral norm: min(‖A‖_F, √(‖A‖₁‖A‖∞)). `row_sums` is workspace.
double spectral_bound(In a, VectorOut row_sums);

/// Whether every entry is finite.
bool all_finite(In a);

}  // namespace sdrekit
