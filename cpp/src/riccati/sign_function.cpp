#include "sdrekit/riccati/sign_function.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr Index kMaxPoles = 1024;
// The range of the poles exceeds that of the eigenvalues by these factors, to allow for drift.
constexpr double kRoomBelow = 2.0, kRoomAbove = 1.5;
// An eigenvalue below this fraction of the largest cannot be told from zero.
constexpr double kSmallestRatio = 1e-14;
constexpr double kCloserPoles = 0.8;

}  // namespace

SignFunction::SignFunction(const SparseEquation& equation, Index states, double memory_limit,
                           int threads)
    : equation_(equation),
      resolvents_(states, memory_limit, threads),
      sizes_(Vector::Ones(states)),
      work_(2 * states) {}

bool SignFunction::start(double error) {
  resolvents_.reset();
  resolvents_.load(equation_.a, equation_.g, equation_.q, equation_.mass);
  step_ = 9.87 / std::log(4.0 / error);  // the error is 4·exp(−π²/step)
  high_ = kRoomAbove * estimate_fastest_rate(equation_);
  low_ = estimate_smallest_eigenvalue() / kRoomBelow;
  if (!place_poles()) return false;
  find_sizes();
  return true;
}

void SignFunction::update() {
  resolvents_.load(equation_.a, equation_.g, equation_.q, equation_.mass);
  resolvents_.factor(rule_.poles);
}

bool SignFunction::refine() {
  const double largest = estimate_fastest_rate(equation_);
  const bool is_above = largest > high_;
  if (is_above) high_ = kRoomAbove * largest;
  const double smallest = estimate_smallest_eigenvalue();
  if (!(smallest >= low_)) {
    low_ = smallest / kRoomBelow;
  } else if (!is_above) {
    step_ *= kCloserPoles;
  }
  return place_poles();
}

bool SignFunction::place_poles() {
  if (!(low_ > kSmallestRatio * high_)) return false;
  rule_ = make_sign_rule(low_, high_, step_, Resolvents::kGroup);
  if (rule_.poles.size() > kMaxPoles) return false;
  resolvents_.factor(rule_.poles);
  return true;
}

/// By the growth under Im (H − iω)⁻¹/ω = (H² + ω²)⁻¹, at ever smaller ω. It spoils the factors.
double SignFunction::estimate_smallest_eigenvalue() {
  constexpr int kRounds = 6;
  const Index n = sizes_.size();
  Vector v = generic_vector(work_.size()), weights = Vector::Zero(Resolvents::kGroup);
  for (int level = 0; level < 8; ++level) {
    const double omega = 1e-3 * high_ * std::pow(0.03, level);
    resolvents_.factor(Vector::Constant(Resolvents::kGroup, omega));
    weights[0] = omega;
    double growth = 1.0;  // about ω²/(λ² + ω²)
    for (int round = 0; round < kRounds; ++round) {
      equation_.mass.multiply(v.head(n));
      resolvents_.sum_imaginary_parts(weights, v, work_);
      equation_.mass.multiply_transposed(work_.tail(n));
      const double length = frobenius(work_);
      v = work_ / length;
      if (round >= kRounds - 2) growth *= std::sqrt(length);
    }
    if (growth < 0.1) return omega / std::sqrt(growth);
    if (!all_finite(v)) break;
  }
  return 0.0;
}

/// pᵢ² is the energy of λᵢ after an impulse of √Qⱼⱼ in every costate. That follows the flow of the
/// plant, as P does. A state that the cost never sees is sized by the inputs' reach instead.
void SignFunction::find_sizes() {
  const Index n = sizes_.size();
  Vector impulse = Vector::Zero(2 * n), reach(2 * n);
  for_each_entry(equation_.q, [&](Index i, Index j, double value) {
    if (i == j) impulse[n + i] = std::sqrt(std::abs(value));
  });
  resolvents_.sum_squares(rule_.weights, impulse, work_);
  impulse.setZero();
  for_each_entry(equation_.g, [&](Index i, Index j, double value) {
    if (i == j) impulse[i] = std::sqrt(value);
  });
  resolvents_.sum_squares(rule_.weights, impulse, reach);

  constexpr double kUnderflow = 1e-280;
  double least = kInfinity, strongest = 0.0;
  for (Index i = 0; i < n; ++i) {
    const double seen = work_[n + i] * std::pow(equation_.mass.weight(i), 2);
    sizes_[i] =
        std::sqrt(seen > kUnderflow ? seen : (reach[i] > kUnderflow ? 1.0 / reach[i] : 0.0));
    if (sizes_[i] > 0.0) least = std::min(least, sizes_[i]);
    strongest = std::max(strongest, sizes_[i] * std::sqrt(reach[i]));
  }
  for (double& size : sizes_) size = size > 0.0 ? size : (least < kInfinity ? least : 1.0);
  headroom_ = strongest > 0.0 ? 1.0 / strongest : 1.0;
}

bool SignFunction::raise_sizes(double factor) {
  if (headroom_ < 3.0) return false;
  factor = std::min(factor, headroom_);
  sizes_ *= factor;
  headroom_ /= factor;
  return true;
}

void SignFunction::project(VectorIn z, VectorOut w) {
  const Index n = sizes_.size();
  for (Index i = 0; i < n; ++i) {
    work_[i] = z[i] / sizes_[i];
    work_[n + i] = z[n + i] * sizes_[i];
  }
  equation_.mass.multiply(work_.head(n));
  resolvents_.sum_real_parts(rule_.weights, work_, w);
  equation_.mass.multiply_transposed(w.tail(n));
  for (Index i = 0; i < n; ++i) {
    w[i] = 0.5 * (z[i] + w[i] * sizes_[i]);
    w[n + i] = 0.5 * (z[n + i] + w[n + i] / sizes_[i]);
  }
}

double SignFunction::noise() const { return kEpsilon * std::max(100.0, 0.1 * high_ / low_); }

}  // namespace sdrekit
