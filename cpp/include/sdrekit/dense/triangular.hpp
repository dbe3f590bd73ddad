// Sylvester, Lyapunov and Stein equations with upper quasi-triangular coefficients, in place.
// Pivots smaller than `min_pivot` are raised to it; callers test for singularity themselves.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// AᵀX + XB = C by recursive halving, so that most of the work is matrix products, and then by
/// substitution, block by block. X overwrites C.
void solve_triangular_sylvester(In a, In b, Out c, double min_pivot);

/// TᵀX + XT = C for symmetric C, of which the lower triangle is read. X comes back whole.
void solve_triangular_lyapunov(In t, Out c, double min_pivot);

/// (I + T)ᵀX(I + T) − X = C. If it is `symmetric`, C is read from its lower triangle. `work` has as
/// many rows as T, and as many columns.
void solve_triangular_stein(In t, Out c, bool symmetric, Out work, double min_pivot);

}  // namespace sdrekit
