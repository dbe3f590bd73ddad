// Cholesky and LU, in place.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Overwrites the lower triangle with L, A = LLᵀ. False if A is not positive definite.
/// The upper triangle is ignored and left unspecified.
bool cholesky(Out a);

/// Whether a symmetric A is positive semidefinite once its diagonal is raised by a fraction.
bool is_semidefinite(In a, double slack);

/// LU with partial pivoting that skips zeros: a banded matrix solves in O(n·bandwidth).
class ProfileLu {
 public:
  /// False if the matrix is singular to working precision.
  bool factor(Matrix a);
  void solve(VectorOut b) const;

 private:
  Matrix lu_;
  IndexVector pivots_, first_row_, end_row_;
};

}  // namespace sdrekit
