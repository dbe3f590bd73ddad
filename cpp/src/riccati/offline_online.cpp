#include "sdrekit/riccati/offline_online.hpp"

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

Outcome OfflineOnline::expand() {
  const Outcome outcome = start_cold();
  if (!outcome.has_result()) return outcome;
  p0_ = iterate_.p;
  coefficients_.a().multiply_left(p0_, p0_a0_ = p0_);
  Matrix closed_loop(p0_.rows(), p0_.cols());
  iterate_.closed_loop(coefficients_, closed_loop);
  // The count is of the online phase, which has this one.
  newton().stats().factorisations = 1;
  newton().stats().iterations = 0;
  if (outcome.status == Status::inexact) ++newton().stats().inexact;
  expanded_ = lyapunov_.factor(closed_loop);
  return expanded_ ? outcome : Outcome{Status::no_convergence};
}

Outcome OfflineOnline::solve() {
  Matrix& w = iterate_.p;
  coefficients_.a().multiply_left(p0_, w);
  w = 2.0 * (w - p0_a0_);
  symmetrise(w);
  lyapunov_.solve(w);
  iterate_.p += p0_;
  coefficients_.f().multiply_left(iterate_.p, iterate_.pf);
  ++newton().stats().iterations;
  return record({all_finite(iterate_.pf) ? Status::uncertified : Status::no_convergence});
}

}  // namespace sdrekit
