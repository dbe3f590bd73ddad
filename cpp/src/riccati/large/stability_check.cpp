#include <algorithm>
#include <cmath>

#include "sdrekit/riccati/large/adi.hpp"
#include "sdrekit/riccati/large/low_rank.hpp"

namespace sdrekit {
namespace {

// The generic vector has a part of about 1 along any mode. What is left of it counts as nothing
// below the first, and a drift of the loop may add the second.
constexpr double kProbeResidual = 3e-3, kProbeDrift = 0.03;
// After this growth, it lies along the unstable modes.
constexpr double kProbeGrowth = 1e10;
constexpr int kLowPasses = 4;
// Factors may be as stale as this. The residual must fall further to make up for it.
constexpr double kProbeStaleness = 0.03;

}  // namespace

Evidence StabilityCheck::check(ScaledPlant& plant, In gain, int most_steps) {
  growing_.resize(0, 0);
  const bool is_game = plant.signs().minCoeff() < 0.0;
  const bool is_real = !is_game && plant.is_self_adjoint();
  double drift = kInfinity;
  if (margin_ > 0.0 && was_real_ == is_real) {
    // Only a mode that the gain hardly moves can cross the axis unnoticed by the residual.
    drift = plant.travelled() - checked_at_;
    if (!is_real) {
      drift += frobenius(gain - gain_) * frobenius(plant.inputs()) +
               frobenius(gain_) * frobenius(plant.inputs() - inputs_);
    }
    if (drift < margin_) return Evidence::numerical;
  }
  margin_ = 0.0;
  // For a stable A, the only semidefinite solution is the stabilising one.
  double decay = 0.0;
  if (!is_game && !(is_real && needed_probe_)) {
    decay = comparison_.bound_decay(plant.equation().a, plant.equation().mass,
                                    plant.scales().cwiseInverse());
  }
  needed_probe_ = decay == 0.0;
  if (!needed_probe_) {
    slowest_decay_ = decay;
    margin_ = is_real ? decay : 0.0;
  } else if (!probe(plant, gain, is_real, is_real ? drift : kInfinity, most_steps)) {
    return Evidence::none;
  }
  checked_at_ = plant.travelled();
  was_real_ = is_real;
  gain_ = gain;
  inputs_ = plant.inputs();
  return Evidence::numerical;
}

/// A step of ADI multiplies the part along a pole λ by (λ + σ̄)/(λ − σ), which shrinks it only if λ
/// is stable. So a generic vector that dies out has no part along an unstable mode.
bool StabilityCheck::probe(ScaledPlant& plant, In gain, bool is_real, double fastest,
                           int most_steps) {
  // No entry is small, so that no mode of a single state is missed.
  Vector generic = generic_vector(gain.rows());
  generic += generic.cwiseSign();
  const Vector weights = Vector::Ones(gain.rows());
  Adi adi(plant, generic, gain, Vector::Zero(gain.cols()), kProbeStaleness);
  Convergence convergence(most_steps);
  double energy = 0.0, delay = 0.0;
  // A low-pass filter removes the fast modes at once, and shrinks no real pole between 0 and 2σ.
  if (fastest < plant.fastest_rate()) {
    const Index place = plant.nearest_to(std::max(3.0 * fastest, 10.0 * slowest_decay_));
    const double shift = plant.inverses().shift(place).real();
    const int passes = 2.0 * shift >= fastest ? kLowPasses : 0;
    for (int pass = 0; pass < passes; ++pass) adi.pass_low(place);
    delay = passes / shift;
  }
  for (double left = frobenius(adi.residual()); left > kProbeResidual * adi.surviving_share();) {
    if (!convergence.goes_on(std::pow(left / kProbeResidual, 2)) || adi.step(weights).failed())
      return false;
    energy += adi.columns().squaredNorm();
    convergence.record(left * left, adi.columns().squaredNorm());
    left = frobenius(adi.residual());
    if (left > kProbeGrowth * generic.norm()) {
      growing_ = adi.residual() / left;
      slowest_decay_ = adi.shifts().back().real();
      return false;
    }
  }
  slowest_decay_ = convergence.slowest_decay();
  // A real pole at −μ would have kept exp(−μ·delay) of its part. Other poles may move much further
  // than the loop does, and the bound for them follows from its largest response.
  for (const Complex shift : adi.shifts())
    delay += (shift.imag() == 0.0 ? 2.0 : 4.0) * (1.0 / shift).real();
  margin_ = is_real ? 2.0 / delay : kProbeDrift * std::sqrt(0.5 * slowest_decay_ / energy);
  return true;
}

}  // namespace sdrekit
