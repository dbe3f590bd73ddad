#include "sdrekit/riccati/dense/sequence.hpp"

#include <algorithm>
#include <utility>

namespace sdrekit {
namespace {

constexpr int kColdBudget = 100;
// Beyond this many corrections a cold solve is cheaper.
constexpr int kWarmBudget = 30;
// So it is beyond this many factorisations. A small plant goes on, since a cold solve allocates.
constexpr int kWarmNewtonSteps = 4;
constexpr Index kLargeOrder = 48;
// Extrapolation amplifies the error of the matrices that it is given.
constexpr double kOvershoot = 0.3;
constexpr int kLongestPause = 7;
// A warm solve that stalls above this is worth a cold one.
constexpr double kAcceptableStall = 1e-10;
// A small residual says little far from the solution, so a looser tolerance is not taken.
constexpr double kLoosestColdTolerance = 1e-5;

}  // namespace

Sequence::Sequence(Equation& equation, double tolerance)
    : equation_(equation), newton_(equation), tolerance_(tolerance) {}

void Sequence::reset() {
  newton_.forget();
  newton_.stats() = {};
}

Result Sequence::start_cold() {
  const Goal goal{std::min(tolerance_, kLoosestColdTolerance), kColdBudget, kOvershoot};
  ++newton_.stats().cold_solves;
  const Result result = equation_.solve_cold(newton_, goal);
  // A limit solution does not stabilise, so it is no gain to steer by.
  if (result.evidence == Evidence::marginal) return {Failure::imaginary_hamiltonian};
  return result;
}

Result Sequence::record(Result result) {
  if (newton_.evidence() != Evidence::proof) result.drop_proof();
  ++newton_.stats().solves;
  return result;
}

Proof Sequence::proof() {
  if (newton_.evidence() == Evidence::proof) newton_.certify();
  return newton_.evidence() == Evidence::proof ? equation_.proof() : Proof{};
}

Cascade::Cascade(Equation& equation, double tolerance, int budget)
    : Sequence(equation, tolerance),
      candidate_(equation.candidate()),
      history_(candidate_.p.rows()),
      budget_(budget) {}

void Cascade::reset() {
  Sequence::reset();
  history_.clear();
  may_keep_ = false;
  pause_ = wait_ = 0;
}

Result Cascade::solve() {
  if (!history_.empty()) history_.advance(equation().take_drift());
  const bool may_keep = std::exchange(may_keep_, false);
  Result result;
  if (!may_keep || !keep_last()) {
    result = history_.empty() ? Result{Failure::no_convergence} : solve_warm();
  }
  if (result.failed()) {
    result = start_cold();
    if (!result.failed()) restart_history();
  }
  may_keep_ = result.is_accurate() && budget_ == 0;  // a failed attempt is extra work
  return record(result);
}

/// Near rest the last P often serves again, which saves PGP. Failures make the attempts rarer.
bool Cascade::keep_last() {
  if (wait_ > 0) {
    --wait_;
    return false;
  }
  const bool kept = newton().still_holds({tolerance(), 0});
  wait_ = kept ? 0 : pause_;
  pause_ = kept ? 0 : std::min(2 * pause_ + 1, kLongestPause);
  return kept;
}

Result Cascade::solve_warm() {
  Stats& counts = newton().stats();
  const std::int64_t iterations_before = counts.iterations;
  history_.predict(candidate_.p);
  Goal goal{tolerance(), budget_ > 0 ? budget_ : kWarmBudget, kOvershoot};
  goal.allows_single_precision = budget_ == 0;
  if (budget_ == 0 && candidate_.p.rows() >= kLargeOrder) goal.newton_steps = kWarmNewtonSteps;
  const Newton::End end = newton().refine(goal);
  const bool accepted = end == Newton::End::converged ||
                        (end == Newton::End::stalled &&
                         candidate_.residual <= std::max(tolerance(), kAcceptableStall));
  if (!accepted && budget_ > 0) return settle_for_best(end);
  if (!accepted || newton().met_instability()) ++counts.restarts;
  if (!accepted) return {Failure::no_convergence};

  if (newton().met_instability()) {
    // A mode that crossed the axis may have stopped on it, where only a cold solve can tell.
    if (budget_ == 0 && !newton().proves_existence()) return {Failure::no_convergence};
    restart_history();
  } else if (counts.iterations > iterations_before) {
    history_.push(candidate_.p);
  }
  return end == Newton::End::converged ? Accuracy::met : Accuracy::round_off;
}

/// The next solve goes on from here, so a hard equation is solved over several steps.
Result Cascade::settle_for_best(Newton::End end) {
  if (end == Newton::End::failed || newton().met_instability()) ++newton().stats().restarts;
  if (end == Newton::End::failed) {
    history_.copy_last(candidate_.p);
    equation().evaluate();
    newton().forget();
    if (!(candidate_.residual < kInfinity)) return {Failure::no_convergence};
  }
  restart_history();
  return {Accuracy::budget, newton().certify() ? Evidence::proof : Evidence::none};
}

void Cascade::restart_history() {
  equation().start_drift();
  history_.clear();
  history_.push(candidate_.p);
}

}  // namespace sdrekit
