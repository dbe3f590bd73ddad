#include "sdrekit/control/dense_equilibrium.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// Caps, far above what Gauss–Newton needs where it converges.
constexpr int kEquilibriumSteps = 60, kStepHalvings = 12;
// They reach states whose cost is 10¹², in steps that the halvings bridge.
constexpr int kEquilibriumStarts = 23;
// A rate also counts as zero below these fractions of what round-off in the largest state could put
// into it.
constexpr double kExactOfWhole = 1e-12, kApproximateOfWhole = 1e-8;
// That state counts as at most this many times the search's start. Otherwise a search that has run
// away to a huge state would pass for an equilibrium.
constexpr double kMostGrowthOfState = 1e4;
// A moving state may miss a rate by this fraction of that rate's largest terms so far.
constexpr double kTrajectoryMiss = 1e-2;
constexpr double kRoundOffOfTerms = 1e-8;  // half the digits
// No state counts for less than this share of what diffusion passes on to it.
constexpr double kDiffusedShare = 1e-3;
// Spare inputs have settled when they move by this fraction, which is above the noise in B.
constexpr double kSettledLoad = 1e-8;

/// 0, ±1, ±4, ±16 and so on.
double side_of_start(int k) {
  return k == 0 ? 0.0 : std::ldexp(k % 2 == 1 ? 1.0 : -1.0, 2 * ((k - 1) / 2));
}

/// Fills zeros of `scales` along strong links in both directions, so that the link is symmetric.
/// At rest, diffusion carries a state's effect across a mesh, which one link at a time would halve.
void spread_by_diffusion(In a, VectorOut scales) {
  constexpr double kStrongLink = 0.01;                             // AᵢⱼAⱼᵢ over AᵢᵢAⱼⱼ
  for (bool has_grown = true; std::exchange(has_grown, false);) {  // each round scales a state
    for (Index j = 0; j < a.rows(); ++j) {
      for (Index i = 0; i < a.rows() && scales[j] == 0.0; ++i) {
        const double own = a(i, i) * a(j, j);
        if (scales[i] == 0.0 || !(own > 0.0 && a(i, j) * a(j, i) > kStrongLink * own)) continue;
        scales[j] = scales[i] * std::sqrt(a(i, j) / a(j, i));
        has_grown |= scales[j] > 0.0;
      }
    }
  }
}

}  // namespace

DenseEquilibrium::DenseEquilibrium(const Model& plant, Matrix free, bool needs_scales)
    : dynamics_(plant),
      free_(std::move(free)),
      scaling_(plant.states()),
      least_norm_(free_.cols() + plant.inputs()),
      needs_survey_(needs_scales || !plant.about) {
  const Index n = plant.states(), m = plant.inputs();
  for (Vector* vector : {&state_, &drift_, &rate_, &terms_, &peak_terms_, &scales_, &row_weights_,
                         &work_, &allowance_, &rounding_, &wanted_})
    vector->setZero(n);
  for (Vector* vector : {&input_, &input_scales_, &is_free_, &last_shift_}) vector->setZero(m);
  for (Vector* vector : {&unknowns_, &trial_, &step_, &best_, &unshared_})
    vector->resize(free_.cols() + m);
  for (Matrix* matrix : {&jacobian_, &a_, &square_}) matrix->setZero(n, n);
  for (Matrix* matrix : {&b_, &thin_}) matrix->resize(n, m);
  input_square_.resize(m, m);
  search_.resize(n, unknowns_.size());
}

Point DenseEquilibrium::point() const {
  Conditions conditions = plant().conditions(time_);
  if (plant().rate) conditions.held_input = &input_;
  return {state_, conditions};
}

