#include "sdrekit/riccati/dense/offline_online.hpp"

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

OfflineOnline::OfflineOnline(ContinuousEquation& equation, double tolerance)
    : Sequence(equation, tolerance),
      coefficients_(equation.coefficients()),
      iterate_(equation.candidate()),
      lyapunov_(coefficients_.states()) {}

void OfflineOnline::reset() {
  Sequence::reset();
  expanded_ = false;
}

Result OfflineOnline::expand() {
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

Result OfflineOnline::solve() {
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

}  // namespace sdrekit
