// The sparse Jacobian of a function whose pattern is not known.
#pragma once

#include <functional>
#include <vector>

#include "sdrekit/sparse/sparse.hpp"

namespace sdrekit {

/// Central differences, in which states that share no row move together (Curtis, Powell and Reid
/// 1974). The pattern starts as the diagonal, and widens until the result also gives the slope in a
/// generic direction. It is kept for the next call.
class SparseSlope {
 public:
  using Function = std::function<Vector(VectorIn)>;

  /// ∂g/∂x at an x with g(x) = 0. `links` tells which states are neighbours, `sizes` how large each
  /// is, and `noise` the rounding error of g. False if the widest pattern fails that test.
  bool find(const Function& g, VectorIn x, VectorIn sizes, VectorIn noise, const Sparse& links,
            Sparse& slope);

 private:
  bool widen(const Sparse& links);
  bool adopt(const Sparse& pattern);
  [[nodiscard]] Sparse take_differences(const Function& g, VectorIn x, VectorIn steps) const;

  Sparse pattern_;                          // symmetric; empty if each state moves alone
  std::vector<std::vector<Index>> groups_;  // the states that move together
  int widenings_ = 0;
};

}  // namespace sdrekit
