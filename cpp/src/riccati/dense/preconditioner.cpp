#include "sdrekit/riccati/dense/preconditioner.hpp"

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

}  // namespace sdrekit
