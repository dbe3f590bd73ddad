#include "sdrekit/dense/balance.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr int kBalanceSweeps = 40;

/// The part of a 1-norm that depends on one state's scale f.
struct ScaleCost {
  double column, row, fixed;  // multiply f, 1/f and 1
  double q = 0.0, g = 0.0;    // multiply f² and 1/f²

  [[nodiscard]] double at(double f) const { return (column + q * f) * f + (row + g / f) / f; }

  /// The best power of two, or 1 if it gains under 5 %.
  [[nodiscard]] double best() const {
    if (column + q == 0.0 || row + g == 0.0) return 1.0;
    const double step = at(2.0) < at(1.0) ? 2.0 : 0.5;
    double f = 1.0;
    for (int k = 0; k < 64 && at(f * step) < at(f); ++k) f *= step;
    return at(f) + fixed < 0.95 * (at(1.0) + fixed) ? f : 1.0;
  }
};

template <class Line>
double off_diagonal_sum(const Line& line, Index i) {
  double sum = 0.0;
  for (Index k = 0; k < i; ++k) sum += std::abs(line[k]);
  for (Index k = i + 1; k < line.size(); ++k) sum += std::abs(line[k]);
  return sum;
}

void scale_state(Out& a, Index i, double column_factor, double row_factor) {
  a.col(i) *= column_factor;
  a.row(i) *= row_factor;
}

/// Scales one state after another, until none gains. G and Q may be empty.
void balance_states(Out a, Out g, Out q, VectorOut scale) {
  const bool is_hamiltonian = q.size() > 0;
  bool changed = true;
  for (int sweep = 0; changed && sweep < kBalanceSweeps; ++sweep) {
    changed = false;
    for (Index i = 0; i < a.rows(); ++i) {
      ScaleCost cost{off_diagonal_sum(a.col(i), i), off_diagonal_sum(a.row(i), i),
                     2.0 * std::abs(a(i, i))};
      if (is_hamiltonian) {
        cost.column += off_diagonal_sum(q.col(i), i);
        cost.row += off_diagonal_sum(g.col(i), i);
        cost.q = 0.5 * std::abs(q(i, i));
        cost.g = 0.5 * std::abs(g(i, i));
      }
      const double f = cost.best();
      if (f == 1.0) continue;
      scale_state(a, i, f, 1.0 / f);
      if (is_hamiltonian) {
        scale_state(q, i, f, f);
        scale_state(g, i, 1.0 / f, 1.0 / f);
      }
      scale[i] *= f;
      changed = true;
    }
  }
}

}  // namespace

void balance(Out a, VectorOut scale) {
  Matrix none;
  balance_states(a, none, none, scale.setOnes());
}

void balance_hamiltonian(Out a, Out g, Out q, VectorOut scale) {
  // One factor for all states brings ‖G‖ and ‖Q‖ together.
  const double g_norm = frobenius(g), q_norm = frobenius(q);
  const bool comparable = std::isnormal(g_norm) && std::isnormal(q_norm);
  const double common =
      comparable ? std::ldexp(1.0, (std::ilogb(g_norm) - std::ilogb(q_norm)) / 4) : 1.0;
  scale.setConstant(common);
  q *= common * common;
  g /= common * common;
  balance_states(a, g, q, scale);
}

void find_row_scales(In x, VectorOut scales) {
  scales = x.diagonal().cwiseAbs().cwiseSqrt();
  for (Index j = 0; j < x.cols(); ++j) {
    if ((x.col(j).array().abs() <= (4.0 * scales[j]) * scales.array()).all()) continue;
    for (Index i = 0; i < x.rows(); ++i) {
      const double entry = std::abs(x(i, j));
      if (!(entry > 4.0 * scales[i] * scales[j])) continue;
      // The smaller scale grows, but not past the other.
      const double level = std::max({scales[i], scales[j], std::sqrt(entry)});
      for (const Index k : {i, j}) scales[k] = std::max(scales[k], entry / level);
    }
  }
}

bool round_to_scale(VectorOut scales) {
  constexpr double kHarmlessSpread = 32.0, kWidestSpread = 1e100;
  const double largest = scales.maxCoeff();
  const bool uneven = std::isnormal(largest) &&
                      (scales.array() > 0.0 && scales.array() < largest / kHarmlessSpread).any();
  for (double& size : scales) {
    const double ratio = uneven && size > 0.0 ? std::max(size / largest, 1.0 / kWidestSpread) : 1.0;
    size = uneven ? std::ldexp(1.0, std::ilogb(ratio)) : 1.0;
  }
  return uneven;
}

void scale_both_sides(Out x, VectorIn scale) {
  for (Index j = 0; j < x.cols(); ++j) x.col(j).array() *= scale.array() * scale[j];
}

void unscale_both_sides(Out x, VectorIn scale) {
  for (Index j = 0; j < x.cols(); ++j) x.col(j).array() /= scale.array() * scale[j];
}

void scale_similar(Out a, VectorIn scale) {
  for (Index j = 0; j < a.cols(); ++j) a.col(j).array() *= scale[j] / scale.array();
}

}  // namespace sdrekit
