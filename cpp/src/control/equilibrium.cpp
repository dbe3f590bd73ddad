#include "sdrekit/control/equilibrium.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

constexpr int kEquilibriumSteps = 60;
constexpr int kStepHalvings = 12;
// They reach states whose cost is 10¹², in steps that the halvings bridge.
constexpr int kStarts = 23;
// A rate counts as zero below this fraction of its own terms.
constexpr double kOwnTerms = 1e-6;
// Or below these of what round-off in the largest state could put into it.
constexpr double kExactOfWhole = 1e-12, kRoughOfWhole = 1e-8;

}  // namespace

Equilibrium::Equilibrium(const Plant& plant, Matrix free)
    : plant_(plant.checked()),
      free_(std::move(free)),
      dynamics_(plant),
      neighbours_(plant.states()),
      least_norm_(free_.cols() + plant.inputs()) {
  const Index n = plant.states(), m = plant.inputs();
  for (Vector* vector :
       {&state_, &drift_, &rate_, &terms_, &sizes_, &row_weights_, &work_, &allowance_})
    vector->setZero(n);
  for (Vector* vector : {&input_, &input_sizes_}) vector->setZero(m);
  for (Vector* vector : {&unknowns_, &trial_, &step_}) vector->resize(free_.cols() + m);
  for (Matrix* matrix : {&jacobian_, &a_, &square_}) matrix->setZero(n, n);
  for (Matrix* matrix : {&b_, &thin_}) matrix->resize(n, m);
  input_square_.resize(m, m);
  search_.resize(n, unknowns_.size());
}

Equilibrium::Fit Equilibrium::find(VectorIn start, double time) {
  time_ = time;
  if (free_.cols() == 0) return search(start, 0.0);
  // At y = 0 the plant may have no value, or no slope, as the force of a current has none.
  // A reference that has had no equilibrium may be asked for at every step, and gets fewer starts.
  for (int k = 0; k < (has_missed_ ? 3 : kStarts); ++k) {
    // 0, ±1, ±4, ±16 and so on
    const double side = k == 0 ? 0.0 : std::ldexp(k % 2 == 1 ? 1.0 : -1.0, 2 * ((k - 1) / 2));
    try {
      if (side == 0.0 && try_place(start, unknowns_.setZero()) == kInfinity) continue;
      const ProbeScope scope(side == 0.0 ? Probe::none : Probe::far);
      if (const Fit fit = search(start, side); fit != Fit::missed) return fit;
    } catch (const NonFiniteError&) {  // NOLINT(bugprone-empty-catch): the last search reports it
    }
  }
  has_missed_ = true;
  return search(start, 0.0);
}

/// From u = 0, and a y that is `side` times the size at which it has a cost of 1.
Equilibrium::Fit Equilibrium::search(VectorIn start, double side) {
  is_linearised_ = has_drift_ = false;
  unknowns_.setZero();
  if (side != 0.0) {
    state_ = start;
    plant_.q->evaluate(point(), square_);
    work_ = square_.diagonal().cwiseAbs().cwiseSqrt();
    for (Index j = 0; j < free_.cols(); ++j) {
      const double cost = free_.col(j).cwiseProduct(work_).norm();
      unknowns_[j] = cost > 0.0 ? side / cost : side;
    }
  }
  place(start, unknowns_);
  linearise();
  find_sizes();
  allowance_.setZero();
  if (start.isZero(0.0) && rate_.isZero(0.0)) return judge();
  // Each row is weighed by its own terms, so that a fast one does not hide a slow one.
  row_weights_.setZero();
  for (Index j = 0; j < state_.size(); ++j) row_weights_ += jacobian_.col(j).cwiseAbs() / sizes_[j];
  for (Index j = 0; j < input_.size(); ++j) row_weights_ += b_.col(j).cwiseAbs() / input_sizes_[j];
  row_weights_ = (row_weights_.array() > 0.0).select(row_weights_.cwiseInverse(), sizes_);
  descend(start);
  const Fit fit = judge();
  if (fit != Fit::missed) return fit;
  row_weights_ = sizes_;
  descend(start);
  return judge();
}

void Equilibrium::assume(VectorIn state, double time, VectorIn input) {
  state_ = state;
  time_ = time;
  input_ = input;
  rate_.setZero();
  is_linearised_ = has_drift_ = false;
}

