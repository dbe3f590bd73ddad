// Regulation about a target other than the origin.
#pragma once

#include "sdrekit/control/equilibrium.hpp"

namespace sdrekit {

/// The target state is lift·r(t) + free·y, with y and the feed-forward input chosen to make it an
/// equilibrium. For a set-point, lift = I and `free` has no columns.
struct TargetSpec {
  FunctionPtr reference;  ///< r, a column, as a function of the 1-vector (t)
  Matrix lift, free;
  Matrix integrated;       ///< C in ξ̇ = C(x − target); no rows without integral action
  Matrix integral_weight;  ///< the weight on ξ
};

/// The plant in the coordinates z = (x − target, ξ) and v = u − feed-forward.
///
/// Its A is exact, equals the Jacobian at the target, and is the plant's own A(x) when the target
/// is the origin. B, Q and R are taken at the true state.
class Target {
 public:
  Target(const Plant& plant, TargetSpec spec);
  Target(const Target&) = delete;
  Target& operator=(const Target&) = delete;
  ~Target() = default;

  /// Throws FunctionError if a constant reference admits no equilibrium.
  void move_to(double time);

  /// Its functions refer to this object.
  [[nodiscard]] Plant error_plant() const;

  [[nodiscard]] const Vector& state() const { return rest_.state(); }
  [[nodiscard]] const Vector& feed_forward() const { return rest_.input(); }
  [[nodiscard]] const Vector& sizes() const { return rest_.sizes(); }
  [[nodiscard]] const TargetSpec& spec() const { return spec_; }

 private:
  Plant plant_;
  TargetSpec spec_;
  Equilibrium rest_;
  Vector reference_, next_reference_, start_;
  bool placed_ = false;
};

}  // namespace sdrekit
