// The first-order expansion of P about one A.
#pragma once

#include "sdrekit/riccati/dense/continuous.hpp"
#include "sdrekit/riccati/dense/sequence.hpp"

namespace sdrekit {

/// P ≈ P₀ + W with C₀ᵀW + WC₀ + P₀Ã + ÃᵀP₀ = 0 and Ã = A − A₀. B, Q and R must not change.
/// Its gains carry no proof of stability.
class OfflineOnline final : public Sequence {
 public:
  OfflineOnline(ContinuousEquation& equation, double tolerance);

  /// The offline phase, with the present A as A₀. It must succeed before `solve`.
  Result expand();
  [[nodiscard]] bool is_expanded() const { return expanded_; }
  void forget_expansion() { expanded_ = false; }

  Result solve() override;
  void reset() override;

 private:
  const Coefficients& coefficients_;
  Iterate& iterate_;
  LyapunovSolver lyapunov_;
  Matrix p0_, p0_a0_;
  bool expanded_ = false;
};

}  // namespace sdrekit
