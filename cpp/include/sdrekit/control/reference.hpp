// The target of a controller: the origin, a set-point, an output's reference or a trajectory.
#pragma once

#include "sdrekit/control/angles.hpp"
#include "sdrekit/control/equilibrium.hpp"
#include "sdrekit/plant/time_derivative.hpp"

namespace sdrekit {

/// The target state is lift·r(t) + free·y, with y and the feed-forward input chosen to make it an
/// equilibrium. For a set-point, both matrices are empty.
struct TargetSpec {
  FunctionPtr reference =
      nullptr;  ///< r, a column, as a function of the 1-vector (t); null for the origin
  Matrix lift{}, free{};
  Matrix integrated{};       ///< C in ξ̇ = C(x − target); no rows without integral action
  Matrix integral_weight{};  ///< the weight on ξ

  /// r(t) is the whole state, and the feed-forward input gives it its rate.
  bool is_trajectory = false;
  FunctionPtr feed_forward = nullptr;  ///< of (t); null to find it from the plant
  std::vector<Index> angles{};         ///< the states whose error wraps to (−π, π]
  bool is_volatile = false;  ///< the plant may change unannounced, which moves the equilibrium
  bool is_lenient = false;   ///< a state that no input holds is reported, not refused
  std::string advice{};      ///< ends the message about such a state
  /// For a sparse method, in place of `free`: the C for which C·lift = I and C·free = 0.
  Matrix fixed{};

  /// Whether r leaves some of the state to be found.
  [[nodiscard]] bool is_partial() const { return free.cols() > 0 || fixed.rows() > 0; }
};

/// The state to reach at each time, and the input that keeps the plant there. A map's rate is its
/// increment.
class Reference : Pinned {
 public:
  Reference(const Model& plant, TargetSpec spec, Storage storage);

  /// Throws FunctionError if a constant reference admits no equilibrium.
  void move_to(double time);
  /// The same for a look ahead, with the parameters and the functions as they are now.
  void look_at(double time);
  /// Holds this state from now on, with this input unless that is empty. If it throws, the target
  /// stays what it was.
  void choose(VectorIn state, VectorIn input, double time);
  /// Goes back to the target of its construction.
  void restore() { adopt(first_spec_); }

  /// Whether it may differ from one time to another.
  [[nodiscard]] bool moves() const;
  /// Whether the error is the state itself, at all times.
  [[nodiscard]] bool is_origin() const { return !spec_.reference && spec_.angles.empty(); }

  /// error ← x − state, with its angles wrapped and the errors of its quaternions.
  void measure(VectorIn x, double time, VectorOut error) {
    angles_.wrap_and_check(x, time, *point_, error = x - state());
    plant_.quaternions.measure(x, state(), error);
  }

  /// It follows this object, which must outlive its use.
  [[nodiscard]] PointPtr point() const { return point_; }
  [[nodiscard]] const Vector& state() const { return point_->state; }
  [[nodiscard]] const Vector& feed_forward() const { return point_->input; }
  /// Of the states, with integral action.
  [[nodiscard]] const Vector& scales() const { return rest_->scales(); }
  [[nodiscard]] const TargetSpec& spec() const { return spec_; }

 private:
  void adopt(TargetSpec spec);
  void place(const Conditions& conditions);
  void find_rest(double time);
  void follow_trajectory(const Point& now);
  void find_increment(const Point& now);
  [[nodiscard]] std::string describe_rounding(double time) const;
  [[nodiscard]] std::string describe_miss(double time) const;

  Model plant_;
  Storage storage_;
  TargetSpec first_spec_, spec_;
  Angles angles_;
  std::shared_ptr<OperatingPoint> point_;
  std::unique_ptr<Equilibrium> rest_;
  FunctionPtr form_;
  std::unique_ptr<TimeDerivative> slope_;
  ParameterWatch parameters_;
  Vector reference_, next_reference_, input_, start_, rate_, rate_error_;
  double missed_at_ = kInfinity;
  int misses_ = 0;
  bool is_placed_ = false, has_warned_ = false;
};

}  // namespace sdrekit