void Equilibrium::follow(VectorIn state, double time, VectorIn goal) {
  assume(state, time, input_.setZero());
  if (plant_.drift) {
    plant_.drift->evaluate(point(), drift_);
  } else {
    dynamics_.rate(state_, time_, input_, drift_);
  }
  has_drift_ = true;
  terms_ = drift_.cwiseAbs() + goal.cwiseAbs();
  rate_ = drift_ - goal;
  if (rate_.isZero(0.0)) return;
  plant_.b->evaluate(point(), b_);
  find_input_sizes();
  // Each row is weighed by how much the inputs can do to it, so that none hides another.
  row_weights_.setZero();
  for (Index j = 0; j < input_.size(); ++j) row_weights_ += b_.col(j).cwiseAbs() / input_sizes_[j];
  row_weights_ = (row_weights_.array() > 0.0).select(row_weights_.cwiseInverse(), 0.0);
  fit_input(goal);
  const auto is_met = rate_.array().abs() <= kOwnTerms * terms_.array();
  if ((is_met || row_weights_.array() == 0.0).all()) return;

  // Where the rows conflict, one that the inputs barely reach must not decide.
  input_.setZero();
  find_sizes();
  row_weights_ = sizes_;
  fit_input(goal);
  is_linearised_ = false;
}

void Equilibrium::fit_input(VectorIn goal) {
  terms_ = drift_.cwiseAbs() + goal.cwiseAbs();
  rate_ = drift_ - goal;
  for (Index j = 0; j < input_.size(); ++j) thin_.col(j) = b_.col(j).cwiseProduct(row_weights_);
  least_norm_.solve(thin_, work_ = -rate_.cwiseProduct(row_weights_), input_sizes_, input_);
  for (Index j = 0; j < input_.size(); ++j) {
    rate_ += input_[j] * b_.col(j);
    terms_ += std::abs(input_[j]) * b_.col(j).cwiseAbs();
  }
}

bool Equilibrium::is_plainly_within(VectorIn allowance) const {
  return (rate_.array().abs() <= kOwnTerms * terms_.array() + allowance.array()).all();
}

Equilibrium::Fit Equilibrium::survey(VectorIn allowance) {
  linearise();
  find_sizes();
  allowance_ = allowance;
  return judge();
}

bool Equilibrium::may_be_stale() {
  if (plant_.drift) return true;  // one value of f would not show a change in its slopes
  if (state_.isZero(0.0) && input_.isZero(0.0)) return false;
  plant_.a->evaluate(point(), square_);
  plant_.b->evaluate(point(), thin_);
  return square_ != a_ || thin_ != b_;
}

void Equilibrium::descend(VectorIn start) {
  double miss = rate_.cwiseProduct(row_weights_).stableNorm();
  const double goal = 1e-15 * miss;
  bool is_placed = true;
  for (int iteration = 0; iteration < kEquilibriumSteps && miss > goal; ++iteration) {
    find_newton_step();
    double trial_miss = kInfinity;
    for (int halving = 0; halving < kStepHalvings && !(trial_miss < miss); ++halving) {
      trial_miss = try_place(start, trial_ = unknowns_ + step_);
      step_ *= 0.5;
    }
    is_placed = trial_miss < miss;
    if (!is_placed) break;
    unknowns_ = trial_;
    if (std::exchange(miss, trial_miss) * (1.0 - 1e-6) < trial_miss) break;
  }
  if (!is_placed) place(start, unknowns_);
  linearise();
}

/// Sets the point from (y, u) and returns the weighted norm of ẋ there.
double Equilibrium::place(VectorIn start, VectorIn unknowns) {
  state_ = start;
  product(Form::nn, free_, unknowns.head(free_.cols()), state_, 1.0, 1.0);
  input_ = unknowns.tail(input_.size());
  if (free_.cols() > 0 || plant_.b->dependence().state) is_linearised_ = false;
  dynamics_.rate(state_, time_, input_, rate_);
  return frobenius(work_ = rate_.cwiseProduct(row_weights_));
}

/// The same for a point that may lie outside the plant's domain, where the norm is infinite.
double Equilibrium::try_place(VectorIn start, VectorIn unknowns) {
  try {
    const ProbeScope scope(Probe::far);
    return place(start, unknowns);
  } catch (const NonFiniteError&) {
    return kInfinity;
  }
}

