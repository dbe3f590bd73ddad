// The Bartels–Stewart method.
#pragma once

#include "sdrekit/dense/block_order.hpp"
#include "sdrekit/dense/schur.hpp"
#include "sdrekit/result.hpp"

namespace sdrekit {

/// Solves CᵀX + XC + W = 0 for any number of W on one factorisation, C = D U T Uᵀ D⁻¹.
/// In discrete time it solves (I + C)ᵀX(I + C) − X + W = 0. Nothing allocates after construction.
///
/// C is permuted to block triangular form, with the fast states of each block first. In that order
/// the QR iteration keeps the digits of slow eigenvalues beside fast ones.
class LyapunovSolver {
 public:
  explicit LyapunovSolver(Index n, Time time = Time::continuous);

  /// False if the Schur form fails. D balances C, where that changes much.
  bool factor(In c);
  /// The same, with D chosen for an X whose entries are about scaleᵢ·scaleⱼ. A zero scale is
  /// unknown.
  bool factor(In c, VectorIn scales);

  /// Balancing does harm where C is triangular but for noise.
  void stop_balancing() { may_balance_ = false; }

  /// `singular_lyapunov` if, within round-off, two eigenvalues sum to zero or two of I + C have the
  /// product 1.
  [[nodiscard]] Result check_regular();

  /// The error to expect in eigenvalue i, were it well conditioned.
  [[nodiscard]] double pole_noise(Index i) const { return pole_noise_[i]; }
  /// Whether every eigenvalue decays, by more than round-off.
  [[nodiscard]] bool is_stable() const { return stable_; }

  /// The largest growth of an eigenvalue.
  [[nodiscard]] double growth() const { return growth_; }
  /// The computed poles of a loop with a huge gain can be mere noise. They count only if the
  /// transpose, with its last bits changed, gives each of them again. It spoils the factorisation
  /// of the stable C, and C itself.
  bool poles_are_reproducible(Out c);

  /// Overwrites W with X.
  void solve(Out w, bool symmetric = true);

  [[nodiscard]] const Schur& schur() const { return schur_; }
  Schur& schur() { return schur_; }
  [[nodiscard]] const Vector& scale() const { return scale_; }
  /// The Frobenius norm of the diagonal blocks of D⁻¹CD.
  [[nodiscard]] double norm() const { return norm_; }

 private:
  bool factor_from_scale(In c, bool scale_is_informed);
  void arrange(In c, Out arranged);
  bool prepare_block(Index start, Index length, bool scale_is_informed);
  void find_pole_noise(In c);
  [[nodiscard]] double growth_at(Index i) const;

  Schur schur_;
  BlockOrder blocks_;
  Vector scale_, pole_noise_, by_place_, by_state_;
  Matrix work_;
  Eigen::VectorXcd poles_;
  Time time_;
  double norm_ = 0.0, growth_ = 0.0;
  bool scaled_ = false, permuted_ = false, stable_ = false, may_balance_ = true;
};

/// Solves AX + XAᵀ + Q = 0 or AXAᵀ − X + Q = 0, and refines X in the units that give its rows one
/// size. `error` estimates the relative error in those units; where it is large the result is
/// `inexact`.
Result solve_lyapunov(In a, In q, Matrix& x, double& error, Time time = Time::continuous);

}  // namespace sdrekit
