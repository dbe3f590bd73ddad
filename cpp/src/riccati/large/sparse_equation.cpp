#include "sdrekit/riccati/large/sparse_equation.hpp"

#include <algorithm>
#include <cmath>
#include <random>

namespace sdrekit {

/// By the growth under |A|, which is at least that under A.
double estimate_fastest_rate(const Sparse& a, const Mass& mass) {
  constexpr int kRounds = 20;
  const Index n = a.rows();
  Vector v = Vector::Ones(n), next(n);
  double growth = 1.0;
  for (int round = 0; round < 2 * kRounds; ++round) {
    next.setZero();
    for_each_entry(a, [&](Index i, Index j, double value) { next[i] += std::abs(value) * v[j]; });
    for (Index i = 0; i < n; ++i) next[i] /= mass.least_weight(i);
    const double largest = next.maxCoeff();
    if (largest == 0.0) return 0.0;
    v = next / largest;
    if (round >= kRounds) growth *= std::pow(largest, 1.0 / kRounds);
  }
  return growth;
}

void complete_scales(Vector& scales, const Response& of_costates, const Response& of_states) {
  constexpr int kRounds = 8;
  const auto inverse = [](const Vector& v) -> Vector {
    return (v.array() > kLeastScale).select(v.cwiseInverse(), 0.0);
  };
  const auto missing = [&] { return (scales.array() == 0.0).count(); };
  for (int round = 0; round < kRounds && missing() > 0; ++round) {
    const Index before = missing();
    scales = (scales.array() > 0.0).select(scales, inverse(of_states(inverse(scales))));
    if (missing() > 0)
      scales = (scales.array() > 0.0).select(scales, inverse(inverse(of_costates(scales))));
    // A part that is linked to no other may have any scale.
    if (missing() == before) *std::find(scales.begin(), scales.end(), 0.0) = 1.0;
  }
  scales = (scales.array() > 0.0).select(scales, 1.0);
}

Vector generic_vector(Index size, unsigned seed) {
  std::mt19937 generator(seed);
  Vector result(size);
  for (double& entry : result) entry = std::ldexp(static_cast<double>(generator()), -31) - 1.0;
  return result;
}

}  // namespace sdrekit
