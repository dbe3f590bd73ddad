#include "sdrekit/plant/flow.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/pulse.hpp"

namespace sdrekit {
namespace {

constexpr int kMaxFlowSteps = 200'000;
// A step this much shorter than the sample is taken whatever its error, to pass a jump of the rate.
constexpr double kShortestFlowStep = 1e-10;
constexpr double kSmallEntry = 1e-3;

constexpr std::array<double, 7> kStageTimes{0.0, 0.2, 0.3, 0.8, 8.0 / 9, 1.0, 1.0};
constexpr std::array<std::array<double, 6>, 7> kStageWeights{{
    {},
    {0.2},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0.0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
}};
constexpr std::array<double, 7> kErrorWeights{
    71.0 / 57600, 0.0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40};

}  // namespace

Flow::Flow(Index order, double tolerance, Rate rate)
    : rate_(std::move(rate)),
      slopes_(order, kStages),
      next_(order),
      error_(order),
      sizes_(Vector::Zero(order)),
      tolerance_(tolerance) {}

bool Flow::advance(VectorOut y, double time, double length, VectorIn scales, double least_whole) {
  rate_(time, y, slopes_.col(0));
  foresee(y, slopes_.col(0), length, sizes_);
  double done = 0.0;
  for (int count = 1; count <= kMaxFlowSteps; ++count) {
    const double step = fit_step(step_, done, length);
    const bool is_last = step == length - done;
    const bool is_shortest = step <= 1.1 * kShortestFlowStep * length;
    double error = kInfinity;
    try {
      // A step that is too long may leave the plant's domain, and an untried one by any distance.
      const Probe trial = step > 1.1 * taken_ ? Probe::far : Probe::near;
      const ProbeScope scope(is_shortest ? Probe::none : trial);
      take_stages(y, time + done, step, slopes_, next_, error_);
      error = relative_error(y, scales, least_whole);
    } catch (const NonFiniteError&) {
      if (is_shortest) throw;
    }
    if (is_shortest && error == kInfinity) return false;
    const double factor = std::clamp(0.9 * std::pow(error, -0.2), 0.1, 5.0);
    const bool is_taken = error <= 1.0 || is_shortest;
    // A short remainder says nothing against the step before it.
    const double least = is_taken && is_last ? std::min(step_, length) : 0.0;
    step_ = std::max({factor * step, least, kShortestFlowStep * length});
    if (count % 64 == 0) pulse();
    taken_ = is_taken ? step : 0.0;
    if (!is_taken) continue;
    y = next_;
    if (is_last) return true;
    slopes_.col(0) = slopes_.col(kStages - 1);
    done += step;
  }
  return false;
}

double Flow::fit_step(double wanted, double done, double length) {
  return 1.05 * wanted >= length - done ? length - done : wanted;
}

void Flow::find_rate(double time, VectorIn y, VectorOut slope) {
  if (!all_finite(y)) throw NonFiniteError("the state overflows between two samples");
  rate_(time, y, slope);
}

void Flow::take_stages(VectorIn y, double time, double step, Matrix& slopes, Vector& next,
                       Vector& error) {
  for (int stage = 1; stage < kStages; ++stage) {
    for (Index i = 0; i < y.size(); ++i) {
      double sum = 0.0;
      for (int k = 0; k < stage; ++k) sum += kStageWeights[stage][k] * slopes(i, k);
      next[i] = y[i] + step * sum;
    }
    find_rate(time + kStageTimes[stage] * step, next, slopes.col(stage));
  }
  for (Index i = 0; i < y.size(); ++i) {
    double sum = 0.0;
    for (int k = 0; k < kStages; ++k) sum += kErrorWeights[k] * slopes(i, k);
    error[i] = std::abs(step * sum);
  }
}

double Flow::relative_error(VectorIn y, VectorIn scales, double least_whole) const {
  if (!all_finite(error_)) return kInfinity;
  double whole = least_whole, worst = 0.0;
  for (Index i = 0; i < scales.size(); ++i) {
    whole = std::max(whole, scales[i] * std::max({std::abs(y[i]), std::abs(next_[i]), sizes_[i]}));
  }
  const double small = kSmallEntry * whole;
  // A cost is that of the error, however far the target is. Only the state's round-off excuses it.
  const double least_error = std::min(small, 10.0 * kEpsilon * whole / tolerance_);
  for (Index i = 0; i < y.size(); ++i) {
    const double floor = i >= scales.size() ? least_error * least_error
                         : scales[i] > 0.0  ? small / scales[i]
                                            : 0.0;
    const double size = std::max({std::abs(y[i]), std::abs(next_[i]), sizes_[i], floor, 1e-290});
    worst = std::max(worst, std::min(error_[i] / size, 1e10));
  }
  return worst / tolerance_;
}

}  // namespace sdrekit