Equilibrium::Fit DenseEquilibrium::find(VectorIn start, double time) {
  time_ = time;
  wanted_.setZero();
  if (plant().rate) return search_inputs(start, false);
  if (free_.cols() == 0 && plant().about) {
    hold(start, time, allowance_.setZero());
    plant().clip(trial_ = input_);
    if (trial_ == input_) return is_plainly_exact() ? Fit::exact : survey();
  }
  if (free_.cols() == 0) return search(start, 0.0);
  // At y = 0 the plant may have no value, or no slope, as the force of a current has none.
  // A reference that has had no equilibrium may be asked for at every step, and gets fewer starts.
  for (int k = 0; k < (has_missed_ ? 3 : kEquilibriumStarts); ++k) {
    const double side = side_of_start(k);
    try {
      if (side == 0.0 && !is_inside_domain(start)) continue;
      const ProbeScope scope(side == 0.0 ? Probe::none : Probe::far);
      if (const Fit fit = search(start, side); fit != Fit::missed) return fit;
    } catch (const NonFiniteError&) {  // NOLINT(bugprone-empty-catch): the last search reports it
    }
  }
  has_missed_ = true;
  return search(start, 0.0);
}

/// For an f(x, u) that is not affine, which may have no slope at u = 0. Positive starts go first. A
/// moving state need not be met exactly, so there any result serves at which all inputs act.
Equilibrium::Fit DenseEquilibrium::search_inputs(VectorIn start, bool is_moving) {
  double least_miss = kInfinity;
  for (int round = 0; round < kEquilibriumStarts; ++round) {
    const int k = (round + (is_moving ? moving_start_ : 0)) % kEquilibriumStarts;
    try {
      const ProbeScope scope(Probe::far);
      const Fit fit = search(start, side_of_start(k));
      const bool all_act = (b_.array() != 0.0).colwise().any().all();
      if (is_moving && all_act) moving_start_ = k;
      if (fit != Fit::missed || (is_moving && all_act)) return fit;
      const double miss = frobenius(work_ = rate_.cwiseProduct(scales_));
      if (miss < least_miss) best_ = unknowns_;
      least_miss = std::min(miss, least_miss);
    } catch (const NonFiniteError&) {  // NOLINT(bugprone-empty-catch): the last search reports it
    }
  }
  if (least_miss == kInfinity) return search(start, 0.0);
  place(start, unknowns_ = best_);
  return survey();
}

/// From a y that is `side` times the size at which it has a cost of 1. So is u, unless the plant is
/// affine, and then it is 0.
Equilibrium::Fit DenseEquilibrium::search(VectorIn start, double side) {
  is_linearised_ = false;
  unknowns_.setZero();
  if (side != 0.0) {
    state_ = start;
    plant().q->evaluate(point(), square_);
    work_ = scales_of(square_);
    for (Index j = 0; j < free_.cols(); ++j) {
      const double cost = free_.col(j).cwiseProduct(work_).norm();
      unknowns_[j] = cost > 0.0 ? side / cost : side;
      // No reference can fix a heading, so a start that is meant for the inputs must not turn it.
      for (const Index i : plant().quaternions.starts) {
        if (plant().rate && !free_.col(j).segment(i, 4).isZero(0.0)) unknowns_[j] = 0.0;
      }
    }
  }
  if (side != 0.0 && plant().rate) {
    find_input_scales();
    unknowns_.tail(input_.size()) = side * input_scales_.cwiseInverse();
  }
  plant().clip(unknowns_.tail(input_.size()));
  place(start, unknowns_);
  linearise();
  find_scales();
  allowance_.setZero();
  const bool is_far = side != 0.0 && free_.cols() > 0;
  most_size_ =
      is_far ? kMostGrowthOfState * state_.cwiseProduct(scales_).cwiseAbs().maxCoeff() : kInfinity;
  if (start.isZero(0.0) && rate_.isZero(0.0)) return judge();
  // Each row is weighed by its terms, so that a fast one does not hide a slow one.
  row_weights_.setZero();
  for (Index j = 0; j < state_.size(); ++j)
    row_weights_ += jacobian_.col(j).cwiseAbs() / scales_[j];
  for (Index j = 0; j < input_.size(); ++j) row_weights_ += b_.col(j).cwiseAbs() / input_scales_[j];
  row_weights_ = (row_weights_.array() > 0.0).select(row_weights_.cwiseInverse(), scales_);
  descend(start);
  Fit fit = judge();
  if (fit == Fit::missed) {
    row_weights_ = scales_;
    descend(start);
    fit = judge();
  }
  if (input_.size() == 1) return fit;
  if (!plant().rate) return share_load(start, fit);
  return fit == Fit::missed ? fit : share_general_load(start, fit);
}

