// The scales against which a Riccati iterate is judged and corrected.
#pragma once

#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/riccati/dense/iterate.hpp"

namespace sdrekit {

/// A defect is mere noise where the terms of a state vanish, as they may if Q does not weigh it, or
/// where huge products cancel. This sets the iterate's `floor` for such states, from quantities
/// that change with their units as the terms do. Nothing allocates after construction.
class ResidualFloor {
 public:
  /// In discrete time A and C are increments.
  struct Plant {
    const Operand &a, &f;
    const Vector& q_diagonal;
  };

  explicit ResidualFloor(Index n);

  /// Finds `scales`, for the closed loop C. `work` is n×n.
  void take_scales(const Plant& plant, const WeighedCandidate& iterate, In c, Out work);
  /// After `take_scales`: sets the floor, given the slowest rate of decay in C.
  void set_floor(const Plant& plant, double decay, WeighedCandidate& iterate, Out work);
  /// Raises it further, given the magnitudes of products that may cancel in each entry of the
  /// defect. It spoils them.
  void allow_for(Out products, WeighedCandidate& iterate);
  /// Whether P has shrunk so far since then that the floor could hide an error.
  [[nodiscard]] bool is_stale(const WeighedCandidate& iterate) const {
    return has_floor_ && (iterate.p.diagonal().array().abs() < least_scales_.array()).any();
  }
  void clear(WeighedCandidate& iterate);

  /// √|Pᵢᵢ|, or more where that is noise.
  [[nodiscard]] const Vector& scales() const { return scales_; }

 private:
  void allow_for_cancellation(const Plant& plant, WeighedCandidate& iterate, Out work);

  Scaling neighbours_;
  Vector scales_, borrowed_, reach_, sums_, least_scales_;
  bool has_floor_ = false;
};

}  // namespace sdrekit
