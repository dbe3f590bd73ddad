// AᵀPA − P − (AᵀPB + S)(R + BᵀPB)⁻¹(BᵀPA + Sᵀ) + Q = 0, as an equation for the cascade.
#pragma once

#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/riccati/cold/doubling.hpp"
#include "sdrekit/riccati/dense/certificate.hpp"
#include "sdrekit/riccati/dense/residual_floor.hpp"

namespace sdrekit {

/// Q and R are symmetric. Whoever changes a matrix counts `version` up.
struct DiscreteCoefficients {
  DiscreteCoefficients(Index states, Index inputs);

  /// Sets both `a` and `increment`, for A = value + shift·I.
  void set_a(In value, double shift = 0.0);

  Matrix a;
  Matrix increment;  ///< A − I, which may have more digits than A
  Matrix b, q, r, s;
  std::uint64_t version = 1;
};

/// P with its gain. The defect is CᵀPC − P + Q + KᵀRK − SK − KᵀSᵀ with C = A − BK, a form that an
/// error in K changes only to second order.
struct DiscreteIterate : WeighedCandidate {
  DiscreteIterate(Index states, Index inputs);

  Matrix pb;
  Matrix curvature;        ///< R + BᵀPB
  Matrix root;             ///< M, with the inverse of that MJMᵀ
  Index positive = 0;      ///< the +1s of J
  bool has_gain = false;   ///< whether that inverse exists
  Matrix coupling;         ///< AᵀPB + S
  Matrix gain_transposed;  ///< Kᵀ
  Matrix loop;             ///< C − I
};

/// A step solves CᵀΔC − Δ = −defect (Hewer 1971). An unstable loop is re-stabilised by doubling.
class DiscreteEquation final : public Equation {
 public:
  /// It follows the changes of `coefficients`, which must outlive it.
  explicit DiscreteEquation(const DiscreteCoefficients& coefficients);

  [[nodiscard]] const DiscreteCoefficients& coefficients() const { return coefficients_; }
  DiscreteIterate& candidate() override { return iterate_; }
  [[nodiscard]] const DiscreteIterate& solution() const { return iterate_; }

  /// As for the continuous equation.
  const Vector& state_scales();
  /// out ← left·(R + BᵀPB)⁻¹, for n×m matrices.
  void divide_by_curvature(In left, Out out);
  /// After `evaluate`: adds the limit of the Riccati recursion from P, found in the units that
  /// `scales` suggest. It must be evaluated again.
  bool double_from_candidate(VectorIn scales);
  /// Whether R ≻ 0 and Q − SR⁻¹Sᵀ ≻ 0 hold with the diagonal raised by this fraction.
  bool has_definite_cost(double slack);
  /// The last factorisation.
  LyapunovSolver& factored() { return stein_; }

  void forget() override;
  Result solve_cold(Newton& newton, const Goal& goal) override;
  void evaluate() override;
  bool evaluate_again() override { return version_ == coefficients_.version; }
  Loop factor() override;
  void take_newton_step() override { take_chord_step(); }
  void take_chord_step() override;
  void undo_chord_step() override { iterate_.p.swap(step_); }
  bool stabilise(Out /*scratch*/) override { return double_from_candidate(floor_.scales()); }
  bool proves_stability() override;
  [[nodiscard]] Proof proof() const override { return certificate_.proof(); }
  void renew_proof() override;
  bool poles_are_reproducible() override;
  bool proves_existence() override;
  double bound_gain_error(double chord_step_move) override;
  void mark_gain() override { marked_gain_ = iterate_.gain_transposed; }
  [[nodiscard]] double gain_move_since_mark() const override;

 private:
  Feedback feedback();
  ResidualFloor::Plant floor_terms();
  [[nodiscard]] double gain_row_size(Index j) const;
  void add_input_terms(Out sum, double beta);
  void allow_for_cancellation();

  const DiscreteCoefficients& coefficients_;
  DiscreteIterate iterate_;
  SignedRoot root_;
  LyapunovSolver stein_;
  Certificate certificate_;
  ResidualFloor floor_;
  Doubling doubling_;
  Operand open_loop_, b_, reach_;  // A − I, B and BM
  Matrix step_, work_, sum_, thin_, other_thin_, marked_gain_, cost_;
  Vector q_diagonal_, scale_, further_scale_;
  std::uint64_t version_ = 0;  // of the last evaluation
};

/// Tries the guess, if there is one, and then doubling from several starts. The solution is left in
/// the equation. A failure comes with its cause.
Result solve_discrete_cold(DiscreteEquation& equation, Newton& newton, const Goal& goal,
                           const Matrix* guess = nullptr);

}  // namespace sdrekit
