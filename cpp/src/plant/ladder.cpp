#include "sdrekit/plant/ladder.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

constexpr double kAgreement = 1e-6;
// An extrapolation counts only once the change that it extends is this small a part of the slope.
constexpr double kAsymptotic = 0.05;
// The same for the first and the second difference, where second derivatives are to be taken.
constexpr double kAsymptoticCurvature = 1e-4;
// A slope that still shrinks with the step after so many rungs is zero.
constexpr int kVanishingRungs = 22;
// One-sided slopes that differ by more than this fraction may be a kink.
constexpr double kKink = 1e-2;
constexpr double kSmoothRatio = 1.0 / (Ladder::kRatio * Ladder::kRatio);

}  // namespace

void Ladder::descend(const Rung& rung) {
  const double central = (rung.ahead - rung.behind) / (2.0 * rung.step);
  const double even = rung.ahead + rung.behind, change = central - central_;
  const double noise = (rung.noise + rung.hidden_noise) / rung.step;
  const double kink = std::abs(even - even_) / (rung.earlier_step - rung.step);
  central_ = central;
  even_ = even;
  reach_ = std::max(reach_, std::abs(central));
  if (rungs_++ == 0 || exhausted_) return;

  // Aitken's limit where the changes shrink at a rate of their own, else Richardson's.
  const bool first = rungs_ == 2, significant = std::abs(change) > 100.0 * noise;
  const double ratio = significant && change_ != 0.0 ? change / change_ : 0.0;
  const double rate = ratio > 0.0 && ratio < 0.5 ? ratio : kSmoothRatio;
  const double value = central + change * rate / (1.0 - rate), size = std::abs(value);
  const double gap = std::abs(first ? change : value - last_value_);
  const Estimate estimate{value,
                          gap + noise,
                          rung.noise / rung.step,
                          std::abs(rung.ahead) + std::abs(rung.behind),
                          rung.earlier_step,
                          first,
                          std::abs(change) <= 0.3 * kAgreement * size + noise,
                          ratio < 2.0 * kSmoothRatio};
  last_value_ = value;
  curved_ |= first && significant;
  look_for_power_law(change, ratio, rung.step);
  const bool kinked = looks_kinked(kink, estimate, noise);
  const double asymptotic = demand_ == Demand::curvature ? kAsymptoticCurvature : kAsymptotic;
  const bool agrees =
      !kinked && gap <= kAgreement * size + noise && std::abs(change) <= asymptotic * size + noise;
  const bool vanishes = rungs_ >= kVanishingRungs && ratio > 0.0 && ratio < 0.9 &&
                        size < std::abs(change) / (1.0 - ratio);

  const std::optional<Estimate> before = std::exchange(agreed_, std::nullopt);
  if (!settled_ && vanishes) {
    exhausted_ = true;
    if (has_fair_value()) return;  // round-off has swallowed a term
    best_ = {0.0, std::abs(central)};
    settled_ = true;
    curved_ = false;  // a pure power has no scale
    step_ = kInfinity;
  } else if (!settled_ && is_nonsmooth() && noise > kAgreement * reach_) {
    exhausted_ = true;
  } else if (agrees) {
    if (demand_ == Demand::thorough) agreed_ = estimate;
    if (before) meet_plateau(*before);
    if (before || demand_ != Demand::thorough) meet_plateau(estimate);
  } else if (!settled_ && (best_.error == kInfinity ||
                           2.0 * estimate.error * std::abs(best_.value) < best_.error * size)) {
    take_new(estimate);
  }
}

/// `kink` is the gap between the one-sided slopes. For a smooth function it shrinks with the step.
bool Ladder::looks_kinked(double kink, const Estimate& estimate, double noise) {
  const double before = std::exchange(kink_, kink);
  const bool kinked = kink > kKink * std::abs(estimate.value) + 2.0 * noise && kink > 0.3 * before;
  steady_kinks_ = kinked && std::abs(kink - before) < 0.02 * kink ? steady_kinks_ + 1 : 0;
  if (steady_kinks_ >= 2) {
    has_kink_ = true;
    reach_ = std::max(reach_, kink);
  }
  if (demand_ != Demand::curvature) return kinked;
  return estimate.is_first ||
         std::abs(kRatio * kink - before) > kAsymptoticCurvature * before + 4.0 * noise;
}

void Ladder::look_for_power_law(double change, double ratio, double step) {
  const bool repeats = ratio > 0.0 && std::abs(ratio - ratio_) < 0.02 * ratio;
  equal_ratios_ = repeats ? equal_ratios_ + 1 : 1;
  if (repeats) {
    // Differences that grow without end are a jump, or an infinite slope.
    if (ratio > 1.0) jump_ = std::max(jump_, std::abs(change) * step);
    if (std::abs(ratio * kRatio - 1.0) < 0.02) bent_at_ = step;
    const double power = std::log(ratio) / std::log(kRatio);
    // Round-off grows as the first power too, and may keep to it for a rung or two by chance.
    const bool may_be_chance = settled_ && std::round(power) == 1.0 && equal_ratios_ < 4;
    if (std::abs(power - std::round(power)) < 0.01 && !may_be_chance) {
      evidence_ = std::max({evidence_, std::abs(change), std::abs(change_ / ratio_)});
    }
  }
  change_ = change;
  ratio_ = ratio;
}

void Ladder::meet_plateau(const Estimate& estimate) {
  const double jump = std::abs(estimate.value - best_.value);
  const bool agrees = jump <= 4.0 * (best_.error + estimate.error);
  if (settled_ && agrees) {
    if (estimate.error < best_.error) best_ = estimate;
  } else if (agrees && has_fair_value() && estimate.error > 10.0 * best_.error) {
    exhausted_ = true;  // they agree only because round-off has grown
    return;
  } else if (agrees || evidence_ >= 1e-5 * jump || (!settled_ && !has_fair_value())) {
    abrupt_ = best_.error < kInfinity && evidence_ == 0.0 && estimate.error < 1e-9 * best_.error;
    settled_ = true;
    step_is_final_ = false;
    take_new(estimate);
  } else {
    exhausted_ = !settled_;  // round-off has swallowed a term
    return;
  }
  evidence_ = 0.0;
  const bool serves = estimate.is_quick || demand_ == Demand::curvature;
  if (!step_is_final_ && serves && estimate.is_smooth) step_ = estimate.earlier_step;
  step_is_final_ |= serves || !estimate.is_smooth;
}

void Ladder::take_new(const Estimate& estimate) {
  best_ = estimate;
  step_ =
      estimate.earlier_step * (estimate.is_first || demand_ == Demand::curvature ? 1.0 : kRatio);
}

bool Ladder::has_fair_value() const { return best_.error <= 1e-2 * std::abs(best_.value); }

}  // namespace sdrekit
