// The scales against which a Riccati iterate is judged and corrected.
#pragma once

#include "sdrekit/riccati/iterate.hpp"
#include "sdrekit/riccati/state_sizes.hpp"

namespace sdrekit {

/// A defect is mere noise where the terms of a state vanish, as they may if Q does not weigh it, or
/// where huge products cancel. This sets the iterate's `floor` for such states, from quantities
/// that change with their units as the terms do. Nothing allocates after construction.
class Gauge {
 public:
  explicit Gauge(Index n);

  /// Finds `sizes`, for the closed loop C. `work` is n×n.
  void take_sizes(const Coefficients& coefficients, const Iterate& iterate, In c, Out work);
  /// After `take_sizes`: sets the floor, given the slowest rate of decay in C.
  void set_floor(const Coefficients& coefficients, double decay, Iterate& iterate, Out work);
  /// Whether P has shrunk so far since then that the floor could hide an error.
  [[nodiscard]] bool is_stale(const Iterate& iterate) const {
    return has_floor_ && (iterate.p.diagonal().array().abs() < least_sizes_.array()).any();
  }
  void clear(Iterate& iterate);

  /// √|Pᵢᵢ|, or more where that is noise.
  [[nodiscard]] const Vector& sizes() const { return sizes_; }

 private:
  void allow_for_cancellation(const Coefficients& coefficients, Iterate& iterate, Out work);

  StateSizes neighbours_;
  Vector sizes_, borrowed_, reach_, sums_, least_sizes_;
  bool has_floor_ = false;
};

}  // namespace sdrekit
