#include "sdrekit/control/plant_check.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// Wide enough to change every rounding, and to pass any zero that round-off has just missed.
constexpr double kNudge = 16.0 * kEpsilon;
// Two values of pure noise are often equal, since it takes only a few.
constexpr int kNudges = 3;
constexpr double kErrorOverScatter = 2.0;
// The error's effect grows no faster than P. So a solution is safe if that effect could grow by the
// second factor, and is looked at again when P has grown by the first.
constexpr double kGrowthOfP = 16.0, kRoomToGrow = 100.0;
// The nudges overstate the error about a hundred times, so this is six digits of the gain.
constexpr double kHarmlessDefect = 1e-4;

}  // namespace

PlantCheck::PlantCheck(const Plant& plant)
    : plant_(plant),
      n_(plant.states()),
      m_(plant.inputs()),
      has_rounding_(plant.is_sampled() || plant.a->dependence().with(plant.b->dependence()).any()) {
  if (!has_rounding_) return;
  gain_.resize(m_, n_);
  if (plant.parameters) parameters_ = *plant.parameters;
  for (Matrix* matrix : {&first_, &next_, &scatter_}) matrix->resize(n_, n_ + m_);
  for (Vector* vector : {&safe_diagonal_, &nudged_, &roots_, &sums_}) vector->resize(n_);
  if (plant.is_sampled()) {
    sampling_ = std::make_unique<Sampling>(n_, plant.is_dual ? 0 : m_);
    zero_weight_.setZero(std::max(n_, m_), std::max(n_, m_));
  }
  reset();
}

bool PlantCheck::is_due(const Matrix& p) const {
  if (!report_.may_cancel && !sampling_ && plant_.b->is_constant()) return false;
  return has_rounding_ && (p.diagonal().array().abs() > kGrowthOfP * safe_diagonal_.array()).any();
}

Outcome PlantCheck::allow_for_rounding(Outcome outcome, const Point& at,
                                       const WeighedCandidate& solution, const Proof& proof) {
  if (!find_scatter(at)) return outcome;
  const double defect = disturbance_of(solution.p, solution.weight) / kHarmlessDefect;
  double share = scatter_.isZero(0.0) ? 0.0 : kInfinity;  // of the proof's margin
  if (proof.x != nullptr) share = disturbance_of(*proof.x, *proof.weight) / proof.margin;
  if (kRoomToGrow * defect < 1.0 && kRoomToGrow * share < 1.0) {
    safe_diagonal_ = safe_diagonal_.cwiseMax(solution.p.diagonal().cwiseAbs());
  }
  if (!(share < 1.0)) {
    if (!poles_stay_stable(at, solution.p)) return {Status::lost_in_round_off};
    outcome = without_proof(outcome);
  }
  const bool claims_accuracy = outcome.status == Status::ok || outcome.status == Status::checked;
  return claims_accuracy && !(defect < 1.0) ? Outcome{Status::inexact} : outcome;
}

/// The state moves towards the base of its form, so it stays in the plant's domain. The last nudge
/// also shows the error of a quadrature.
bool PlantCheck::evaluate(const Point& at, int nudges, Matrix& coefficients) {
  const double factor = 1.0 - nudges * kNudge;
  auto a = coefficients.leftCols(n_), b = coefficients.rightCols(m_);
  Conditions conditions = at.conditions;
  conditions.time *= factor;
  if (conditions.parameters != nullptr) {
    conditions.parameters = &(parameters_ = factor * *conditions.parameters);
  }
  conditions.is_thorough = nudges == kNudges;
  try {
    const ProbeScope scope(Probe::far);
    plant_.a->evaluate({nudged_ = factor * at.x, conditions}, a);
    plant_.b->evaluate({nudged_, conditions}, b);
  } catch (const NonFiniteError&) {
    return false;
  }
  if (plant_.is_map) a.diagonal().array() -= 1.0;
  if (!sampling_) return true;
  // As in the solver: the integrators stand still within a sample, and a sensor is not held.
  const Index held = plant_.is_dual ? 0 : m_, moving = n_ - plant_.summed_states;
  if (!sampling_->compute(a, b.leftCols(held), zero_weight_.topLeftCorner(n_, n_),
                          zero_weight_.topLeftCorner(held, held), factor * plant_.sample_time)) {
    return false;
  }
  coefficients.topLeftCorner(moving, n_ + held) = sampling_->increment().topRows(moving);
  a.bottomRows(plant_.summed_states) *= plant_.sample_time;
  return true;
}

/// The point itself is left out, since it may lie on a jump. The result keeps its signs.
bool PlantCheck::find_scatter(const Point& at) {
  if (!evaluate(at, 1, first_)) return false;
  scatter_.setZero();
  for (int nudges = 2; nudges <= kNudges; ++nudges) {
    if (!evaluate(at, nudges, next_)) return false;
    next_ = kErrorOverScatter * (next_ - first_);
    scatter_ = (next_.array().abs() > scatter_.array().abs()).select(next_, scatter_);
  }
  return true;
}

/// A bound on how much the error of A − BK changes the fall of xᵀXx, under the weights. It rests on
/// |Xᵢₖ| ≤ √(XᵢᵢXₖₖ), and in discrete time also on CᵀXC ⪯ X.
double PlantCheck::disturbance_of(In x, VectorIn weight) {
  roots_ = x.diagonal().cwiseAbs().cwiseSqrt();
  for (Index j = 0; j < n_; ++j) sums_[j] = scatter_.col(j).cwiseAbs().dot(roots_);
  for (Index j = 0; j < m_; ++j) {
    sums_ += scatter_.col(n_ + j).cwiseAbs().dot(roots_) * gain_.row(j).cwiseAbs().transpose();
  }
  const double error = sums_.cwiseProduct(weight).norm();
  return error * (2.0 * roots_.cwiseProduct(weight).norm() + (plant_.is_discrete() ? error : 0.0));
}

/// The last resort, with the error added and subtracted. It allocates.
bool PlantCheck::poles_stay_stable(const Point& at, const Matrix& p) {
  if (!evaluate(at, 0, first_)) return false;
  roots_ = p.diagonal().cwiseAbs().cwiseSqrt();
  LyapunovSolver factored(n_, plant_.is_discrete() ? Time::discrete : Time::continuous);
  for (const double side : {-1.0, 1.0}) {
    next_ = first_ + side * scatter_;
    product(Form::nn, next_.rightCols(m_), gain_, next_.leftCols(n_), -1.0, 1.0);
    if (!factored.factor(next_.leftCols(n_), roots_) || !factored.is_stable()) return false;
  }
  return true;
}

}  // namespace sdrekit
