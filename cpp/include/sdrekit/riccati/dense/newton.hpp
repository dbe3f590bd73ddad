// The Newton–Kleinman iteration (Kleinman 1968, Hewer 1971), from any symmetric start.
#pragma once

#include "sdrekit/riccati/dense/equation.hpp"

namespace sdrekit {

/// A factorisation is renewed once the chord steps that its age has cost would have paid for a new
/// one. After single precision has failed, it is tried ever less often.
class RenewalRule {
 public:
  [[nodiscard]] bool trusts_single_precision() const { return wait_ == 0; }
  void distrust_single_precision();
  void note_factorisation(Precision precision);
  /// Whether to keep the factorisation, after a chord step has multiplied the defect by this.
  bool keeps(double contraction);

 private:
  Precision precision_ = Precision::full;
  int steps_ = 0;  // on this factorisation
  double wasted_steps_ = 0.0;
  int pause_ = 0,
      wait_ = 0;  // factorisations in full precision: after a failure, and still to come
};

/// The factored closed loop on which Newton's corrections are solved.
class Preconditioner {
 public:
  enum class State : std::uint8_t {
    absent,
    current,   ///< in full precision, of the present P, whose loop is stable
    unstable,  ///< the same, of a loop that is not
    kept,      ///< in single precision or of an earlier P, and good for chord steps
  };

  /// Both must outlive this.
  Preconditioner(Equation& equation, Stats& stats) : equation_(equation), stats_(stats) {}

  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] bool is_stable() const { return state_ == State::current || state_ == State::kept; }
  /// Whether the equation's certificate was made from this factorisation.
  [[nodiscard]] bool has_renewed_proof() const { return has_renewed_proof_; }
  RenewalRule& rule() { return rule_; }

  /// Factors the present loop, unless that is done. False if it fails.
  bool factor();
  /// False if it fails, is not trusted, or could be no better than what is at hand.
  bool factor_in_single_precision();
  /// False if that is done already, or there is no stable factorisation.
  bool renew_proof();

  /// After a change of P or of the coefficients.
  void age() { state_ = is_stable() ? State::kept : State::absent; }
  void discard() { state_ = State::absent; }

 private:
  [[nodiscard]] bool is_of_present_loop() const {
    return state_ == State::current || state_ == State::unstable;
  }
  void note_factorisation(Precision precision);

  Equation& equation_;
  Stats& stats_;
  RenewalRule rule_;
  State state_ = State::absent;
  bool has_renewed_proof_ = false;
};

/// Corrects P until its residual is small, its closed loop is proven stable, and its gain is shown
/// to be accurate: by the proof's bound, or else by how little a further step moves it.
///
/// It takes chord steps while the preconditioner serves, and Newton's own steps where it does not.
/// Nothing allocates after construction.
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
  /// What the last `certify` found.
  [[nodiscard]] Evidence evidence() const { return evidence_; }

  /// Whether an exact stabilising solution is proven to exist, given a certified candidate.
  bool proves_existence();

  /// Factors the candidate's closed loop, unless that is done. False if it fails.
  bool factor() { return preconditioner_.factor(); }

  /// Drops all that was kept from earlier solves.
  void forget();

  Stats& stats() { return stats_; }
  /// After a stall: how much the last step still moved the gain, which is about its error.
  [[nodiscard]] double gain_move() const { return last_step_.gain_move; }
  /// Whether the last `refine` met an unstable closed loop.
  [[nodiscard]] bool met_instability() const { return search_.stabilisations > 0; }

 private:
  /// The state of one `refine`.
  struct Search {
    bool allows_single_precision = true;
    double best_residual = kInfinity;  // that of `best_p_`
    int stabilisations = 0, idle_steps = 0;
    bool tests_gain = false;        // the residual is met, and chord steps now test the gain
    int quiet_steps = 0;            // those of them that hardly moved it
    double accurate_defect = -1.0;  // the `defect_norm` of the last accurate candidate
  };
  struct Step {
    bool is_chord = true;
    double gain_move = kInfinity;    // if it was measured
    std::int64_t factorisation = 0;  // the count of them at the time
  };

  bool try_single_precision();
  bool renewed_proof_holds() {
    return preconditioner_.renew_proof() && equation_.proves_stability();
  }
  bool gain_is_accurate(const Goal& goal);
  void take_chord_step(const Goal& goal);
  void take_newton_step();
  bool stabilise();
  void evaluate();
  void restore_best();

  Equation& equation_;
  Candidate& candidate_;
  Matrix best_p_;
  Stats stats_;
  Preconditioner preconditioner_;
  Search search_;
  Step last_step_;
  Evidence evidence_ = Evidence::none;
};

}  // namespace sdrekit
