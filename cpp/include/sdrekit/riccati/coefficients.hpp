// The coefficients of AᵀP + PA − PGP + Q = 0, with G = BR⁻¹Bᵀ = FFᵀ.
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
class Coefficients {
 public:
  Coefficients(Index states, Index inputs);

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
  [[nodiscard]] const Vector& q_diagonal() const { return q_diagonal_; }
  /// Gershgorin's c with Q ⪰ c·diag(Q); zero or less if it shows nothing.
  [[nodiscard]] double q_dominance() const { return q_dominance_; }
  /// Equal versions, of any two equations, mean equal matrices.
  [[nodiscard]] std::uint64_t f_version() const { return f_version_; }
  [[nodiscard]] std::uint64_t q_version() const { return q_version_; }

 private:
  void finish_f();

  Operand a_, f_, q_, root_inverse_r_;
  Matrix r_work_;
  Vector q_diagonal_, q_work_, q_sums_;
  double q_norm_ = 0.0, q_dominance_ = 0.0;
  std::uint64_t f_version_ = 0, q_version_ = 0;
};

/// The dense coefficients after x = D·x̃, with D chosen to balance the Hamiltonian. P̃ = DPD.
struct BalancedEquation {
  /// Balancing stops at the first good D, which depends on where it starts.
  enum class Start : std::uint8_t { given_units, weights };

  BalancedEquation(const Coefficients& coefficients, Start start);

  Matrix a, f, g, q;
  Vector scale;
};

}  // namespace sdrekit
