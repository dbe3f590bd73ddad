// The rate of a trajectory, which may have corners, jumps and ends.
#pragma once

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

/// The path is a column, and a function of the 1-vector (t). At a corner the rate is
/// that of the time to come, and a jump has no rate.
class TimeDerivative {
 public:
  explicit TimeDerivative(FunctionPtr path);

  void sample(const Point& at, Out value, Out noise);

 private:
  void take_one_side(const Point& at, double step, Out value, Out noise);

  FunctionPtr path_;
  Vector now_, near_, far_, time_;
};

}  // namespace sdrekit
