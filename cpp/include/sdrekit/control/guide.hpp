// The targets of a horizon, and the SDRE's solutions along it.
#pragma once

#include <optional>

#include "sdrekit/control/reference.hpp"
#include "sdrekit/horizon/stages.hpp"
#include "sdrekit/solver/solver.hpp"

namespace sdrekit {

/// It moves the reference to later times, and leaves it there. Only a cold solve allocates.
class Guide {
 public:
  struct Renewal {
    const double* solution;  ///< P, or null
    bool is_new_target;
  };

  /// The solver's problem is sampled at the stages' step. A guide that `is_bounded` tries a cold
  /// solve only for a new target.
  Guide(const Model& model, Reference& reference, Solver& solver, Stages& stages, bool is_bounded);

  /// Once a step, with the reference at the present time: gives the stages their targets, and
  /// solves the SDRE at the last of them if anything has changed.
  std::optional<Renewal> look_ahead(bool has_new_functions, double* gain);
  void reset() { is_current_ = is_warm_ = false; }

  /// At (e, ξ, v). Returns P and writes the gain row by row, or returns null.
  const double* solve_at(Index stage, const double* deviation, double* gain);
  /// Whether its equation depends on the time.
  [[nodiscard]] bool depends_on_time() const;

 private:
  [[nodiscard]] bool may_solve() const { return is_warm_ || !is_bounded_; }
  void preview();
  void move_reference(double time);
  /// At `error_` and `input_change_`.
  const double* solve(Index stage, double* gain);

  const Model model_;
  Reference& reference_;
  Solver& solver_;
  Stages& stages_;
  Matrix gain_;
  Vector error_, input_change_, last_target_, last_input_;
  ParameterWatch parameters_;
  double latest_ = kInfinity;  // the time at which the trajectory ends
  bool is_bounded_, is_current_ = false, is_warm_ = false;
};

}  // namespace sdrekit
