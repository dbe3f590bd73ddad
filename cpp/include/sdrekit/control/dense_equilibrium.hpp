// Equilibria of a dense plant, with some of the state left free.
#pragma once

#include "sdrekit/control/equilibrium.hpp"
#include "sdrekit/dense/least_norm.hpp"
#include "sdrekit/dense/scaling.hpp"

namespace sdrekit {

/// Gauss–Newton on ẋ = 0 for the state start + free·y and the input u, which stays within the
/// plant's limits. Nothing allocates after the first search, but for `undo_rounding`.
class DenseEquilibrium final : public Equilibrium {
 public:
  /// A plant with a form `about` any state needs no derivative here, unless one `needs_scales`.
  DenseEquilibrium(const Model& plant, Matrix free, bool needs_scales);

  Fit find(VectorIn start, double time) override;
  Fit follow(VectorIn state, double time, VectorIn wanted, VectorIn error) override;
  void assume(VectorIn state, double time, VectorIn input) override;
  bool undo_rounding() override;
  bool may_be_stale() override;
  FunctionPtr make_form() override;

  /// ∂ẋ/∂x, A and B at the point.
  [[nodiscard]] const Matrix& jacobian() const { return jacobian_; }
  [[nodiscard]] const Matrix& a() const { return a_; }
  [[nodiscard]] const Matrix& b() const { return b_; }
  /// The magnitude of the terms of each rate.
  [[nodiscard]] const Vector& terms() const { return terms_; }
  [[nodiscard]] const Model& plant() const { return dynamics_.model(); }

 private:
  [[nodiscard]] Point point() const;
  /// f(x), or f(x, u) where that is not affine; null for a plant given by A(x).
  [[nodiscard]] MatrixFunction* dynamics_function() const {
    return (plant().rate ? plant().rate : plant().drift).get();
  }
  Fit search_inputs(VectorIn start, bool is_moving);
  Fit search(VectorIn start, double side);
  Fit share_load(VectorIn start, Fit fit);
  Fit share_general_load(VectorIn start, Fit fit);
  double find_cheapest();
  void hold(VectorIn state, double time, VectorIn wanted);
  void fit_input(VectorIn wanted);
  [[nodiscard]] bool is_plainly_exact() const;
  Fit survey();
  void descend(VectorIn start);
  double place(VectorIn start, VectorIn unknowns);
  bool is_inside_domain(VectorIn start);
  double try_place(VectorIn start, VectorIn unknowns);
  void linearise();
  void find_input_scales();
  void find_scales();
  void find_newton_step();
  void solve_for_step();
  Fit judge();
  Fit judge_rates();

  Dynamics dynamics_;
  Matrix free_;
  Scaling scaling_;
  LeastNorm least_norm_;
  Vector drift_, terms_, peak_terms_, input_scales_, row_weights_, work_;
  Vector allowance_, rounding_;  // for the miss of each rate, beyond what its terms explain
  Vector unknowns_, trial_, step_, best_, unshared_, last_shift_;
  Vector wanted_, is_free_;  // the rate, and 0 for each input that rests on a limit
  Matrix jacobian_, a_, b_, square_, thin_, input_square_, search_;
  double time_ = 0.0;
  int moving_start_ = 0;          // the one that has served along a trajectory
  double most_size_ = kInfinity;  // of the state, as far as its round-off excuses a miss
  bool needs_survey_, is_linearised_ = false, has_missed_ = false;
};

}  // namespace sdrekit
