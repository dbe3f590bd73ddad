#include "sdrekit/plant/time_derivative.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

constexpr int kShortenings = 6;
// A slope that changes less than this within two steps is right to about its square.
constexpr double kSteadySlope = 1e-3;

}  // namespace

TimeDerivative::TimeDerivative(FunctionPtr path)
    : path_(std::move(path)),
      now_(path_->rows()),
      near_(now_.size()),
      far_(now_.size()),
      time_(1) {}

void TimeDerivative::sample(const Point& at, Out value, Out noise) {
  noise.setZero();
  if (path_->exact_derivative(at, 0, value)) return;
  path_->evaluate(at, now_);
  const ProbeScope scope(Probe::far);
  Differences& differences = path_->differences(at);
  try {
    differences.derivative(at.x, 0, value);
    differences.copy_errors(noise);
    if (differences.is_smooth()) return;
  } catch (const NonFiniteError&) {  // NOLINT(bugprone-empty-catch): the path ends here
  }
  value.setZero();
  noise.setConstant(kInfinity);
  double step = 1e-2 * differences.step(0);
  for (int round = 0; round < kShortenings; ++round, step *= 1e-2) {
    for (const double side : {1.0, -1.0}) {
      take_one_side(at, side * std::max(step, 1e-8 * std::abs(at.x[0])), value, noise);
    }
    if ((noise.array() <= kSteadySlope * value.array().abs()).all()) return;
  }
}

/// Replaces the entries that are not yet steady, where this side is steadier.
void TimeDerivative::take_one_side(const Point& at, double step, Out value, Out noise) {
  try {
    path_->evaluate({time_.setConstant(at.x[0] + step), at.conditions}, near_);
    path_->evaluate({time_.setConstant(at.x[0] + 2.0 * step), at.conditions}, far_);
  } catch (const NonFiniteError&) {
    return;
  }
  for (Index i = 0; i < now_.size(); ++i) {
    const double first = (near_[i] - now_[i]) / step, second = (far_[i] - near_[i]) / step;
    const double change = std::abs(second - first);
    if (noise(i, 0) <= std::max(change, kSteadySlope * std::abs(value(i, 0)))) continue;
    value(i, 0) = 1.5 * first - 0.5 * second;
    noise(i, 0) = change;
  }
}

}  // namespace sdrekit
