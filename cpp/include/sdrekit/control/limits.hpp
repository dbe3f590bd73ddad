// Limits on the input, and what they ask of integrators.
#pragma once

#include "sdrekit/control/policy.hpp"
#include "sdrekit/control/reference.hpp"
#include "sdrekit/dense/least_norm.hpp"

namespace sdrekit {

class Limits {
 public:
  /// Empty bounds are none.
  Limits(Vector lower, Vector upper, Index inputs);

  void apply(VectorOut input) {
    if (!exist()) return;
    demand_ = input;
    input = input.cwiseMax(lower_).cwiseMin(upper_);
    excess_ = demand_ - input;
  }

  [[nodiscard]] bool exist() const { return lower_.size() > 0; }
  /// The last input before the limits, and what they cut off.
  [[nodiscard]] const Vector& demand() const { return demand_; }
  [[nodiscard]] const Vector& excess() const { return excess_; }
  [[nodiscard]] Vector nearest_to_zero() const;

 private:
  Vector lower_, upper_, demand_, excess_;
};

/// Back-calculation (Åström and Rundqwist 1989): ξ̇ gains K_ξ⁺·excess/T, with T the loop's own
/// integral time. Nothing allocates after construction.
class AntiWindup {
 public:
  AntiWindup(Index states, Index inputs, Index integrators);

  /// `input_scales` are √Rⱼⱼ. False if the policy's gain has no value for some state.
  bool add_rate(Policy& policy, const TargetSpec& target, VectorIn state_scales,
                VectorIn input_scales, VectorIn excess, double step_length, VectorOut rate);

 private:
  LeastNorm least_norm_;
  Matrix integral_gain_;
  Vector unit_, weighed_excess_, projected_;
};

}  // namespace sdrekit
