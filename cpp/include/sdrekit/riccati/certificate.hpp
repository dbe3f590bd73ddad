// Proofs that a closed loop C = A − GP is stable, without its eigenvalues.
#pragma once

#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/riccati/equation.hpp"

namespace sdrekit {

/// Lyapunov's theorem: C is stable if some X ≻ 0 has CᵀX + XC ≺ 0. Every test leaves a margin for
/// round-off. `c` and `work` are n×n workspace. Nothing allocates after construction.
class Certificate {
 public:
  Certificate(Index states, Index inputs);

  /// Tries the kept X and P itself, cheapest first. False proves nothing.
  bool proves(const Equation& equation, const Iterate& iterate, Out c, Out work);

  /// Takes the X with C₀ᵀX + XC₀ = −I, for a factored C₀.
  void renew(LyapunovSolver& factored, Out work);

  /// Whether C₀, of the given norm, stays stable under the backward error of its Schur form: its
  /// distance from instability is at least 1/(2‖X‖).
  [[nodiscard]] bool outlasts_round_off(double norm) const {
    return has_x_ && 20.0 * kEpsilon * norm * x_norm_ < 1.0;
  }

  void forget();

  /// Whether the last proof came from Q ≻ 0, which also shows that an exact solution exists.
  [[nodiscard]] bool rests_on_definite_q() const { return by_own_p_; }

  /// Kantorovich's test on the kept X: an exact stabilising solution lies near the iterate.
  bool shows_solution_nearby(const Equation& equation, const Iterate& iterate, Out c, Out work);

 private:
  bool near_anchor(const Equation& equation, const Iterate& iterate, Out work);
  bool own_p_proves(const Equation& equation, const Iterate& iterate, Out work);
  bool kept_x_proves(const Equation& equation, const Iterate& iterate, Out c, Out work);
  double form_derivative(const Equation& equation, const Iterate& iterate, Out c, Out xc) const;
  void set_anchor(const Equation& equation, const Iterate& iterate, double margin);

  Matrix x_;
  Vector scale_, row_sums_;  // X belongs to the balanced D⁻¹CD
  double x_norm_ = 0.0;
  bool has_x_ = false, scaled_ = false, try_own_p_ = true, by_own_p_ = false;
  std::uint64_t definite_at_ = 0;  // the evaluation whose P has passed a Cholesky test

  // The last closed loop that passed with room to spare: CᵀX + XC ⪯ −margin·I.
  Operand anchor_a_;
  Matrix anchor_pf_, thin_work_;
  double anchor_margin_ = 0.0, xf_norm_ = 0.0;
  std::uint64_t anchor_f_version_ = 0;
};

}  // namespace sdrekit
