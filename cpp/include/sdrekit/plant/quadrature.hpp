// Gauss–Legendre rules on [0, 1], with an estimate of their error.
#pragma once

#include <array>
#include <vector>

#include "sdrekit/types.hpp"

namespace sdrekit {

struct QuadratureNode {
  double position, weight;
  double odd_weight, even_weight;  ///< give the two highest Legendre coefficients of the integrand
};
using QuadratureRule = std::vector<QuadratureNode>;

/// A part of [0, 1]. One with no rule is too short to have an integral, though it may hold a jump.
struct Piece {
  double low, high;
  const QuadratureRule* rule;
};
/// The most such parts that are searched for.
inline constexpr std::size_t kMaxFlips = 24;

/// What a rule finds of a matrix over a piece, entry by entry.
struct Moments {
  Matrix integral, magnitude, noise;  ///< of the value, its size and its rounding error
  Matrix even_tail, odd_tail;

  [[nodiscard]] std::array<Matrix*, 5> all() {
    return {&integral, &magnitude, &noise, &even_tail, &odd_tail};
  }
};

}  // namespace sdrekit
