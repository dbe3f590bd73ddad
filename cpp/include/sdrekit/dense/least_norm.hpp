// The shortest least-squares solution of a system of any shape and rank.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Gram–Schmidt with pivoting on the columns, and then on the rows of its factor. Nothing allocates
/// after construction.
class LeastNorm {
 public:
  explicit LeastNorm(Index unknowns);

  /// Minimises ‖Ay − b‖, and among those y the sum of ‖column j‖²·yⱼ², which does not depend on the
  /// units of y. A and b are overwritten.
  void solve(Out a, VectorOut b, VectorOut y) { solve(a, b, Vector(), y); }
  /// The same, but with the least sum of (scalesⱼ·yⱼ)².
  void solve(Out a, VectorOut b, VectorIn scales, VectorOut y);

 private:
  Matrix rows_;  // column s is row s of the triangular factor
  Vector lengths_, stretches_, right_side_;
};

}  // namespace sdrekit
