#include "sdrekit/riccati/newton.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

// A step on a kept factorisation must shrink the defect at least this much.
constexpr double kSlowestContraction = 0.4;
// What a new factorisation would achieve, and what it costs in steps.
constexpr double kFreshContraction = 3e-3;
constexpr double kFactorisationCost = 12.0;
constexpr double kRoughCost = 1.0;
// Steps on an exact factorisation are the cheaper ones, which pays if it lasts for so many.
constexpr int kLongLife = 40;
constexpr int kLongestRoughPause = 16;
// Only below this residual can a lack of progress be blamed on round-off.
constexpr double kStallResidual = 1e-5;
constexpr int kMaxIdleSteps = 3;
constexpr int kMaxStabilisations = 3;

}  // namespace

Newton::Newton(Equation& equation)
    : equation_(equation),
      candidate_(equation.candidate()),
      best_p_(candidate_.p.rows(), candidate_.p.cols()) {}

void Newton::forget() {
  reusable_ = current_ = false;
  rough_pause_ = rough_wait_ = 0;
  equation_.forget();
}

Newton::End Newton::refine(const Goal& goal) {
  stabilisations_ = idle_steps_ = 0;
  best_residual_ = gain_move_ = kInfinity;
  watching_gain_ = had_quiet_step_ = false;
  accurate_defect_ = -1.0;
  allows_rough_ = goal.allows_rough;
  moved();
  for (int used = 0, exact = 0;; ++used) {
    const bool stalled = idle_steps_ >= kMaxIdleSteps;
    const bool spent = used >= goal.budget || (exact >= goal.exact_steps && !reusable_);
    if (stalled || spent) restore_best();
    if (!(candidate_.residual < kInfinity)) return End::failed;

    // Overshooting is worth cheap steps only.
    const bool press_on = used > 0 && reusable_ && !spent && !stalled;
    const bool accurate = candidate_.residual <= goal.tolerance * (press_on ? goal.overshoot : 1.0);
    if (accurate || stalled) {
      if (certify()) {
        watching_gain_ = candidate_.residual <= goal.tolerance;
        if (watching_gain_ && gain_is_accurate(goal)) return End::converged;
        if (stalled) return End::stalled;
      }
      if (stalled) return End::failed;
    }
    if (spent) return End::out_of_budget;
    ++stats_.iterations;
    gain_move_ = kInfinity;
    last_step_was_exact_ = needs_exact_step() && !factor_roughly();
    if (last_step_was_exact_) {
      ++exact;
      if (!fresh_step()) return End::failed;
    } else {
      kept_step(goal);
    }
  }
}

bool Newton::still_holds(const Goal& goal) {
  current_ = false;
  gain_move_ = kInfinity;
  return equation_.evaluate_again() && candidate_.residual <= goal.tolerance && certify() &&
         gain_is_accurate(goal);
}

/// For a certified candidate.
bool Newton::gain_is_accurate(const Goal& goal) {
  if (candidate_.defect_norm == 0.0 || candidate_.defect_norm == accurate_defect_) return true;
  // A bound is for the worst defect of a given norm, which with more states is less like a real
  // one.
  const double slack = std::clamp(0.5 * static_cast<double>(best_p_.rows()), 4.0, 10.0);
  const auto is_bounded = [&] {
    // Only a proof made on the kept factorisation tells how far that has aged.
    const double move = proof_is_renewed_ ? gain_move_ : kInfinity;
    return equation_.bound_gain_error(move) <= slack * goal.gain_tolerance();
  };
  const bool accurate = (last_step_was_exact_ && gain_move_ <= goal.gain_tolerance()) ||
                        is_bounded() ||
                        (renew_proof() && equation_.proves_stability() && is_bounded());
  if (accurate) accurate_defect_ = candidate_.defect_norm;
  return accurate;
}

bool Newton::certify() {
  is_proven_ = true;
  if (equation_.proves_stability() || (renew_proof() && equation_.proves_stability())) return true;
  if (factor_roughly()) {
    if (renew_proof() && equation_.proves_stability()) return true;
    distrust_rough();
  }
  if (!factor() || !stable_) return false;
  if (renew_proof() && equation_.proves_stability()) return true;
  ++stats_.factorisations;
  current_ = reusable_ = is_proven_ = false;
  return equation_.poles_are_reproducible();
}

