// The rate of a trajectory, which may have corners, jumps and ends.
#pragma once

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

/// Both this and the path are columns, and functions of the 1-vector (t). At a corner the rate is
/// that of the time to come, and a jump has no rate.
class TimeDerivative final : public MatrixFunction {
 public:
  explicit TimeDerivative(FunctionPtr path);

  void sample(const Point& at, Out value, Out noise) override;

 private:
  void fill(const Point& at, Out value) override { sample(at, value, unused_noise_); }
  void take_one_side(const Point& at, double step, Out value, Out noise);

  FunctionPtr path_;
  Vector unused_noise_, now_, near_, far_, time_;
};

}  // namespace sdrekit
