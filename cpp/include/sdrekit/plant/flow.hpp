// Follows a differential equation from one sample to the next, with error control.
#pragma once

#include <functional>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// The Runge–Kutta pair 5(4) of Dormand and Prince. Nothing allocates after construction.
class Flow {
 public:
  using Rate = std::function<void(double time, VectorIn y, VectorOut slope)>;

  Flow(Index order, double tolerance, Rate rate);

  /// An entry's error is relative to itself or, where it is small, to the whole state max pᵢ|yᵢ|,
  /// which counts as at least `least_whole`. An entry after those that have `scales` p is a cost.
  /// False at the cap on steps or after an overflow, with y as far as it came.
  bool advance(VectorOut y, double time, double length, VectorIn scales, double least_whole);

  /// Drops the step length that was kept from the last call.
  void forget() {
    step_ = kInfinity;
    taken_ = 0.0;
  }

 private:
  void take_stages(VectorIn y, double time, double step);
  [[nodiscard]] double relative_error(VectorIn y, VectorIn scales, double least_whole) const;

  Rate rate_;
  Matrix slopes_;
  Vector next_, error_;
  double tolerance_, step_ = kInfinity, taken_ = 0.0;
};

}  // namespace sdrekit
