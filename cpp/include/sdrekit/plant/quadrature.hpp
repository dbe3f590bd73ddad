// Gauss–Legendre rules on [0, 1], with an estimate of their error.
#pragma once

#include <array>
#include <vector>

namespace sdrekit {

struct QuadratureNode {
  double position, weight;
  double odd_weight, even_weight;  ///< give the two highest Legendre coefficients of the integrand
};
using QuadratureRule = std::vector<QuadratureNode>;

/// Of 6, 10 and 18 nodes.
const std::array<QuadratureRule, 3>& quadrature_rules();

}  // namespace sdrekit
