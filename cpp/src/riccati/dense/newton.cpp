#include "sdrekit/riccati/dense/newton.hpp"

#include <algorithm>
#include <cmath>

namespace sdrekit {
namespace {

// All are measured on the benchmarks, and affect only the speed. A chord step must multiply the
// defect by less than the first, and on a new factorisation does so by about the second.
constexpr double kSlowestContraction = 0.4, kFreshContraction = 3e-3;
// What a factorisation costs, in chord steps.
constexpr double kFullPrecisionCost = 12.0, kSinglePrecisionCost = 1.0;
constexpr int kLongestDistrust = 16;

// Newton's method converges quadratically below this residual, so there a step that leaves more
// than this share of it is idle, and shows round-off.
constexpr double kStallResidual = 1e-5, kIdleShare = 0.7;
// Within 500ε the residual is noise, and one idle step is proof enough.
constexpr double kNoisyResidual = 1e-13;
// Caps. One re-stabilisation is enough in exact arithmetic.
constexpr int kMaxIdleSteps = 3, kMaxStabilisations = 3;

}  // namespace

void RenewalRule::distrust_single_precision() {
  wait_ = pause_ = std::clamp(2 * pause_, 1, kLongestDistrust);
}

void RenewalRule::note_factorisation(Precision precision) {
  precision_ = precision;
  steps_ = 0;
  wasted_steps_ = 0.0;
  wait_ = std::max(wait_ - 1, 0);
}

bool RenewalRule::keeps(double contraction) {
  if (contraction > kFreshContraction) {
    wasted_steps_ += 1.0 - std::log(contraction) / std::log(kFreshContraction);
  }
  const bool is_single = precision_ == Precision::single;
  const bool is_kept = contraction < kSlowestContraction &&
                       wasted_steps_ < (is_single ? kSinglePrecisionCost : kFullPrecisionCost);
  // A poor first step shows the fault of the precision, and not of the age.
  if (++steps_ == 1 && is_single) {
    if (is_kept) pause_ = 0;
    if (!is_kept) distrust_single_precision();
  }
  return is_kept;
}

bool Preconditioner::factor() {
  if (is_of_present_loop()) return true;
  const Equation::Loop loop = equation_.factor();
  note_factorisation(Precision::full);
  state_ = loop == Equation::Loop::stable ? State::current : State::unstable;
  if (loop == Equation::Loop::unfactored) discard();
  return is_of_present_loop();
}

bool Preconditioner::factor_in_single_precision() {
  if (is_of_present_loop() || !rule_.trusts_single_precision()) return false;
  if (!equation_.factor_in_single_precision()) {
    discard();
    rule_.distrust_single_precision();
    return false;
  }
  note_factorisation(Precision::single);
  state_ = State::kept;
  return true;
}

void Preconditioner::note_factorisation(Precision precision) {
  ++stats_.factorisations;
  has_renewed_proof_ = false;
  rule_.note_factorisation(precision);
}

bool Preconditioner::renew_proof() {
  if (!is_stable() || has_renewed_proof_) return false;
  equation_.renew_proof();
  return has_renewed_proof_ = true;
}

Newton::Newton(Equation& equation)
    : equation_(equation),
      candidate_(equation.candidate()),
      best_p_(candidate_.p.rows(), candidate_.p.cols()),
      preconditioner_(equation, stats_) {}

void Newton::forget() {
  preconditioner_.discard();
  preconditioner_.rule() = {};
  equation_.forget();
}

Newton::End Newton::refine(const Goal& goal) {
  search_ = {goal.allows_single_precision};
  last_step_ = {};
  evaluate();
  for (int used = 0, newton_steps = 0;; ++used) {
    const bool stalled = search_.idle_steps >= kMaxIdleSteps;
    const bool spent =
        used >= goal.budget || (newton_steps >= goal.newton_steps && !preconditioner_.is_stable());
    if (stalled || spent) restore_best();
    if (!(candidate_.residual < kInfinity)) return End::failed;

    // Overshooting is worth cheap steps only.
    const bool press_on = used > 0 && preconditioner_.is_stable() && !spent && !stalled;
    const bool accurate = candidate_.residual <= goal.tolerance * (press_on ? goal.overshoot : 1.0);
    if ((accurate || stalled) && certify()) {
      search_.tests_gain = candidate_.residual <= goal.tolerance;
      if (search_.tests_gain && gain_is_accurate(goal)) return End::converged;
      if (stalled) return End::stalled;
    }
    if (stalled) return End::failed;
    if (spent) return End::out_of_budget;
    ++stats_.iterations;
    last_step_ = {};
    if (preconditioner_.state() == Preconditioner::State::kept || try_single_precision()) {
      take_chord_step(goal);
      continue;
    }
    ++newton_steps;
    if (!factor()) return End::failed;
    if (preconditioner_.is_stable()) {
      take_newton_step();
    } else if (!stabilise()) {
      return End::failed;
    }
  }
}

bool Newton::still_holds(const Goal& goal) {
  preconditioner_.age();
  last_step_ = {};
  return equation_.evaluate_again() && candidate_.residual <= goal.tolerance && certify() &&
         gain_is_accurate(goal);
}

/// For a certified candidate.
bool Newton::gain_is_accurate(const Goal& goal) {
  const double defect = candidate_.defect_norm;
  if (defect == 0.0 || defect == search_.accurate_defect) return true;
  // A bound is for the worst defect of a given norm. With more states, real ones are less like it.
  const double slack = std::clamp(0.5 * static_cast<double>(best_p_.rows()), 4.0, 10.0);
  const auto is_bounded = [&] {
    // Only a proof made on the factorisation of a chord step tells how far that had aged.
    const bool is_telling =
        preconditioner_.has_renewed_proof() &&
        (!last_step_.is_chord || last_step_.factorisation == stats_.factorisations);
    return equation_.bound_gain_error(is_telling ? gain_move() : kInfinity) <=
           slack * goal.gain_tolerance();
  };
  const bool accurate = (!last_step_.is_chord && gain_move() <= goal.gain_tolerance()) ||
                        is_bounded() || (renewed_proof_holds() && is_bounded());
  if (accurate) search_.accurate_defect = defect;
  return accurate;
}

bool Newton::certify() {
  evidence_ = Evidence::proof;
  if (equation_.proves_stability() || renewed_proof_holds()) return true;
  if (try_single_precision()) {
    if (renewed_proof_holds()) return true;
    preconditioner_.rule().distrust_single_precision();
  }
  const bool seems_stable = factor() && preconditioner_.is_stable();
  if (seems_stable && renewed_proof_holds()) return true;
  evidence_ = Evidence::none;
  if (!seems_stable) return false;
  ++stats_.factorisations;
  preconditioner_.discard();
  if (equation_.poles_are_reproducible()) evidence_ = Evidence::numerical;
  return evidence_ != Evidence::none;
}

bool Newton::proves_existence() {
  return equation_.proves_existence() ||
         (preconditioner_.renew_proof() && equation_.proves_existence());
}

bool Newton::try_single_precision() {
  return search_.allows_single_precision && preconditioner_.factor_in_single_precision();
}

void Newton::evaluate() {
  preconditioner_.age();
  equation_.evaluate();
}

void Newton::take_chord_step(const Goal& goal) {
  const double before = candidate_.defect_norm;
  if (search_.tests_gain) equation_.mark_gain();
  equation_.take_chord_step();
  evaluate();

  // At the level of round-off the defect does not fall, and the step still tests the gain.
  if (search_.tests_gain && candidate_.defect_norm < 4.0 * before) {
    last_step_ = {true, equation_.gain_move_since_mark(), stats_.factorisations};
    if (gain_move() <= goal.gain_tolerance() && ++search_.quiet_steps == 1) return;
  }
  const double contraction = candidate_.defect_norm / before;
  if (!(contraction < 1.0)) {
    equation_.undo_chord_step();
    evaluate();
  }
  if (!preconditioner_.rule().keeps(contraction)) preconditioner_.discard();
}

void Newton::take_newton_step() {
  double& best = search_.best_residual;
  if (candidate_.residual < best) {
    best = candidate_.residual;
    best_p_ = candidate_.p;
  }
  equation_.mark_gain();
  equation_.take_newton_step();
  evaluate();
  last_step_ = {false, equation_.gain_move_since_mark()};
  if (best < kStallResidual && candidate_.residual > kIdleShare * best) {
    search_.idle_steps += best < kNoisyResidual ? kMaxIdleSteps : 1;
    preconditioner_.discard();
  } else {
    search_.idle_steps = 0;
  }
}

bool Newton::stabilise() {
  if (++search_.stabilisations > kMaxStabilisations) return false;
  preconditioner_.discard();
  search_.best_residual = kInfinity;
  if (!equation_.stabilise(best_p_)) return false;
  evaluate();
  return true;
}

void Newton::restore_best() {
  // Far from the solution a Newton step improves the gain even when the residual rises.
  if (search_.best_residual >= candidate_.residual) return;
  if (search_.best_residual > kStallResidual && candidate_.residual < kInfinity) return;
  candidate_.p = best_p_;
  evaluate();
}

}  // namespace sdrekit
