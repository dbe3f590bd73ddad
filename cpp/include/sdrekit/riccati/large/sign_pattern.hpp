// What the zeros and the signs of a sparse matrix's entries show of its plant.
#pragma once

#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

/// Whether dᵢAᵢⱼ = dⱼAⱼᵢ for some positive d.
bool is_symmetrisable(const Sparse& a);

/// 1 for each state of Eẋ = Ax that affects one with a non-zero entry of `seen`, and 0 for the
/// rest.
Vector find_upstream(const Sparse& a, const Mass& mass, VectorIn seen);

/// Proves Eẋ = Ax stable, if it is so with the worst sign for each entry beside the diagonal. That
/// covers most stable plants with diffusion and convection, at the price of one factorisation.
class ComparisonTest {
 public:
  /// A rate at which every mode decays at least, or zero. `sizes` are typical ones of the states.
  double bound_decay(const Sparse& a, const Mass& mass, VectorIn sizes);

 private:
  SparseLu factors_;
};

}  // namespace sdrekit
