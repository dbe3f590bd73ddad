// The coefficients of AᵀP + PA − PGP + Q = 0, with G = BR⁻¹Bᵀ = FJFᵀ.
#pragma once

#include <cstdint>

#include "sdrekit/dense/operand.hpp"
#include "sdrekit/dense/signed_root.hpp"
#include "sdrekit/result.hpp"

namespace sdrekit {

/// Q counts as semidefinite if it is so with its diagonal raised by this fraction.
inline constexpr double kWeightNoise = 1e-12;

/// The coefficients, in the form that the solvers use. J is diagonal, with its −1s last.
/// Nothing allocates after construction.
class Coefficients {
 public:
  /// F has a further column for each of the `disturbances`, which G counts as negative.
  Coefficients(Index states, Index inputs, Index disturbances = 0);

  [[nodiscard]] Index states() const { return a_.rows(); }
  /// The columns of F.
  [[nodiscard]] Index inputs() const { return f_.cols(); }
  /// Those that are no disturbances.
  [[nodiscard]] Index controls() const { return root_inverse_r_.cols(); }
  /// Those that J counts as positive.
  [[nodiscard]] Index positive() const { return positive_; }
  /// Whether G ⪰ 0, which some proofs assume.
  [[nodiscard]] bool is_definite() const { return positive_ == inputs(); }

  Operand& a() { return a_; }
  [[nodiscard]] const Operand& a() const { return a_; }
  [[nodiscard]] const Operand& f() const { return f_; }
  [[nodiscard]] const Operand& q() const { return q_; }
  /// M with R⁻¹ = MJMᵀ, so that F = BM and K = M(PFJ)ᵀ.
  [[nodiscard]] const Operand& root_inverse_r() const { return root_inverse_r_; }

  /// Q must be symmetric; it may be indefinite.
  void set_q(In q);
  /// Fails unless the symmetric R is positive definite, but for a last diagonal block, which is
  /// negative and weighs the disturbances. Call `set_b` afterwards.
  Result set_r(In r);
  /// The same for any invertible R, with the inputs' `scales` if they are known.
  Result set_signed_r(In r, const Vector* scales = nullptr);
  /// The disturbances' columns follow those of the controls.
  void set_b(In b);

  [[nodiscard]] double q_norm() const { return q_norm_; }
  [[nodiscard]] const Vector& q_diagonal() const { return q_diagonal_; }
  /// Gershgorin's c with Q ⪰ c·diag(Q); zero or less if it shows nothing.
  [[nodiscard]] double q_dominance() const { return q_dominance_; }
  /// Equal versions, of any two equations, mean equal matrices.
  [[nodiscard]] std::uint64_t f_version() const { return f_version_; }
  [[nodiscard]] std::uint64_t q_version() const { return q_version_; }

 private:
  Operand a_, f_, q_, root_inverse_r_;
  SignedRoot root_;
  Index positive_;
  Vector disturbance_scales_, q_diagonal_, q_work_, q_sums_;
  double q_norm_ = 0.0, q_dominance_ = 0.0;
  std::uint64_t f_version_ = 0, q_version_ = 0;
};

/// The dense coefficients after x = D·x̃, with D chosen to balance the Hamiltonian. P̃ = DPD.
struct BalancedEquation {
  /// Balancing stops at the first good D, which depends on where it starts.
  enum class Start : std::uint8_t { given_units, weights };

  BalancedEquation(const Coefficients& coefficients, Start start);
  /// J is +1 for the first `positive` columns of F.
  BalancedEquation(Matrix given_a, Matrix given_f, Index positive, Matrix given_q, Start start,
                   Time time);

  /// Whether G ⪰ 0 and Q ⪰ 0.
  [[nodiscard]] bool is_semidefinite() const;

  Matrix a, f, g, q;
  Vector scale;
  Index positive;
  Time time;
};

}  // namespace sdrekit
