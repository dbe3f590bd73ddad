// Regulation about a target other than the origin.
#pragma once

#include "sdrekit/control/equilibrium.hpp"
#include "sdrekit/plant/time_derivative.hpp"

namespace sdrekit {

/// The target state is lift·r(t) + free·y, with y and the feed-forward input chosen to make it an
/// equilibrium. For a set-point, lift = I and `free` has no columns.
struct TargetSpec {
  FunctionPtr reference;  ///< r, a column, as a function of the 1-vector (t)
  Matrix lift, free;
  Matrix integrated;       ///< C in ξ̇ = C(x − target); no rows without integral action
  Matrix integral_weight;  ///< the weight on ξ

  /// r(t) is the whole state, and the feed-forward input gives it its rate.
  bool is_trajectory = false;
  FunctionPtr feed_forward = nullptr;  ///< of (t), for a trajectory; null to find it from the plant
  std::vector<Index> angles{};         ///< the states whose error wraps to (−π, π]
  bool is_volatile = false;  ///< the plant may change unannounced, which moves the equilibrium
  bool is_lenient = false;   ///< a state that no input holds is reported, not refused
  std::string advice{};      ///< ends the message about such a state
};

/// The state to reach at each time, and the input that keeps the plant there. A map's rate is its
/// increment.
class Target {
 public:
  Target(const Plant& plant, TargetSpec spec);
  Target(const Target&) = delete;
  Target& operator=(const Target&) = delete;
  ~Target() = default;

  /// Throws FunctionError if a constant reference admits no equilibrium.
  void move_to(double time);

  /// Whether it may differ from one time to another.
  [[nodiscard]] bool moves() const;

  /// error ← x − state, with its angles wrapped.
  void measure(VectorIn x, double time, VectorOut error);

  /// Its functions refer to this object.
  [[nodiscard]] Plant error_plant() const;

  [[nodiscard]] const Vector& state() const { return rest_.state(); }
  [[nodiscard]] const Vector& feed_forward() const { return rest_.input(); }
  [[nodiscard]] const Vector& sizes() const { return rest_.sizes(); }
  [[nodiscard]] const TargetSpec& spec() const { return spec_; }

 private:
  /// The shifted form and the anti-windup need the Jacobian and the sizes at the target.
  [[nodiscard]] bool needs_survey() const { return !plant_.about || spec_.integrated.rows() > 0; }
  void find_rest(double time);
  void follow_trajectory(const Point& now);
  void find_increment(const Point& now);
  [[nodiscard]] std::string describe_miss(double time) const;
  void check_period(VectorIn x, double time, Index angle, double error);

  Plant plant_;
  TargetSpec spec_;
  Equilibrium rest_;
  Dynamics dynamics_;
  std::unique_ptr<TimeDerivative> slope_;
  ParameterWatch parameters_;
  Vector reference_, next_reference_, input_;
  Vector start_, rate_, allowance_, peak_terms_, point_;
  std::vector<bool> has_wrapped_;
  Matrix rates_;
  double missed_at_ = kInfinity;
  int misses_ = 0;
  bool placed_ = false, has_warned_ = false;
};

}  // namespace sdrekit
