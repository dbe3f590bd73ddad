// Improves a plan for some stages, towards a local optimum.
#pragma once

#include "sdrekit/horizon/stages.hpp"
#include "sdrekit/result.hpp"

namespace sdrekit {

/// A plan with all that a warm start needs. It has a column, or a block of them, for each stage.
struct Plan {
  Matrix path, margins;  ///< z = (x, ξ, u) in padded columns, and the constraints
  Matrix gains;          ///< of the Riccati recursion, input by input
  Vector is_active;      ///< 1 or 0 for each inequality
  double cost = kInfinity;
  double violation = 0.0;  ///< the largest, beside its unit
  double promise = 1.0;    ///< what the last iteration expected to gain, beside the cost
  bool has_converged = false;
  bool is_resolved = true;  ///< the integrator has met its tolerance on it

  [[nodiscard]] bool is_feasible() const;
};

/// The core's side of the solver in `cpp/src/horizon/c`. Nothing allocates after construction.
class Optimiser {
 public:
  /// Writes an input into z at a stage.
  using Guess = std::function<void(Index stage, double* z)>;

  /// The stages must outlive this. Empty limits are none.
  Optimiser(Stages& stages, const Vector& lower, const Vector& upper, Guess guess);
  Optimiser(const Optimiser&) = delete;
  Optimiser& operator=(const Optimiser&) = delete;
  ~Optimiser();

  /// Follows the plan's feedback from (x, ξ) for so many stages, and then the guess. The result is
  /// the new plan. False, with the plan as it was, if some stage cannot be taken.
  bool roll_out(VectorIn start, Index known);
  /// How many stages the last roll-out could take.
  [[nodiscard]] Index reached() const { return reached_; }
  /// As `Stages::shorten`. The plan must then be rolled out again.
  void shorten(Index count);
  /// Gives the path a feedback that holds it, though it may not obey the dynamics. A gentle one
  /// charges an input as large as the path's own as much as its states.
  void find_feedback(bool is_gentle);
  /// Moves the plan on by some stages, which need not be whole. Returns how many are left.
  Index shift(double stages);
  /// Takes at most so many iterations, and returns how many it took.
  int descend(double tolerance, int iterations, Stats& stats);
  /// Solves the last programme again with no limits or constraints, which replaces the gains.
  /// Returns how it would change the first z; null if it has no solution.
  const double* find_free_step();
  /// After a change of the terminal weight.
  void add_to_cost(double change);

  /// What it has learnt of the constraints.
  void forget();
  void save(Plan& plan) const;
  void load(const Plan& plan);

  [[nodiscard]] Eigen::Map<Matrix> path() const;
  [[nodiscard]] Eigen::Map<Matrix> gains() const;
  [[nodiscard]] double cost() const;
  /// The round-off of the cost, as of the last iteration.
  [[nodiscard]] double noise() const;
  /// How far each entry of z strays from its target, as of the last iteration.
  [[nodiscard]] const double* spread() const;
  [[nodiscard]] const Vector& lower() const { return lower_; }
  [[nodiscard]] const Vector& upper() const { return upper_; }
  /// Whether a constraint is active at any stage.
  [[nodiscard]] bool meets_constraint() const;
  /// How many inequalities bind the first input.
  [[nodiscard]] Index active_at_start() const;

 private:
  struct Memory;
  Vector lower_, upper_;
  std::unique_ptr<Memory> memory_;
  Index reached_ = 0;
  bool has_converged_ = false;
};

/// K at a stage, with u = uₖ − K(x − xₖ).
void copy_stage_gain(In gains, Index stage, Out k);

}  // namespace sdrekit
