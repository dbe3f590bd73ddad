// The factored closed loop on which Newton's corrections are solved, and when it is renewed.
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

}  // namespace sdrekit
