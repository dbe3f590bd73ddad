// The Cholesky factorisation, in place.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Overwrites the lower triangle with L, A = LLᵀ. False if A is not positive definite.
/// The upper triangle is ignored and left unspecified.
bool cholesky(Out a);

/// Whether a symmetric A is positive semidefinite once its diagonal is raised by a fraction.
bool is_semidefinite(In a, double slack);

}  // namespace sdrekit
