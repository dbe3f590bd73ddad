// What the SDRE gives to a horizon: a first plan, and the value of the last state.
#pragma once

#include "sdrekit/control/reference.hpp"
#include "sdrekit/horizon/stages.hpp"
#include "sdrekit/solver/solver.hpp"

namespace sdrekit {

/// It moves the reference to later times, and leaves it there. Only a cold solve allocates.
class Guide {
 public:
  /// The solver's problem is sampled at the stages' step. `terminal`, unless it is empty, takes the
  /// place of the SDRE's value. A guide that `is_bounded` tries a cold solve only for a new target.
  /// `linear_below` is where it keeps the value under which the target's P serves.
  Guide(const Model& model, Reference& reference, Solver& solver, Stages& stages, Matrix terminal,
        bool is_bounded, double& linear_below);

  /// Once a step, with the reference at the present time: gives the stages their targets, and
  /// solves the SDRE at the last of them if anything has changed.
  void look_ahead(bool has_new_functions);
  void reset();

  /// Takes the gain and the terminal weight of the target.
  void start_from_target();
  /// Takes those of the SDRE at the last z, if it has a sound solution there.
  void close_at(const double* z);
  /// Takes the gain of the SDRE at z, if it has one. False if it has none.
  bool solve_at(Index stage, const double* z);
  /// Writes the input for that gain into z.
  void steer(Index stage, double* z);

  /// Whether the SDRE has a solution at the target.
  [[nodiscard]] bool has_solution() const { return has_solution_; }
  /// A time that is long beside that of the integral action, whose margins it so leaves alone.
  [[nodiscard]] double averaging_time() const;
  /// Whether its equation depends on the time.
  [[nodiscard]] bool depends_on_time() const;

 private:
  [[nodiscard]] bool may_solve() const { return is_warm_ || !is_bounded_; }
  void preview();
  void move_reference(double time);
  /// At `error_` and `input_change_`.
  bool solve(Index stage);

  const Model model_;
  Reference& reference_;
  Solver& solver_;
  Stages& stages_;
  double& linear_below_;
  Matrix given_, target_weight_, target_gain_, gain_;
  Vector error_, input_change_, last_target_, last_input_;
  ParameterWatch parameters_;
  double latest_ = kInfinity;  // the time at which the trajectory ends
  bool is_bounded_, is_current_ = false, has_solution_ = false, is_warm_ = false;
};

}  // namespace sdrekit
