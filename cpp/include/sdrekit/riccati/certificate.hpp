// Proofs that a closed loop C = A − GP is stable, without its eigenvalues.
#pragma once

#include <functional>

#include "sdrekit/riccati/iterate.hpp"

namespace sdrekit {

/// Lyapunov's theorem: C is stable if some X ≻ 0 has CᵀX + XC ≺ 0. Every test leaves a margin for
/// round-off, and is made under the iterate's weights W, so none depends on the units. `c` and
/// `work` are n×n workspace. Nothing allocates after construction.
class Certificate {
 public:
  Certificate(Index states, Index inputs);

  /// Tries the kept X and P itself, cheapest first. False proves nothing.
  bool proves(const Coefficients& coefficients, const Iterate& iterate, Out c, Out work);

  /// The one that `proves` has just found.
  [[nodiscard]] Proof proof(const Iterate& iterate) const {
    return rests_on_own_p() ? Proof{&iterate.p, &iterate.weight, own_margin_}
                            : Proof{&x_, &weight_, kept_margin_};
  }

  /// Takes the X with C₀ᵀX + XC₀ = −W⁻², where `solve` turns W⁻² into about that X.
  void renew(const Coefficients& coefficients, const Iterate& iterate,
             const std::function<void(Matrix&)>& solve, Out work);

  void forget();

  /// After a proof: a first-order bound on the relative error of any row of the gain, per unit of
  /// `defect_norm`. With CᵀX + XC ⪯ −margin·W⁻², the error in P lies between ∓X·‖W𝒟W‖/margin.
  double amplification(const Coefficients& coefficients, const Iterate& iterate);
  /// After a proof: how much slower the loop may have become than the one that X was made for.
  [[nodiscard]] double staleness() const { return rests_on_own_p() ? 1.0 : 1.0 / kept_margin_; }

  /// Whether an exact stabilising solution exists, given a stabilising iterate: by G ⪰ 0 and Q ≻ 0,
  /// or by Kantorovich's test on the kept X.
  bool shows_solution_exists(const Coefficients& coefficients, const Iterate& iterate, Out c,
                             Out work);

  [[nodiscard]] bool rests_on_own_p() const { return own_margin_ > 0.0; }

 private:
  [[nodiscard]] double own_amplification(const Coefficients& coefficients,
                                         const Iterate& iterate) const;
  bool near_anchor(const Coefficients& coefficients, const Iterate& iterate, Out work);
  bool own_p_proves(const Coefficients& coefficients, const Iterate& iterate, Out work);
  bool kept_x_proves(const Coefficients& coefficients, const Iterate& iterate, Out c, Out work);
  double product_noise(const Coefficients& coefficients, const Iterate& iterate, In x,
                       VectorIn weight, bool needs_tight = false);
  double form_derivative(const Coefficients& coefficients, const Iterate& iterate, Out c, Out xc);
  bool decays_faster_than(double margin, In xc, Out work) const;
  void set_anchor(const Coefficients& coefficients, const Iterate& iterate, double margin);

  Matrix x_;
  Vector weight_, inverse_square_;  // the W of X, and W⁻²
  Vector roots_, sums_, input_sums_;
  double x_norm_ = 0.0;                                               // ≥ ‖WXW‖
  double xf_norm_ = 0.0;                                              // ≥ ‖WXF‖
  double reach_ = 0.0;                                                // trace(FᵀXF)
  double amplification_ = kInfinity, own_amplification_ = kInfinity;  // when X was made
  double kept_margin_ = 0.0;  // if the last proof took the kept X
  double own_margin_ = 0.0;   // if the last proof took X = P: CᵀP + PC ⪯ −margin·W⁻²
  bool has_x_ = false, try_own_p_ = true;
  std::uint64_t definite_at_ = 0;  // the evaluation whose P has passed a Cholesky test

  // The last closed loop that passed with room to spare: CᵀX + XC ⪯ −margin·W⁻².
  Operand anchor_a_;
  Matrix anchor_pf_, thin_work_;
  double anchor_margin_ = 0.0;
  std::uint64_t x_f_version_ = 0;
};

/// The length of row j of the gain under the weights, against which its error is measured. An input
/// that does next to nothing is held to the accuracy of a weak one.
double gain_row_size(const Iterate& iterate, Index j);

}  // namespace sdrekit
