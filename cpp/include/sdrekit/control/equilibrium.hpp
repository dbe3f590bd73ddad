// The state and the input at which a plant rests, or moves at a given rate.
#pragma once

#include <cstdint>

#include "sdrekit/dense/least_norm.hpp"
#include "sdrekit/plant/plant.hpp"
#include "sdrekit/riccati/state_sizes.hpp"

namespace sdrekit {

/// Gauss–Newton on ẋ = 0 for the state start + free·y and the input u. Its starts are fixed, so a
/// result does not depend on earlier ones. Nothing allocates after the first search.
class Equilibrium {
 public:
  enum class Fit : std::uint8_t {
    exact,
    rough,  ///< a rate is large beside its own terms, but tiny beside the state as a whole
    missed,
  };

  Equilibrium(const Plant& plant, Matrix free);

  /// Where there is no equilibrium, this leaves the point with the least rate under `sizes`.
  Fit find(VectorIn start, double time);

  /// Takes the state as it is, with the input of least cost that comes nearest to giving it this
  /// rate. That takes no derivative, and leaves only `state`, `input`, `rate` and rough `terms`.
  void follow(VectorIn state, double time, VectorIn goal);
  /// Takes the input as it is too.
  void assume(VectorIn state, double time, VectorIn input);
  /// After `follow`: whether each rate's miss is within the allowance, or round-off of its terms.
  [[nodiscard]] bool is_plainly_within(VectorIn allowance) const;
  /// After `follow` or `assume`: finds all else that `find` would, and judges the miss.
  Fit survey(VectorIn allowance);

  /// After `find`: false if the plant is seen to be what it was there.
  bool may_be_stale();

  [[nodiscard]] const Vector& state() const { return state_; }
  [[nodiscard]] const Vector& input() const { return input_; }
  /// f there, after `follow`; else null.
  [[nodiscard]] const Vector* drift() const { return has_drift_ ? &drift_ : nullptr; }
  /// ẋ, less any goal.
  [[nodiscard]] const Vector& rate() const { return rate_; }
  /// ∂ẋ/∂x, A and B there. A is zero for a plant that has a form `about` any state.
  [[nodiscard]] const Matrix& jacobian() const { return jacobian_; }
  [[nodiscard]] const Matrix& a() const { return a_; }
  [[nodiscard]] const Matrix& b() const { return b_; }
  /// The size of the terms of each rate.
  [[nodiscard]] const Vector& terms() const { return terms_; }
  /// √Qᵢᵢ at the start, completed for the states with no weight.
  [[nodiscard]] const Vector& sizes() const { return sizes_; }
  /// The state whose rate misses zero by most, beside its terms.
  [[nodiscard]] Index worst_row() const { return worst_row_; }

 private:
  [[nodiscard]] Point point() const { return {state_, plant_.conditions(time_)}; }
  Fit search(VectorIn start, double side);
  void fit_input(VectorIn goal);
  void descend(VectorIn start);
  double place(VectorIn start, VectorIn unknowns);
  double try_place(VectorIn start, VectorIn unknowns);
  void linearise();
  void find_input_sizes();
  void find_sizes();
  void find_newton_step();
  Fit judge();
  Fit judge_rates();

  Plant plant_;
  Matrix free_;
  Dynamics dynamics_;
  StateSizes neighbours_;
  LeastNorm least_norm_;
  Vector state_, input_, drift_, rate_, terms_, sizes_, input_sizes_, row_weights_, work_;
  Vector allowance_;  // for the miss of each rate, beyond what its terms explain
  Vector unknowns_, trial_, step_;
  Matrix jacobian_, a_, b_, square_, thin_, input_square_, search_;
  double time_ = 0.0;
  Index worst_row_ = 0;
  bool is_linearised_ = false, has_missed_ = false, has_drift_ = false;
};

}  // namespace sdrekit
