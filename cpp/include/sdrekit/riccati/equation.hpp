// The continuous algebraic Riccati equation AᵀP + PA − PGP + Q = 0, with G = BR⁻¹Bᵀ = FFᵀ.
#pragma once

#include <cstdint>
#include <optional>
#include <utility>

#include "sdrekit/dense/operand.hpp"
#include "sdrekit/status.hpp"

namespace sdrekit {

/// The first entry (row, column) that differs from its mirror image by more than round-off.
/// `tolerance` is relative to the entry's own scale, so a small block is not hidden by a large one.
std::optional<std::pair<Index, Index>> find_asymmetry(In m, double tolerance = 1e-8);

/// The coefficients, in the form that the solvers use. Nothing allocates after construction.
class Equation {
 public:
  Equation(Index states, Index inputs);

  [[nodiscard]] Index states() const { return a_.rows(); }
  [[nodiscard]] Index inputs() const { return f_.cols(); }

  Operand& a() { return a_; }
  [[nodiscard]] const Operand& a() const { return a_; }
  [[nodiscard]] const Operand& f() const { return f_; }
  [[nodiscard]] const Operand& q() const { return q_; }
  /// M with R⁻¹ = MMᵀ, so that F = BM and K = M(PF)ᵀ.
  [[nodiscard]] const Operand& root_inverse_r() const { return root_inverse_r_; }

  /// Q must be symmetric; it may be indefinite.
  void set_q(In q);
  /// Fails unless the symmetric R is positive definite. Call `set_b` afterwards.
  Outcome set_r(In r);
  void set_b(In b);
  /// Sets F directly, with R = I.
  void set_f(In f);

  [[nodiscard]] double q_norm() const { return q_norm_; }
  /// A lower bound on the eigenvalues of Q.
  [[nodiscard]] double q_floor() const { return q_floor_; }
  [[nodiscard]] double f_norm() const { return f_norm_; }
  /// Equal versions, of any two equations, mean equal matrices.
  [[nodiscard]] std::uint64_t f_version() const { return f_version_; }
  [[nodiscard]] std::uint64_t q_version() const { return q_version_; }

 private:
  void finish_f();

  Operand a_, f_, q_, root_inverse_r_;
  Matrix r_work_;
  double q_norm_ = 0.0, q_floor_ = 0.0, f_norm_ = 0.0;
  std::uint64_t f_version_ = 0, q_version_ = 0;
};

/// A candidate P with the products and norms that go with it.
struct Iterate {
  Iterate(Index states, Index inputs);

  /// Computes the other members from `p`.
  void evaluate(const Equation& equation);
  /// The same, for a `p` that has not changed since `evaluate`. False, with nothing done, unless F
  /// and Q have not either.
  bool follow_a(const Equation& equation);
  /// C = A − GP.
  void closed_loop(const Equation& equation, Out c) const;
  /// K = R⁻¹BᵀP.
  [[nodiscard]] Matrix gain(const Equation& equation) const;
  /// An upper bound on the rounding error in `defect`.
  [[nodiscard]] double defect_round_off(const Equation& equation) const;

  Matrix p, pa, pf;
  Matrix defect;  ///< the lower triangle of AᵀP + PA − PGP + Q
  double defect_norm = kInfinity;
  double residual = kInfinity;  ///< ‖defect‖ / (2‖AᵀP‖ + ‖PGP‖ + ‖Q‖); infinite on overflow
  std::uint64_t evaluations = 0;

 private:
  void add_linear_terms(const Equation& equation);

  Matrix constant_terms_;  // the lower triangle of Q − PGP
  double quadratic_norm_ = 0.0;
  std::uint64_t f_version_ = 0, q_version_ = 0;
};

/// The dense coefficients after x = D·x̃, with D chosen to balance the Hamiltonian. P̃ = DPD.
struct BalancedEquation {
  explicit BalancedEquation(const Equation& equation);

  Matrix a, f, g, q;
  Vector scale;
};

}  // namespace sdrekit
