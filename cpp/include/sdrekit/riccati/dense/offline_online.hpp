// The first-order expansion of P about one A.
#pragma once

#include "sdrekit/dense/product.hpp"
#include "sdrekit/riccati/dense/continuous.hpp"
#include "sdrekit/riccati/dense/sequence.hpp"

namespace sdrekit {

/// P ≈ P₀ + W with C₀ᵀW + WC₀ + P₀Ã + ÃᵀP₀ = 0 and Ã = A − A₀. B, Q and R must not change.
/// Its gains carry no proof of stability.
class OfflineOnline final : public Sequence {
 public:
  OfflineOnline(ContinuousEquation& equation, double tolerance)
      : Sequence(equation, tolerance),
        coefficients_(equation.coefficients()),
        iterate_(equation.candidate()),
        lyapunov_(coefficients_.states()) {}

  /// The offline phase, with the present A as A₀. It must succeed before `solve`.
  Result expand() {
    const Result result = start_cold();
    if (result.failed()) return result;
    p0_ = iterate_.p;
    coefficients_.a().multiply_left(p0_, p0_a0_ = p0_);
    Matrix closed_loop(p0_.rows(), p0_.cols());
    iterate_.closed_loop(coefficients_, closed_loop);
    // The count is of the online phase, which has this one.
    newton().stats().factorisations = 1;
    newton().stats().iterations = 0;
    count_shortcomings(result, newton().stats());
    expanded_ = lyapunov_.factor(closed_loop);
    return expanded_ ? result : Result{Failure::no_convergence};
  }

  [[nodiscard]] bool is_expanded() const { return expanded_; }
  void forget_expansion() { expanded_ = false; }

  Result solve() override {
    Matrix& w = iterate_.p;
    coefficients_.a().multiply_left(p0_, w);
    w = 2.0 * (w - p0_a0_);
    symmetrise(w);
    lyapunov_.solve(w);
    iterate_.p += p0_;
    coefficients_.f().multiply_left(iterate_.p, iterate_.pf);
    ++newton().stats().iterations;
    return record(all_finite(iterate_.pf) ? Result(Accuracy::met, Evidence::none)
                                          : Failure::no_convergence);
  }

  void reset() override {
    Sequence::reset();
    expanded_ = false;
  }

 private:
  const Coefficients& coefficients_;
  Iterate& iterate_;
  LyapunovSolver lyapunov_;
  Matrix p0_, p0_a0_;
  bool expanded_ = false;
};

}  // namespace sdrekit
