#include "sdrekit/riccati/extrapolator.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// A further term must cut the error of the last prediction to this fraction.
constexpr double kUsefulTerm = 0.7;

}  // namespace

Extrapolator::Extrapolator(Index n) : order_(n), packed_(n * (n + 1) / 2) {
  for (Vector& difference : differences_) difference.resize(packed_.size());
}

void Extrapolator::push(double position, In p) {
  for (Index j = 0, start = 0; j < order_; start += order_ - j, ++j) {
    packed_.segment(start, order_ - j) = p.col(j).tail(order_ - j);
  }
  // Differences beyond the next useful one are not kept up.
  const int known = count_ == 0 ? 0 : std::min({count_, degree_ + 2, kPoints});
  degree_ = 0;
  double span = 1.0, last_error = kInfinity;
  bool improving = true;
  for (int k = 0; k < known; ++k) {
    // f[t, t₀..t_k] = (f[t, t₀..t_k−1] − f[t₀..t_k]) / (t − t_k)
    const double gap = position - positions_[k];
    packed_.swap(differences_[k]);
    packed_ = (differences_[k] - packed_) * (1.0 / gap);
    span *= gap;
    const double error = span * packed_.norm();  // of the prediction of degree k
    improving = improving && error < kUsefulTerm * last_error;
    if (improving) degree_ = k + 1 == known ? std::min(k + 1, kPoints - 1) : k;
    last_error = error;
  }
  if (known < kPoints) packed_.swap(differences_[known]);
  count_ = std::min(known + 1, kPoints);
  std::copy_backward(positions_.begin(), positions_.end() - 1, positions_.end());
  positions_[0] = position;
}

void Extrapolator::predict(double position, int degree, Out p) {
  std::array<double, kPoints> weights{1.0};
  for (int k = 0; k < degree; ++k) weights[k + 1] = weights[k] * (position - positions_[k]);
  const auto term = [&](int k) { return weights[k] * differences_[k]; };
  if (degree % 2 == 0) {
    packed_ = term(0);
  } else {
    packed_ = term(0) + term(1);
  }
  for (int k = 1 + degree % 2; k < degree; k += 2) packed_ += term(k) + term(k + 1);
  for (Index j = 0, start = 0; j < order_; start += order_ - j, ++j) {
    std::copy_n(&packed_[start], order_ - j, &p(j, j));
  }
  mirror_lower(p);
}

}  // namespace sdrekit