bool Newton::proves_existence() {
  return equation_.proves_existence() || (renew_proof() && equation_.proves_existence());
}

bool Newton::renew_proof() {
  if (!reusable_ || proof_is_renewed_) return false;
  equation_.renew_proof();
  return proof_is_renewed_ = true;
}

bool Newton::factor() {
  if (current_) return true;
  ++stats_.factorisations;
  const Equation::Loop loop = equation_.factor();
  current_ = loop != Equation::Loop::unfactored;
  reusable_ = stable_ = loop == Equation::Loop::stable;
  proof_is_renewed_ = false;
  if (!last_step_was_exact_) gain_move_ = kInfinity;  // it rested on the factorisation before
  wasted_steps_ = 0.0;
  rough_steps_ = -1;
  rough_wait_ = std::max(rough_wait_ - 1, 0);
  return current_;
}

bool Newton::factor_roughly() {
  if (current_ || !allows_rough_ || rough_wait_ > 0) return false;
  reusable_ = equation_.factor_roughly();
  if (!reusable_) {
    distrust_rough();
    return false;
  }
  ++stats_.factorisations;
  proof_is_renewed_ = false;
  if (!last_step_was_exact_) gain_move_ = kInfinity;
  wasted_steps_ = 0.0;
  rough_steps_ = 0;
  return true;
}

void Newton::distrust_rough() {
  rough_wait_ = rough_pause_ = std::clamp(2 * rough_pause_, 1, kLongestRoughPause);
}

void Newton::moved() {
  current_ = false;
  equation_.evaluate();
}

void Newton::kept_step(const Goal& goal) {
  const double before = candidate_.defect_norm;
  if (watching_gain_) equation_.mark_gain();
  equation_.take_kept_step();
  moved();

  // At the level of round-off the defect does not fall, and the step still tests the gain.
  if (watching_gain_ && candidate_.defect_norm < 4.0 * before) {
    gain_move_ = equation_.gain_move_since_mark();
    if (gain_move_ <= goal.gain_tolerance() && !std::exchange(had_quiet_step_, true)) return;
  }
  const double contraction = candidate_.defect_norm / before;
  if (!(contraction < 1.0)) {
    equation_.undo_kept_step();
    moved();
  } else if (contraction > kFreshContraction) {
    // Renew once the extra steps have cost as much as a factorisation would.
    wasted_steps_ += 1.0 - std::log(contraction) / std::log(kFreshContraction);
  }
  const bool is_rough = rough_steps_ >= 0;
  reusable_ = contraction < kSlowestContraction &&
              wasted_steps_ < (is_rough ? kRoughCost : kFactorisationCost);
  if (!is_rough) return;
  if (++rough_steps_ == 1) {
    if (reusable_) {
      rough_pause_ = 0;
    } else {
      distrust_rough();
    }
  } else if (rough_steps_ == kLongLife) {
    reusable_ = false;
    rough_wait_ = 1;
  }
}

/// On a factorisation of this very candidate. False if no step can be taken.
bool Newton::fresh_step() {
  if (!factor()) return false;
  if (stable_) {
    exact_step();
    return true;
  }
  if (++stabilisations_ > kMaxStabilisations) return false;
  current_ = false;
  best_residual_ = kInfinity;
  if (!equation_.stabilise(best_p_)) return false;
  moved();
  return true;
}

void Newton::exact_step() {
  if (candidate_.residual < best_residual_) {
    best_residual_ = candidate_.residual;
    best_p_ = candidate_.p;
  }
  equation_.mark_gain();
  equation_.take_exact_step();
  moved();
  gain_move_ = equation_.gain_move_since_mark();
  // Near its floor the residual is noise, and there one idle step is proof enough.
  const bool idle = best_residual_ < kStallResidual && candidate_.residual > 0.7 * best_residual_;
  idle_steps_ = idle ? idle_steps_ + (best_residual_ < 1e-13 ? kMaxIdleSteps : 1) : 0;
  if (idle) reusable_ = false;
}

void Newton::restore_best() {
  // Far from the solution a Newton step improves the gain even when the residual rises.
  if (best_residual_ >= candidate_.residual) return;
  if (best_residual_ > kStallResidual && candidate_.residual < kInfinity) return;
  candidate_.p = best_p_;
  moved();
}

}  // namespace sdrekit