/// Puts into `step_` the unknowns of `trial_` with the cheapest input that has the same Bu. Returns
/// the share of the way there that is within the limits.
double DenseEquilibrium::find_cheapest() {
  const Index m = input_.size();
  find_input_scales();
  for (Index j = 0; j < m; ++j) thin_.col(j) = b_.col(j).cwiseProduct(row_weights_);
  product(Form::nn, thin_, trial_.tail(m), work_);
  least_norm_.solve(thin_, work_, input_scales_, (step_ = trial_).tail(m));
  double room = 1.0;
  for (Index j = 0; j < plant().lower.size(); ++j) {
    const double from = trial_.tail(m)[j], to = step_.tail(m)[j];
    const double allowed = std::min(std::max(to, plant().lower[j]), plant().upper[j]);
    if (allowed != to) room = std::min(room, (allowed - from) / (to - from));
  }
  return room;
}

/// B changes with u, so the load is shared anew after each Newton step. Aitken's rule shortens
/// moves that overshoot. If they do not settle, the input stays as it was found.
Equilibrium::Fit DenseEquilibrium::share_general_load(VectorIn start, Fit fit) {
  const Index m = input_.size();
  unshared_ = unknowns_;
  double relaxation = 1.0;
  for (int round = 0; round < kEquilibriumSteps; ++round) {
    bool is_settled = false, is_met = false;
    const bool has_value = try_probe(Probe::far, [&] {
      find_newton_step();
      plant().clip((trial_ = unknowns_ + step_).tail(m));
      const double room = find_cheapest();
      step_ -= trial_;
      const auto shift = step_.tail(m).cwiseProduct(input_scales_);
      is_settled =
          !(room * shift.lpNorm<1>() > kSettledLoad * trial_.tail(m).cwiseAbs().dot(input_scales_));
      if (!is_settled) {
        const double overlap = round > 0 ? last_shift_.dot(last_shift_ - shift) : 0.0;
        if (overlap > 0.0) relaxation *= overlap / (last_shift_ - shift).squaredNorm();
        relaxation = std::min(relaxation, room);
        last_shift_ = shift;
        plant().clip((unknowns_ = trial_ + relaxation * step_).tail(m));
        place(start, unknowns_);
      } else if (round > 0) {
        descend(start);
        is_met = judge() == fit;
      }
    });
    if (is_settled && (round == 0 || is_met)) return fit;
    if (is_settled || !has_value) break;
  }
  place(start, unknowns_ = unshared_);
  linearise();
  return judge();
}

/// Of the inputs with the same Bu, takes that of the least cost, if it is within the limits.
Equilibrium::Fit DenseEquilibrium::share_load(VectorIn start, Fit fit) {
  const Index m = input_.size();
  trial_ = unknowns_;
  if (find_cheapest() < 1.0) return fit;
  const double cost = step_.tail(m).cwiseProduct(input_scales_).norm();
  if (!(cost < (1.0 - 1e-12) * input_.cwiseProduct(input_scales_).norm())) return fit;
  place(start, step_);
  linearise();
  if (const Fit shared = judge(); shared == fit) return shared;
  place(start, unknowns_);
  linearise();
  return judge();
}

void DenseEquilibrium::assume(VectorIn state, double time, VectorIn input) {
  state_ = state;
  time_ = time;
  input_ = input;
  rate_.setZero();
  allowance_.setZero();
  is_linearised_ = false;
  if (needs_survey_) survey();
}

Equilibrium::Fit DenseEquilibrium::follow(VectorIn state, double time, VectorIn wanted,
                                          VectorIn error) {
  if (plant().rate) {
    time_ = time;
    wanted_ = wanted;
    if (search_inputs(state, true) != Fit::missed) return Fit::exact;
  } else {
    hold(state, time, wanted);
  }
  peak_terms_ = peak_terms_.cwiseMax(terms_);
  allowance_ = 10.0 * error + kTrajectoryMiss * peak_terms_;
  if (is_plainly_exact()) return Fit::exact;
  const Fit fit = survey();
  // Terms that cancel within f show only now. Their round-off should not need a survey again.
  if (fit != Fit::missed)
    peak_terms_ = peak_terms_.cwiseMax(kRoundOffOfTerms / kTrajectoryMiss * terms_);
  return fit;
}

