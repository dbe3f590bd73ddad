#include "sdrekit/plant/quadrature.hpp"

#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

/// The Gauss–Legendre rule on [0, 1] of an even order, by Newton's method on the recurrence.
QuadratureRule gauss_legendre(int order) {
  const double pi = std::acos(-1.0);
  QuadratureRule rule;
  for (int k = 0; k < order; ++k) {
    double root = std::cos(pi * (k + 0.75) / (order + 0.5));
    double top = 0.0, odd = 0.0, even = 0.0, slope = 0.0;  // P_N, P_N−1, P_N−2 and P_N′
    for (int iteration = 0; iteration < 6; ++iteration) {
      top = root;
      odd = 1.0;
      for (int degree = 2; degree <= order; ++degree) {
        even = std::exchange(odd, top);
        top = ((2 * degree - 1) * root * odd - (degree - 1) * even) / degree;
      }
      slope = order * (root * top - odd) / (root * root - 1.0);
      root -= top / slope;
    }
    const double weight = 1.0 / ((1.0 - root * root) * slope * slope);
    rule.push_back({0.5 * (1.0 - root), weight, (2 * order - 1) * weight * odd,
                    (2 * order - 3) * weight * even});
  }
  return rule;
}

}  // namespace

const std::array<QuadratureRule, 3>& quadrature_rules() {
  static const std::array<QuadratureRule, 3> rules{gauss_legendre(6), gauss_legendre(10),
                                                   gauss_legendre(18)};
  return rules;
}

const std::array<QuadratureRule, 3>& wide_quadrature_rules() {
  static const std::array<QuadratureRule, 3> rules{gauss_legendre(8), gauss_legendre(16),
                                                   gauss_legendre(24)};
  return rules;
}

}  // namespace sdrekit
