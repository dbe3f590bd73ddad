#include "sdrekit/riccati/sequence.hpp"

#include <algorithm>
#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr int kColdBudget = 100;
// Beyond this many corrections a cold solve is cheaper.
constexpr int kWarmBudget = 30;
// So it is beyond this many factorisations. A small plant goes on, since a cold solve allocates.
constexpr int kWarmExactSteps = 4;
constexpr Index kLargeOrder = 48;
// Extrapolation amplifies the error of the matrices that it is given.
constexpr double kOvershoot = 0.3;
constexpr int kLongestPause = 7;
// A warm solve that stalls above this is worth a cold one.
constexpr double kAcceptableStall = 1e-10;
// A small residual says little far from the solution, so a looser tolerance is not taken.
constexpr double kLoosestColdTolerance = 1e-5;

}  // namespace

DenseSolver::DenseSolver(Index states, Index inputs, double tolerance, ColdStart cold_start,
                         bool single_precision)
    : newton_(states, inputs, single_precision),
      cold_start_(std::move(cold_start)),
      projected_(inputs),
      tolerance_(tolerance) {}

void DenseSolver::control(const Equation& equation, VectorIn x, VectorOut u) {
  const Matrix& pf = solution().pf;
  for (Index j = 0; j < pf.cols(); ++j) projected_[j] = -pf.col(j).dot(x);
  u.setZero();
  equation.root_inverse_r().add_product(projected_, u);
}

void DenseSolver::reset() {
  newton_.forget();
  newton_.stats() = {};
}

Outcome DenseSolver::start_cold(const Equation& equation) {
  const Newton::Goal goal{std::min(tolerance_, kLoosestColdTolerance), kColdBudget, kOvershoot};
  const Outcome outcome = solve_cold(equation, newton_, goal, cold_start_);
  // A limit solution does not stabilise, so it is no gain to steer by.
  if (outcome.status == Status::marginal) return {Status::imaginary_hamiltonian};
  return outcome;
}

Outcome DenseSolver::record(Outcome outcome) {
  Stats& counts = newton_.stats();
  ++counts.solves;
  if (outcome.status == Status::inexact || outcome.status == Status::budget_certified) {
    ++counts.inexact;
  }
  if (outcome.status == Status::uncertified) ++counts.uncertified;
  return outcome;
}

DirectSolver::DirectSolver(Index states, Index inputs, double tolerance, ColdStart cold_start)
    : DenseSolver(states, inputs, tolerance, std::move(cold_start), false) {}

Outcome DirectSolver::solve(const Equation& equation) { return record(start_cold(equation)); }

CascadeSolver::CascadeSolver(Index states, Index inputs, double tolerance, int budget,
                             ColdStart cold_start)
    : DenseSolver(states, inputs, tolerance, std::move(cold_start), true),
      history_(states),
      budget_(budget) {}

void CascadeSolver::reset() {
  DenseSolver::reset();
  history_.clear();
  position_ = 0.0;
  may_keep_ = false;
  pause_ = wait_ = 0;
}

Outcome CascadeSolver::solve(const Equation& equation) {
  position_ += 1.0;
  const bool may_keep = std::exchange(may_keep_, false);
  Outcome outcome;
  if (!may_keep || !keep_last(equation)) {
    outcome = history_.empty() ? Outcome{Status::no_convergence} : solve_warm(equation);
  }
  if (!outcome.has_result()) {
    outcome = start_cold(equation);
    if (outcome.has_result()) restart_history();
  }
  may_keep_ = outcome.status == Status::ok && budget_ == 0;  // a failed attempt is extra work
  return record(outcome);
}

/// Near rest the last P often serves again, which saves PGP. Failures make the attempts rarer.
bool CascadeSolver::keep_last(const Equation& equation) {
  if (wait_ > 0) {
    --wait_;
    return false;
  }
  const bool kept = newton().still_holds(equation, {tolerance(), 0});
  wait_ = kept ? 0 : pause_;
  pause_ = kept ? 0 : std::min(2 * pause_ + 1, kLongestPause);
  return kept;
}

Outcome CascadeSolver::solve_warm(const Equation& equation) {
  Stats& counts = newton().stats();
  const std::int64_t iterations_before = counts.iterations;
  history_.predict(position_, history_.degree(), newton().iterate().p);
  Newton::Goal goal{tolerance(), budget_ > 0 ? budget_ : kWarmBudget, kOvershoot};
  if (budget_ == 0 && equation.states() >= kLargeOrder) goal.exact_steps = kWarmExactSteps;
  const Newton::End end = newton().refine(equation, goal);
  const bool accepted = end == Newton::End::converged ||
                        (end == Newton::End::stalled &&
                         solution().residual <= std::max(tolerance(), kAcceptableStall));
  if (!accepted && budget_ > 0) return settle_for_best(equation, end);
  if (!accepted || newton().met_instability()) ++counts.restarts;
  if (!accepted) return {Status::no_convergence};

  if (newton().met_instability()) {
    // A mode that crossed the axis may have stopped on it, where only a cold solve can tell.
    if (budget_ == 0 && !newton().proves_existence(equation)) return {Status::no_convergence};
    restart_history();
  } else if (counts.iterations > iterations_before) {
    history_.push(position_, solution().p);
  }
  return {end == Newton::End::converged ? Status::ok : Status::inexact};
}

/// The next solve goes on from here, so a hard equation is solved over several steps.
Outcome CascadeSolver::settle_for_best(const Equation& equation, Newton::End end) {
  Iterate& iterate = newton().iterate();
  if (end == Newton::End::failed || newton().met_instability()) ++newton().stats().restarts;
  if (end == Newton::End::failed) {
    history_.predict(position_, 0, iterate.p);
    iterate.evaluate(equation);
    newton().forget();
    if (!(iterate.residual < kInfinity)) return {Status::no_convergence};
  }
  restart_history();
  return {newton().certify(equation) ? Status::budget_certified : Status::uncertified};
}

void CascadeSolver::restart_history() {
  history_.clear();
  history_.push(position_, solution().p);
}

OfflineOnlineSolver::OfflineOnlineSolver(Index states, Index inputs, double tolerance,
                                         ColdStart cold_start)
    : DenseSolver(states, inputs, tolerance, std::move(cold_start), false), lyapunov_(states) {}

void OfflineOnlineSolver::reset() {
  DenseSolver::reset();
  expanded_ = false;
}

Outcome OfflineOnlineSolver::expand_about(const Equation& equation) {
  const Outcome outcome = start_cold(equation);
  if (!outcome.has_result()) return outcome;
  Iterate& iterate = newton().iterate();
  p0_ = iterate.p;
  p0_a0_ = iterate.pa;
  iterate.closed_loop(equation, iterate.pa);
  // The count is of the online phase, which has this one.
  newton().stats().factorisations = 1;
  newton().stats().iterations = 0;
  if (outcome.status == Status::inexact) ++newton().stats().inexact;
  expanded_ = lyapunov_.factor(iterate.pa);
  return expanded_ ? outcome : Outcome{Status::no_convergence};
}

Outcome OfflineOnlineSolver::solve(const Equation& equation) {
  Iterate& iterate = newton().iterate();
  Matrix& w = iterate.p;
  equation.a().multiply_left(p0_, w);
  w = 2.0 * (w - p0_a0_);
  symmetrise(w);
  lyapunov_.solve(w);
  iterate.p += p0_;
  equation.f().multiply_left(iterate.p, iterate.pf);
  ++newton().stats().iterations;
  return record({all_finite(iterate.pf) ? Status::uncertified : Status::no_convergence});
}

}  // namespace sdrekit