/// Finds the input, and an estimate of the terms, with no derivative.
void DenseEquilibrium::hold(VectorIn state, double time, VectorIn wanted) {
  state_ = state;
  time_ = time;
  input_.setZero();
  is_linearised_ = false;
  if (plant().drift) {
    plant().drift->evaluate(point(), drift_);
  } else {
    dynamics_.rate(state_, time_, input_, drift_);
  }
  terms_ = drift_.cwiseAbs() + wanted.cwiseAbs();
  rate_ = drift_ - wanted;
  if (rate_.isZero(0.0)) return;
  plant().b->evaluate(point(), b_);
  find_input_scales();
  // Each row is weighed by how much the inputs can do to it, so that none hides another.
  row_weights_.setZero();
  for (Index j = 0; j < input_.size(); ++j) row_weights_ += b_.col(j).cwiseAbs() / input_scales_[j];
  row_weights_ = (row_weights_.array() > 0.0).select(row_weights_.cwiseInverse(), 0.0);
  fit_input(wanted);
  const auto is_met = rate_.array().abs() <= kZeroRate * terms_.array();
  if ((is_met || row_weights_.array() == 0.0).all()) return;

  // Where the rows conflict, one that the inputs barely reach must not decide.
  input_.setZero();
  find_scales();
  row_weights_ = scales_;
  fit_input(wanted);
  is_linearised_ = false;
}

void DenseEquilibrium::fit_input(VectorIn wanted) {
  terms_ = drift_.cwiseAbs() + wanted.cwiseAbs();
  rate_ = drift_ - wanted;
  for (Index j = 0; j < input_.size(); ++j) thin_.col(j) = b_.col(j).cwiseProduct(row_weights_);
  least_norm_.solve(thin_, work_ = -rate_.cwiseProduct(row_weights_), input_scales_, input_);
  for (Index j = 0; j < input_.size(); ++j) {
    rate_ += input_[j] * b_.col(j);
    terms_ += std::abs(input_[j]) * b_.col(j).cwiseAbs();
  }
}

bool DenseEquilibrium::is_plainly_exact() const {
  return !needs_survey_ &&
         (rate_.array().abs() <= kZeroRate * terms_.array() + allowance_.array()).all();
}

Equilibrium::Fit DenseEquilibrium::survey() {
  linearise();
  find_scales();
  return judge();
}

/// Each step is the least relative change of the states that stops the plant, with free inputs.
bool DenseEquilibrium::undo_rounding() {
  const Index n = state_.size(), m = input_.size();
  const Vector given = state_;
  Vector moved = given, step(n + m), scales = Vector::Ones(n + m), weights(n);
  Matrix columns(n, n + m);
  for (int round = 0; round < kRoundingSteps; ++round) {
    invert_scales(weights = terms_);
    for (Index j = 0; j < n; ++j) columns.col(j) = std::abs(given[j]) * jacobian_.col(j);
    columns.rightCols(m) = b_;
    columns.array().colwise() *= weights.array();
    for (Index j = n; j < n + m; ++j) scales[j] = kFourDigits * frobenius(columns.col(j));
    replace_unknown_scales(scales);
    LeastNorm(n + m).solve(columns, work_ = -rate_.cwiseProduct(weights), scales, step);
    moved += given.cwiseAbs().cwiseProduct(step.head(n));
    if (!((moved - given).array().abs() <= kFourDigits * given.array().abs()).all()) break;
    plant().quaternions.normalise(moved);
    if (find(moved, time_) == Fit::exact) return true;
  }
  if (state_ != given) find(given, time_);
  return false;
}

bool DenseEquilibrium::may_be_stale() {
  if (plant().rate) {
    dynamics_.rate(state_, time_, input_, work_);
    return work_ != rate_;
  }
  if (plant().drift) return true;  // one value of f would not show a change in its slopes
  if (state_.isZero(0.0) && input_.isZero(0.0)) return false;
  plant().a->evaluate(point(), square_);
  plant().b->evaluate(point(), thin_);
  return square_ != a_ || thin_ != b_;
}

