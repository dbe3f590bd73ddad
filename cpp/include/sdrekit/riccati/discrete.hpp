// AᵀPA − P − (AᵀPB + S)(R + BᵀPB)⁻¹(BᵀPA + Sᵀ) + Q = 0, as an equation for the cascade.
#pragma once

#include "sdrekit/riccati/doubling.hpp"
#include "sdrekit/riccati/gauge.hpp"
#include "sdrekit/riccati/loop_proof.hpp"

namespace sdrekit {

/// Q and R are symmetric. Whoever changes a matrix counts `version` up.
struct DiscreteCoefficients {
  DiscreteCoefficients(Index states, Index inputs);

  /// Sets both `a` and `increment`.
  void set_a(In value);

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

/// A step solves CᵀΔC − Δ = −defect (Hewer). An unstable loop is mended by doubling.
class DiscreteEquation final : public Equation {
 public:
  /// It follows the changes of `coefficients`, which must outlive it.
  explicit DiscreteEquation(const DiscreteCoefficients& coefficients);

  [[nodiscard]] const DiscreteCoefficients& coefficients() const { return coefficients_; }
  DiscreteIterate& candidate() override { return iterate_; }
  [[nodiscard]] const DiscreteIterate& solution() const { return iterate_; }

  /// As for the continuous equation.
  const Vector& state_sizes();
  /// out ← left·(R + BᵀPB)⁻¹, for n×m matrices.
  void divide_by_curvature(In left, Out out);
  /// After `evaluate`: adds the limit of the Riccati recursion from P, found in the units that
  /// `sizes` suggest. It must be evaluated again.
  bool double_from_candidate(VectorIn sizes);
  /// Whether R ≻ 0 and Q − SR⁻¹Sᵀ ≻ 0 hold with the diagonal raised by this fraction.
  bool has_definite_cost(double slack);
  /// The last factorisation.
  LyapunovSolver& factored() { return stein_; }

  void forget() override;
  Outcome solve_cold(Newton& newton, const Goal& goal) override;
  void evaluate() override;
  bool evaluate_again() override { return version_ == coefficients_.version; }
  Loop factor() override;
  void take_exact_step() override { take_kept_step(); }
  void take_kept_step() override;
  void undo_kept_step() override { iterate_.p.swap(step_); }
  bool stabilise(Out /*scratch*/) override { return double_from_candidate(gauge_.sizes()); }
  bool proves_stability() override;
  [[nodiscard]] Proof proof() const override {
    return proof_.has_x() ? Proof{&proof_.x(), &proof_.weight(), margin_}
                          : Proof{&iterate_.p, &iterate_.weight, margin_};
  }
  void renew_proof() override { proof_.renew(stein_, iterate_.weight); }
  bool poles_are_reproducible() override;
  bool proves_existence() override;
  double bound_gain_error(double kept_step_move) override;
  void mark_gain() override { marked_gain_ = iterate_.gain_transposed; }
  [[nodiscard]] double gain_move_since_mark() const override;

 private:
  [[nodiscard]] Feedback feedback() const;
  [[nodiscard]] double gain_row_size(Index j) const;
  void add_input_terms(Out sum, double beta);
  void allow_for_cancellation();
  double find_own_margin();

  const DiscreteCoefficients& coefficients_;
  DiscreteIterate iterate_;
  SignedRoot root_;
  LyapunovSolver stein_;
  LoopProof proof_;
  Gauge gauge_;
  Doubling doubling_;
  Operand open_loop_, reach_;  // A − I and BM, for the gauge
  Matrix step_, work_, sum_, thin_, other_thin_, marked_gain_, cost_;
  Vector q_diagonal_, scale_, further_scale_;
  std::uint64_t version_ = 0;  // of the last evaluation
  double margin_ = 0.0;        // of the last proof, whose X is the kept one or else P
};

/// Tries the guess, if there is one, and then doubling from several starts. The solution is left in
/// the equation. A failure comes with its cause.
Outcome solve_discrete_cold(DiscreteEquation& equation, Newton& newton, const Goal& goal,
                            const Matrix* guess = nullptr);

}  // namespace sdrekit
