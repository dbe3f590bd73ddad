#include "sdrekit/control/equilibrium.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr int kEquilibriumSteps = 60;
constexpr int kStepHalvings = 12;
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
  for (Vector* vector : {&state_, &rate_, &terms_, &sizes_, &row_weights_, &work_})
    vector->setZero(n);
  for (Vector* vector : {&input_, &input_sizes_}) vector->setZero(m);
  for (Vector* vector : {&unknowns_, &trial_, &step_}) vector->resize(free_.cols() + m);
  for (Matrix* matrix : {&jacobian_, &a_, &square_}) matrix->resize(n, n);
  for (Matrix* matrix : {&b_, &thin_}) matrix->resize(n, m);
  input_square_.resize(m, m);
  search_.resize(n, unknowns_.size());
}

Equilibrium::Fit Equilibrium::find(VectorIn start, double time) {
  time_ = time;
  is_linearised_ = false;
  place(start, unknowns_.setZero());
  linearise();
  find_sizes();
  if (start.isZero(0.0)) {
    judge();
    return Fit::exact;  // A(0)·0, whatever round-off a drift has there
  }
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

void Equilibrium::descend(VectorIn start) {
  double miss = rate_.cwiseProduct(row_weights_).stableNorm();
  const double goal = 1e-15 * miss;
  bool is_placed = true;
  for (int iteration = 0; iteration < kEquilibriumSteps && miss > goal; ++iteration) {
    find_newton_step();
    double trial_miss = kInfinity;
    for (int halving = 0; halving < kStepHalvings && !(trial_miss < miss); ++halving) {
      trial_miss = place(start, trial_ = unknowns_ + step_);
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

void Equilibrium::find_sizes() {
  plant_.r->evaluate(point(), input_square_);
  input_sizes_ = input_square_.diagonal().cwiseAbs().cwiseSqrt();
  for (double& size : input_sizes_) size = size > 0.0 ? size : 1.0;  // the solver will refuse R
  plant_.q->evaluate(point(), square_);
  sizes_ = square_.diagonal().cwiseAbs().cwiseSqrt();
  if (sizes_.minCoeff() > 0.0) return;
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
  if (plant_.drift) plant_.a->evaluate(point(), a_);  // the search has had no need of it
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
    const double excess = std::abs(rate_[i]) - kOwnTerms * terms_[i];
    if (excess <= kExactOfWhole * work_[i]) continue;
    fit = std::max(fit, excess <= kRoughOfWhole * work_[i] ? Fit::rough : Fit::missed);
    if (excess > worst * work_[i]) {
      worst = excess / work_[i];
      worst_row_ = i;
    }
  }
  return fit;
}

}  // namespace sdrekit