void DenseEquilibrium::descend(VectorIn start) {
  double miss = rate_.cwiseProduct(row_weights_).stableNorm();
  const double enough = 1e-15 * miss;
  // The step is exact if only affine inputs are unknown, even where other rows hide its gain.
  const double slack = free_.cols() == 0 && !plant().rate ? 1.0 + 1e-12 : 1.0;
  bool is_placed = true;
  for (int iteration = 0; iteration < kEquilibriumSteps && miss > enough; ++iteration) {
    find_newton_step();
    double trial_miss = kInfinity;
    for (int halving = 0; halving < kStepHalvings && !(trial_miss < slack * miss); ++halving) {
      trial_ = unknowns_ + step_;
      plant().clip(trial_.tail(input_.size()));
      trial_miss = try_place(start, trial_);
      step_ *= 0.5;
    }
    is_placed = trial_miss < slack * miss;
    if (!is_placed) break;
    unknowns_ = trial_;
    if (std::exchange(miss, trial_miss) * (1.0 - 1e-6) < trial_miss) break;
  }
  if (!is_placed) place(start, unknowns_);
  linearise();
}

/// Sets the point from (y, u) and returns the weighted norm of ẋ there.
double DenseEquilibrium::place(VectorIn start, VectorIn unknowns) {
  state_ = start;
  product(Form::nn, free_, unknowns.head(free_.cols()), state_, 1.0, 1.0);
  plant().quaternions.normalise(state_);
  input_ = unknowns.tail(input_.size());
  if (free_.cols() > 0 || plant().b->dependence().state) is_linearised_ = false;
  dynamics_.rate(state_, time_, input_, rate_);
  rate_ -= wanted_;
  return frobenius(work_ = rate_.cwiseProduct(row_weights_));
}

/// The same for a point that may lie outside the plant's domain, where the norm is infinite.
double DenseEquilibrium::try_place(VectorIn start, VectorIn unknowns) {
  double miss = kInfinity;
  try_probe(Probe::far, [&] { miss = place(start, unknowns); });
  return miss;
}

/// Whether the plant has values on both sides of y = 0. On an edge, as that of exp(−E/T), its
/// slopes cannot be trusted.
bool DenseEquilibrium::is_inside_domain(VectorIn start) {
  constexpr double kBelowAnyUnit = 1e-100;
  const auto has_value = [&](double y) {
    unknowns_.setZero().head(free_.cols()).setConstant(y);
    return try_place(start, unknowns_) < kInfinity;
  };
  return has_value(kBelowAnyUnit) && has_value(-kBelowAnyUnit) && has_value(0.0);
}

/// From the derivatives of the plant's own functions, which are exact where those are.
void DenseEquilibrium::linearise() {
  if (std::exchange(is_linearised_, true)) return;
  if (!plant().drift) plant().a->evaluate(point(), a_);
  plant().b->evaluate(point(), b_);
  const bool a_varies = plant().a->dependence().state && !state_.isZero(0.0);
  const bool b_varies = !plant().rate && plant().b->dependence().state && !input_.isZero(0.0);
  if (!plant().drift) jacobian_ = a_;
  for (Index i = 0; i < state_.size(); ++i) {
    if (plant().drift) {
      dynamics_function()->derivative(point(), i, jacobian_.col(i));
    } else if (a_varies) {
      plant().a->derivative(point(), i, square_);
      product(Form::nn, square_, state_, jacobian_.col(i), 1.0, 1.0);
    }
    if (b_varies) {
      plant().b->derivative(point(), i, thin_);
      product(Form::nn, thin_, input_, jacobian_.col(i), 1.0, 1.0);
    }
  }
}

void DenseEquilibrium::find_input_scales() {
  plant().r->evaluate(point(), input_square_);
  replace_unknown_scales(input_scales_ = scales_of(input_square_));  // the solver will refuse R
}

void DenseEquilibrium::find_scales() {
  find_input_scales();
  plant().q->evaluate(point(), square_);
  scales_ = scales_of(square_);
  if (scales_.minCoeff() > 0.0) return;
  linearise();
  for (Index i = 0; i < state_.size(); ++i) {
    work_[i] = b_.row(i).transpose().cwiseQuotient(input_scales_).norm();
  }
  scaling_.spread(jacobian_, jacobian_, work_, terms_.setZero(), scales_);
  terms_ = scales_of(square_);
  spread_by_diffusion(jacobian_, terms_);
  scales_ = scales_.cwiseMax(kDiffusedShare * terms_);
  terms_.setZero();
  replace_unknown_scales(scales_);
}

