// The Newton–Kleinman iteration, from any symmetric start, for any kind of equation.
#pragma once

#include <cstdint>

#include "sdrekit/riccati/equation.hpp"

namespace sdrekit {

/// Corrects P until its residual is small, its closed loop is proven stable, and its gain is shown
/// to be accurate: by the proof's bound, or else by how little a further step moves it.
///
/// The factorisation of the closed loop is kept from step to step and from solve to solve, and
/// renewed when contraction slows. A rough one is tried first, and an exact one where that does not
/// serve. Nothing allocates after construction.
class Newton {
 public:
  enum class End : std::uint8_t {
    converged,      ///< within tolerance, and stabilising
    stalled,        ///< stabilising, with an error that no longer falls
    out_of_budget,  ///< the best iterate is left, unproven
    failed,
  };

  /// The equation must outlive this.
  explicit Newton(Equation& equation);

  /// Starts from the equation's candidate.
  End refine(const Goal& goal);

  /// Whether the last result, unchanged, meets the goal for the new coefficients.
  bool still_holds(const Goal& goal);

  /// Whether the candidate's closed loop is stable. Costs three factorisations at most.
  bool certify();
  /// Whether the last `certify` found a proof, and not mere evidence from the eigenvalues.
  [[nodiscard]] bool is_proven() const { return is_proven_; }

  /// Whether an exact stabilising solution is proven to exist, given a certified candidate.
  bool proves_existence();

  /// Factors the candidate's closed loop, unless that is done. False if it fails.
  bool factor();

  /// Drops all that was kept from earlier solves.
  void forget();

  Stats& stats() { return stats_; }
  [[nodiscard]] const Stats& stats() const { return stats_; }
  /// After a stall: how much the last step still moved the gain, which is about its error.
  [[nodiscard]] double gain_move() const { return gain_move_; }
  /// Whether the last `refine` met an unstable closed loop.
  [[nodiscard]] bool met_instability() const { return stabilisations_ > 0; }

 private:
  bool factor_roughly();
  void distrust_rough();
  bool renew_proof();
  bool gain_is_accurate(const Goal& goal);
  [[nodiscard]] bool needs_exact_step() const { return !reusable_ || current_; }
  void kept_step(const Goal& goal);
  bool fresh_step();
  void exact_step();
  void moved();
  void restore_best();

  Equation& equation_;
  Candidate& candidate_;
  Matrix best_p_;
  Stats stats_;

  bool current_ = false;           // the factorisation is of this very candidate
  bool stable_ = false;            // its poles are
  bool reusable_ = false;          // they are, and steps on it still contract
  bool proof_is_renewed_ = false;  // on this factorisation
  double wasted_steps_ = 0.0;      // what its age has cost
  double best_residual_ = kInfinity;
  bool watching_gain_ = false;     // the residual is met, and steps test the gain
  double gain_move_ = kInfinity;   // of the last such step
  double accurate_defect_ = -1.0;  // the `defect_norm` of the last accurate candidate
  bool allows_rough_ = true;
  int rough_steps_ = -1;                  // taken on the factorisation, if that is a rough one
  int rough_pause_ = 0, rough_wait_ = 0;  // exact ones after a rough one fails, and still to come
  int stabilisations_ = 0, idle_steps_ = 0;
  bool last_step_was_exact_ = false, had_quiet_step_ = false, is_proven_ = false;
};

}  // namespace sdrekit
