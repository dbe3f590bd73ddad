// AᵀP + PA − PGP + Q = 0, as an equation for the cascade.
#pragma once

#include <functional>

#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/dense/sign_iteration.hpp"
#include "sdrekit/riccati/dense/certificate.hpp"
#include "sdrekit/riccati/dense/extrapolator.hpp"
#include "sdrekit/riccati/dense/residual_floor.hpp"

namespace sdrekit {

/// An outside source of first guesses. It is called with attempt = 0, 1, … until a guess leads to a
/// verified solution or it returns `exhausted`.
enum class Guess : std::uint8_t { given, none, exhausted };
using ColdStart = std::function<Guess(const BalancedEquation&, int attempt, Matrix& balanced_p)>;

/// The t in [0, 2] that minimises ‖(1 − t)·R − t²·V‖, given ⟨R, V⟩/‖R‖² and ‖V‖²/‖R‖².
double exact_step_length(double overlap, double curvature);

/// A step solves CᵀΔ + ΔC = −defect, with C = A − GP. Newton's own has an exact line search
/// (Benner and Byers 1998). If G ⪰ 0, an unstable loop is re-stabilised by mirroring its poles.
class ContinuousEquation final : public Equation {
 public:
  /// It follows the changes of `coefficients`, which must outlive it. If they drift, a
  /// preconditioner need be no more accurate than they stay.
  ContinuousEquation(const Coefficients& coefficients, bool drifts, ColdStart cold_start = {});

  [[nodiscard]] const Coefficients& coefficients() const { return coefficients_; }
  Iterate& candidate() override { return iterate_; }
  [[nodiscard]] const Iterate& solution() const { return iterate_; }

  /// Scales pᵢ that make pᵢ·xᵢ the root of a cost; zero for a state that is linked to nothing.
  const Vector& state_scales();
  /// After `factor`: whether a pole is within this fraction of its own terms of the imaginary axis.
  bool has_pole_near_axis(double fraction);

  void forget() override;
  Result solve_cold(Newton& newton, const Goal& goal) override;
  void start_drift() override { drift_.start(coefficients_.a(), iterate_.p); }
  double take_drift() override { return drift_.take(coefficients_.a()); }
  void evaluate() override;
  bool evaluate_again() override { return iterate_.follow_a(coefficients_); }
  Loop factor() override;
  bool factor_in_single_precision() override;
  void take_newton_step() override;
  void take_chord_step() override;
  void undo_chord_step() override { iterate_.p.swap(step_); }
  bool stabilise(Out scratch) override;
  bool proves_stability() override;
  [[nodiscard]] Proof proof() const override { return certificate_.proof(); }
  void renew_proof() override;
  bool poles_are_reproducible() override;
  bool proves_existence() override;
  double bound_gain_error(double chord_step_move) override;
  void mark_gain() override {
    marked_pf_ = iterate_.pf;
    step_length_ = 1.0;
  }
  [[nodiscard]] double gain_move_since_mark() const override;

 private:
  [[nodiscard]] ResidualFloor::Plant floor_terms() const {
    return {coefficients_.a(), coefficients_.f(), coefficients_.q_diagonal()};
  }
  [[nodiscard]] Feedback feedback() const;
  void solve_for_step();
  bool p_proves_stability();
  [[nodiscard]] double gain_row_size(Index j) const;
  [[nodiscard]] double amplification_of_p() const;
  [[nodiscard]] double amplification() const;

  const Coefficients& coefficients_;
  ColdStart cold_start_;
  Iterate iterate_;
  LyapunovSolver lyapunov_;
  SignLyapunov<float> sign_lyapunov_;
  Certificate certificate_;
  ResidualFloor floor_;
  Drift drift_;
  Inverter inverter_;
  Matrix closed_loop_, step_, thin_work_, marked_pf_;
  double step_length_ = 1.0;
  double preconditioner_error_;
  Precision precision_ = Precision::full;  // of the last factorisation
  bool tries_p_ = true;                    // as its own proof, before the kept X
  double amplification_of_x_ = kInfinity, amplification_of_p_ = kInfinity;  // when X was made
};

}  // namespace sdrekit
