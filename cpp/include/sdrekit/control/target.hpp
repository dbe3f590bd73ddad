// Regulation about a target other than the origin.
#pragma once

#include "sdrekit/control/plant.hpp"
#include "sdrekit/dense/factor.hpp"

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
  [[nodiscard]] Plant error_plant();

  [[nodiscard]] const Vector& state() const { return state_; }
  [[nodiscard]] const Vector& feed_forward() const { return input_; }
  [[nodiscard]] const TargetSpec& spec() const { return spec_; }

 private:
  void find_equilibrium();
  double place(VectorIn unknowns);
  bool find_newton_step();
  void linearise();
  void fill_error_a(VectorIn z, Out a);
  const Vector& true_state(VectorIn z);

  Plant plant_;
  TargetSpec spec_;
  Dynamics dynamics_;
  CallableMatrix held_rate_;  // ẋ with u held at the feed-forward input
  Inverter inverter_;
  Vector reference_, next_reference_, state_, input_, rate_, point_, defect_;
  Vector unknowns_, trial_, step_, column_scale_, projected_;
  Matrix jacobian_, correction_, search_, normal_;
  bool placed_ = false;
};

}  // namespace sdrekit