/// From the derivatives of the plant's own functions, which are exact where those are.
void Equilibrium::linearise() {
  if (std::exchange(is_linearised_, true)) return;
  if (!plant_.drift) plant_.a->evaluate(point(), a_);
  plant_.b->evaluate(point(), b_);
  const bool a_varies = plant_.a->dependence().state && !state_.isZero(0.0);
  const bool b_varies = plant_.b->dependence().state && !input_.isZero(0.0);
  if (!plant_.drift) jacobian_ = a_;
  for (Index i = 0; i < state_.size(); ++i) {
    if (plant_.drift) {
      plant_.drift->derivative(point(), i, jacobian_.col(i));
    } else if (a_varies) {
      plant_.a->derivative(point(), i, square_);
      product(Form::nn, square_, state_, jacobian_.col(i), 1.0, 1.0);
    }
    if (b_varies) {
      plant_.b->derivative(point(), i, thin_);
      product(Form::nn, thin_, input_, jacobian_.col(i), 1.0, 1.0);
    }
  }
}

void Equilibrium::find_input_sizes() {
  plant_.r->evaluate(point(), input_square_);
  input_sizes_ = input_square_.diagonal().cwiseAbs().cwiseSqrt();
  for (double& size : input_sizes_) size = size > 0.0 ? size : 1.0;  // the solver will refuse R
}

void Equilibrium::find_sizes() {
  find_input_sizes();
  plant_.q->evaluate(point(), square_);
  sizes_ = square_.diagonal().cwiseAbs().cwiseSqrt();
  if (sizes_.minCoeff() > 0.0) return;
  linearise();
  for (Index i = 0; i < state_.size(); ++i) {
    work_[i] = b_.row(i).transpose().cwiseQuotient(input_sizes_).norm();
  }
  neighbours_.complete(jacobian_, jacobian_, work_, terms_.setZero(), sizes_);
  for (double& size : sizes_) size = size > 0.0 ? size : 1.0;
}

void Equilibrium::find_newton_step() {
  const Index free = free_.cols();
  if (free > 0) {
    linearise();
    product(Form::nn, jacobian_, free_, search_.leftCols(free));
  }
  search_.rightCols(input_.size()) = b_;
  search_.array().colwise() *= row_weights_.array();
  work_ = -rate_.cwiseProduct(row_weights_);
  // A column that is round-off, as of cos(π/2), would ask for a huge step.
  const double miss = frobenius(work_), whole = state_.cwiseProduct(sizes_).cwiseAbs().maxCoeff();
  for (Index j = 0; j < free; ++j) {
    const double cost = free_.col(j).cwiseProduct(sizes_).norm();
    if (miss * cost > 1e13 * whole * frobenius(search_.col(j)) && whole > 0.0)
      search_.col(j).setZero();
  }
  least_norm_.solve(search_, work_, step_);
}

Equilibrium::Fit Equilibrium::judge() {
  // The search has had no need of A.
  if (plant_.drift && !plant_.about) plant_.a->evaluate(point(), a_);
  const Fit fit = judge_rates();
  if (fit == Fit::exact || !plant_.drift) return fit;
  // Terms of f that do not vary may cancel too, as in sin(π + x).
  plant_.drift->bound_rounding(point(), work_);
  allowance_ += work_;
  return judge_rates();
}

Equilibrium::Fit Equilibrium::judge_rates() {
  terms_.setZero();
  work_.setZero();
  for (Index j = 0; j < state_.size(); ++j) {
    terms_ += jacobian_.col(j).cwiseAbs().cwiseMax(a_.col(j).cwiseAbs()) * std::abs(state_[j]);
    work_ += jacobian_.col(j).cwiseAbs() / sizes_[j];
  }
  for (Index j = 0; j < input_.size(); ++j) terms_ += b_.col(j).cwiseAbs() * std::abs(input_[j]);
  work_ *= state_.cwiseProduct(sizes_).cwiseAbs().maxCoeff();

  Fit fit = Fit::exact;
  double worst = 0.0;
  for (Index i = 0; i < state_.size(); ++i) {
    const double excess = std::abs(rate_[i]) - kOwnTerms * terms_[i] - allowance_[i];
    if (excess <= kExactOfWhole * work_[i]) continue;
    fit = std::max(fit, excess <= kRoughOfWhole * work_[i] ? Fit::rough : Fit::missed);
    const double share = work_[i] > 0.0 ? excess / work_[i] : kInfinity;
    if (share > worst) {
      worst = share;
      worst_row_ = i;
    }
  }
  return fit;
}

}  // namespace sdrekit