/// An input that rests on a limit, and would go beyond it, is left out of the step.
void DenseEquilibrium::find_newton_step() {
  if (free_.cols() > 0) {
    linearise();
  } else if (plant().rate) {
    plant().b->evaluate(point(), b_);
  }
  is_free_.setOnes();
  for (bool has_changed = true; std::exchange(has_changed, false);) {  // each round fixes an input
    solve_for_step();
    for (Index j = 0; j < plant().lower.size(); ++j) {
      const double change = step_[free_.cols() + j];
      if (change == 0.0 || input_[j] != (change < 0.0 ? plant().lower : plant().upper)[j]) continue;
      has_changed |= std::exchange(is_free_[j], 0.0) != 0.0;
    }
  }
}

void DenseEquilibrium::solve_for_step() {
  const Index free = free_.cols();
  if (free > 0) {
    // The length of a quaternion is not free.
    square_ = jacobian_;
    for (const Index i : plant().quaternions.starts) {
      product(Form::nn, jacobian_.middleCols(i, 4), state_.segment(i, 4), work_);
      product(Form::nt, work_, state_.segment(i, 4), square_.middleCols(i, 4), -1.0, 1.0);
    }
    product(Form::nn, square_, free_, search_.leftCols(free));
  }
  for (Index j = 0; j < input_.size(); ++j) search_.col(free + j) = is_free_[j] * b_.col(j);
  search_.array().colwise() *= row_weights_.array();
  work_ = -rate_.cwiseProduct(row_weights_);
  // A column that is round-off, as of cos(π/2), would ask for a huge step.
  const double miss = frobenius(work_), whole = state_.cwiseProduct(scales_).cwiseAbs().maxCoeff();
  for (Index j = 0; j < free; ++j) {
    const double cost = free_.col(j).cwiseProduct(scales_).norm();
    if (miss * cost > 1e13 * whole * frobenius(search_.col(j)) && whole > 0.0)
      search_.col(j).setZero();
  }
  if (free == 0 && plant().about) {
    least_norm_.solve(search_, work_, input_scales_, step_);
  } else {
    least_norm_.solve(search_, work_, step_);
  }
}

Equilibrium::Fit DenseEquilibrium::judge() {
  // The search has had no need of A.
  if (plant().drift && !plant().about) plant().a->evaluate(point(), a_);
  rounding_.setZero();
  const Fit fit = judge_rates();
  if (fit == Fit::exact || !plant().drift) return fit;
  // Terms of f that do not vary may cancel too, as in sin(π + x).
  dynamics_function()->bound_rounding(point(), rounding_);
  return judge_rates();
}

Equilibrium::Fit DenseEquilibrium::judge_rates() {
  terms_ = wanted_.cwiseAbs();
  work_.setZero();
  for (Index j = 0; j < state_.size(); ++j) {
    terms_ += jacobian_.col(j).cwiseAbs().cwiseMax(a_.col(j).cwiseAbs()) * std::abs(state_[j]);
    work_ += jacobian_.col(j).cwiseAbs() / scales_[j];
  }
  for (Index j = 0; j < input_.size(); ++j) terms_ += b_.col(j).cwiseAbs() * std::abs(input_[j]);
  work_ *= std::min(state_.cwiseProduct(scales_).cwiseAbs().maxCoeff(), most_size_);

  Fit fit = Fit::exact;
  double worst = 0.0;
  for (Index i = 0; i < state_.size(); ++i) {
    const double excess = std::abs(rate_[i]) - kZeroRate * terms_[i] - allowance_[i] - rounding_[i];
    if (excess <= kExactOfWhole * work_[i]) continue;
    if (fit != Fit::missed)
      fit = excess <= kApproximateOfWhole * work_[i] ? Fit::approximate : Fit::missed;
    const double share = work_[i] > 0.0 ? excess / work_[i] : kInfinity;
    if (share > worst) {
      worst = share;
      worst_row_ = i;
    }
  }
  return fit;
}

}  // namespace sdrekit
