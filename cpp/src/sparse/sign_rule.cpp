#include "sdrekit/sparse/sign_rule.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

constexpr double kRightAngle = 1.57079632679489661923;

/// K(k) from k′, by the arithmetic–geometric mean.
double quarter_period(double complement) {
  double arithmetic = 1.0, geometric = complement;
  for (int round = 0; round < 16; ++round) {
    const double product = arithmetic * geometric;
    arithmetic = 0.5 * (arithmetic + std::exchange(geometric, std::sqrt(product)));
  }
  return kRightAngle / arithmetic;
}

}  // namespace

SignRule make_sign_rule(double low, double high, Spacing spacing, Index multiple) {
  const double step = 0.5 * (spacing.slow + spacing.fast), grade = spacing.fast / step - 1.0;
  const double ratio = std::min(low / high, 0.1);
  const double length = quarter_period(ratio);
  const double pace = kRightAngle / quarter_period(std::sqrt(1.0 - ratio * ratio));
  const auto groups = static_cast<Index>(std::ceil(length / step / static_cast<double>(multiple)));
  SignRule rule{Vector::Zero(groups * multiple), Vector::Zero(groups * multiple)};
  const double width = length / static_cast<double>(rule.nodes.size());
  for (Index j = 0; j < rule.nodes.size(); ++j) {
    const double angle = 2.0 * kRightAngle * (static_cast<double>(j) + 0.5) * width / length;
    const double t = length / (2.0 * kRightAngle) * (angle - grade * std::sin(angle));
    const double own_width = width * (1.0 - grade * std::cos(angle));
    // k′·sc t = c·Σ 1/sinh c(νK − t) over odd ν, with c = π/2K′.
    for (int odd = -13; odd <= 13; odd += 2) {
      const double u = pace * (odd * length - t);
      const double term = high * pace / std::sinh(u);
      rule.nodes[j] += term;
      rule.weights[j] += own_width / kRightAngle * pace * term / std::tanh(u);
    }
  }
  return rule;
}

}  // namespace sdrekit
