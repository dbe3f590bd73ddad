#include "sdrekit/riccati/dense/extrapolator.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/packets.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// A further term, or another parameter, must cut the error of the last prediction to this fraction.
constexpr double kUsefulTerm = 0.9;
// A drift that grows this much in one step says nothing of the direction.
constexpr double kJump = 4.0;

}  // namespace

Extrapolator::Extrapolator(Index n)
    : points_(n * (n + 1) / 2, kPoints), spoilt_(n), image_(n), probe_(n), weights_(n) {
  for (Parameter& parameter : parameters_) parameter.differences.resize(n, kPoints);
}

void Extrapolator::clear() {
  for (Parameter& parameter : parameters_) {
    parameter.now = 0.0;
    parameter.count = 0;
  }
  drift_ = 0.0;
}

void Extrapolator::advance(double drift) {
  has_jumped_ = !(drift > 0.0 && drift <= kJump * drift_);
  drift_ = drift;
  parameters_[0].now += 1.0;
  parameters_[1].now += std::sqrt(drift);
  parameters_[2].now += drift;
}

void Extrapolator::Parameter::push(VectorOut image, const Vector& weights) {
  if (!(now > positions[0])) count = 0;
  // Differences beyond the next useful one are not kept up.
  const int known = count == 0 ? 0 : std::min({count, degree + 2, kPoints});
  degree = 0;
  error = kInfinity;
  double span = 1.0;
  for (int k = 0; k < known; ++k) {
    // f[t, t₀..t_k] = (f[t, t₀..t_k−1] − f[t₀..t_k]) / (t − t_k)
    const double gap = now - positions[k], inverse = 1.0 / gap;
    double squares = 0.0;
    for (Index i = 0; i < image.size(); ++i) {
      const double before = std::exchange(differences(i, k), image[i]);
      image[i] = (image[i] - before) * inverse;
      squares += image[i] * weights[i] * (image[i] * weights[i]);
    }
    span *= gap;
    const double own = span * std::sqrt(squares);  // of the prediction of degree k
    if (!(own < kUsefulTerm * error)) continue;
    degree = k + 1 == known ? std::min(k + 1, kPoints - 1) : k;
    error = own;
  }
  if (known < kPoints) differences.col(known) = image;
  count = std::min(known + 1, kPoints);
  std::copy_backward(positions.begin(), positions.end() - 1, positions.end());
  positions[0] = now;
}

void Extrapolator::push(In p) {
  const Index n = p.rows();
  newest_ = (newest_ + kPoints - 1) % kPoints;
  if (empty()) {
    take_probe(p, weights_, probe_);
    invert_scales(weights_);
  }
  for (Index j = 0, start = 0; j < n; start += n - j, ++j) {
    std::copy_n(&p.coeffRef(j, j), n - j, &points_(start, newest_));
    image_[j] = p.col(j).dot(probe_);
  }
  for (Parameter& parameter : parameters_) parameter.push(spoilt_ = image_, weights_);
}

void Extrapolator::predict(Out p) {
  const Parameter* best = parameters_.data();
  for (const Parameter& parameter : parameters_) {
    if (!has_jumped_ && parameter.error < kUsefulTerm * best->error) best = &parameter;
  }
  // Lagrange's form.
  std::array<double, kPoints> weights{};
  for (int k = 0; k <= best->degree; ++k) {
    weights[k] = 1.0;
    for (int j = 0; j <= best->degree; ++j) {
      if (j == k) continue;
      weights[k] *= (best->now - best->positions[j]) / (best->positions[k] - best->positions[j]);
    }
  }
  combine(weights, best->degree, p);
}

void Extrapolator::copy_last(Out p) const { combine({1.0}, 0, p); }

/// In one pass, since large matrices are not in the cache. Terms beyond the degree have no weight.
void Extrapolator::combine(std::array<double, kPoints> weights, int degree, Out p) const {
  std::array<const double*, kPoints> terms;
  for (int k = 0; k < kPoints; ++k) terms[k] = point(std::min(k, degree)).data();
  const Index n = p.rows();
  for (Index j = 0, start = 0; j < n; start += n - j, ++j) {
    double* column = &p(j, j);
    Index i = 0;
    for (; i + kLanes<double> <= n - j; i += kLanes<double>) {
      Packet<double> sum = repeat(0.0);
      for (int k = 0; k < kPoints; ++k) {
        sum = simd::pmadd(repeat(weights[k]), load_packet(terms[k] + start + i), sum);
      }
      simd::pstoreu(column + i, sum);
    }
    for (; i < n - j; ++i) {
      double sum = 0.0;
      for (int k = 0; k < kPoints; ++k) sum += weights[k] * terms[k][start + i];
      column[i] = sum;
    }
  }
  mirror_lower(p);
}

}  // namespace sdrekit
