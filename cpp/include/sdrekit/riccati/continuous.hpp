// AᵀP + PA − PGP + Q = 0, as an equation for the cascade.
#pragma once

#include <functional>

#include "sdrekit/dense/eigenbasis.hpp"
#include "sdrekit/dense/sign_lyapunov.hpp"
#include "sdrekit/riccati/certificate.hpp"
#include "sdrekit/riccati/drift.hpp"
#include "sdrekit/riccati/gauge.hpp"

namespace sdrekit {

/// An outside source of first guesses. It is called with attempt = 0, 1, … until a guess leads to a
/// verified solution or it returns `exhausted`.
enum class Guess : std::uint8_t { given, none, exhausted };
using ColdStart = std::function<Guess(const BalancedEquation&, int attempt, Matrix& balanced_p)>;

/// The t in [0, 2] that minimises ‖(1 − t)·R − t²·V‖, given ⟨R, V⟩/‖R‖² and ‖V‖²/‖R‖².
double exact_step_length(double overlap, double curvature);

/// A step solves CᵀΔ + ΔC = −defect, with C = A − GP. An exact one has a line search, and unstable
/// poles are reflected if G ⪰ 0.
class ContinuousEquation final : public Equation {
 public:
  /// It follows the changes of `coefficients`, which must outlive it. `single_precision` prepares
  /// each factorisation for many cheap steps.
  ContinuousEquation(const Coefficients& coefficients, bool single_precision,
                     ColdStart cold_start = {});

  [[nodiscard]] const Coefficients& coefficients() const { return coefficients_; }
  Iterate& candidate() override { return iterate_; }
  [[nodiscard]] const Iterate& solution() const { return iterate_; }

  /// Sizes pᵢ that make pᵢ·xᵢ the root of a cost; zero for a state that is linked to nothing.
  const Vector& state_sizes();
  /// After `factor`: whether a pole is within this fraction of its own terms of the imaginary axis.
  bool has_pole_near_axis(double fraction);

  void forget() override;
  Outcome solve_cold(Newton& newton, const Goal& goal) override;
  void start_drift() override { drift_.start(coefficients_.a(), iterate_.p); }
  double take_drift() override { return drift_.take(coefficients_.a()); }
  void evaluate() override;
  bool evaluate_again() override { return iterate_.follow_a(coefficients_); }
  Loop factor() override;
  bool factor_roughly() override;
  void take_exact_step() override;
  void take_kept_step() override;
  void undo_kept_step() override { iterate_.p.swap(step_); }
  bool stabilise(Out scratch) override;
  bool proves_stability() override;
  [[nodiscard]] Proof proof() const override { return certificate_.proof(iterate_); }
  void renew_proof() override;
  bool poles_are_reproducible() override;
  bool proves_existence() override;
  double bound_gain_error(double kept_step_move) override;
  void mark_gain() override {
    marked_pf_ = iterate_.pf;
    step_length_ = 1.0;
  }
  [[nodiscard]] double gain_move_since_mark() const override;

 private:
  enum class Basis : std::uint8_t { unbuilt, ready, unusable, rough };

  [[nodiscard]] Gauge::Plant gauged() const {
    return {coefficients_.a(), coefficients_.f(), coefficients_.q_diagonal()};
  }
  void solve_for_step();

  const Coefficients& coefficients_;
  ColdStart cold_start_;
  Iterate iterate_;
  LyapunovSolver lyapunov_;
  Eigenbasis eigenbasis_;
  SignLyapunov<float> rough_;
  Certificate certificate_;
  Gauge gauge_;
  Drift drift_;
  Inverter inverter_;
  Matrix closed_loop_, step_, thin_work_, marked_pf_;
  double step_length_ = 1.0;
  bool single_precision_;
  Basis basis_ = Basis::unbuilt;
};

}  // namespace sdrekit
