#include "sdrekit/horizon/runge_kutta.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/horizon/kernels.hpp"

namespace sdrekit {
namespace {

constexpr double kImplicitShare = 0.2928932188134524;  // 1 − 1/√2
// The explicit method is stable up to 2.6 in every direction of the left half-plane.
constexpr double kStableProduct = 2.0;
// Beyond so many explicit steps, an implicit one is cheaper. From the large order on it always is,
// since the derivatives then cost far more than Newton's method.
constexpr int kMostStableSubsteps = 4;
constexpr Index kLargeStageOrder = 32;
// Newton's method on an implicit stage: its cap, and the relative change at which it stops.
constexpr int kImplicitRounds = 25;
constexpr double kImplicitTolerance = 1e-11;

}  // namespace

const RungeKutta::Method RungeKutta::kExplicit{4,
                                               {{{}, {0.5}, {0.0, 0.5}, {0.0, 0.0, 1.0}}},
                                               0.0,
                                               {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6},
                                               {0.0, 0.5, 0.5, 1.0},
                                               1.0};
const RungeKutta::Method RungeKutta::kImplicit{2,
                                               {{{}, {1.0 - kImplicitShare}}},
                                               kImplicitShare,
                                               {1.0 - kImplicitShare, kImplicitShare},
                                               {kImplicitShare, 1.0},
                                               1.0};
const RungeKutta::Method RungeKutta::kMap{1, {}, 0.0, {1.0}, {0.0}, 0.0};

RungeKutta::RungeKutta(const Model& model, Index order, StageFunction& rate, StageCost& cost,
                       const Vector& scales)
    : n_(model.states()),
      m_(model.inputs()),
      order_(order),
      stride_(horizon::padded_length(order + m_)),
      rate_(rate),
      cost_(cost),
      scales_(scales),
      method_(model.is_map() ? &kMap : &kExplicit),
      points_(n_ + m_ + 1, kBatch),
      newton_point_(points_.rows(), 1),
      gradients_(Matrix::Zero(stride_, n_ + m_)),
      work_(stride_, n_ + m_),
      weights_(n_, kBatch),
      inverse_(n_, n_),
      base_(n_),
      residual_(n_),
      correction_(n_),
      inverter_(n_) {
  gradients_.block(order_, n_, m_, m_).setIdentity();
  for (Lane& lane : lanes_) lane = {Vector(n_), Matrix(n_, 4), Matrix(stride_ * n_, 4)};
}

void RungeKutta::choose(double stiffness, int least_substeps) {
  if (method_ == &kMap) return;
  const double stable = std::ceil(stiffness / kStableProduct);
  const int most = n_ < kLargeStageOrder ? kMostStableSubsteps : 1;
  const bool is_explicit = stable <= most || stiffness <= least_substeps;
  method_ = is_explicit ? &kExplicit : &kImplicit;
  substeps_ = std::max(least_substeps, is_explicit ? static_cast<int>(stable) : 1);
}

/// A new input sets off the fast transients, so implicit substeps are shortest at the start.
double RungeKutta::share_before(int substep) const {
  const double share = static_cast<double>(substep) / substeps_;
  return is_implicit() ? share * share * share : share;
}

double RungeKutta::step_of(const Interval& interval, int substep) const {
  if (method_ == &kMap) return 1.0;
  return interval.length * (share_before(substep + 1) - share_before(substep));
}

Moment RungeKutta::moment(const Interval& interval, double before, double step, int i) const {
  const double passed = before * interval.length + method_->times[i] * step;
  return {interval.stage, passed / interval.length, interval.start + passed};
}

/// All of stage i of the method but its own implicit term.
void RungeKutta::place_point(const Lane& lane, int i, double step, double* point) const {
  for (Index r = 0; r < n_; ++r) {
    double sum = 0.0;
    for (int j = 0; j < i; ++j) sum += method_->below[i][j] * lane.rates(r, j);
    point[r] = lane.state[r] + step * sum;
  }
}

void RungeKutta::finish_substep(Lane& lane, double step) const {
  for (Index r = 0; r < n_; ++r) {
    double sum = 0.0;
    for (int i = 0; i < method_->stages; ++i) sum += method_->weights[i] * lane.rates(r, i);
    lane.state[r] = method_->kept * lane.state[r] + step * sum;
  }
}

double RungeKutta::advance(const Interval& interval, const double* z, double* next) {
  Lane& lane = lanes_[0];
  double* point = points_.data();
  for (Index r = 0; r < n_; ++r) lane.state[r] = z[r];
  for (Index j = 0; j < m_; ++j) point[n_ + j] = z[order_ + j];
  double cost = 0.0;
  for (int substep = 0; substep < substeps_ && !std::isnan(cost); ++substep) {
    const double step = step_of(interval, substep), before = share_before(substep);
    for (int i = 0; i < method_->stages; ++i) {
      const Moment at = moment(interval, before, step, i);
      place_point(lane, i, step, point);
      if (is_implicit()) {
        solve_implicit(point, at.time, step, &lane.rates(0, i));
      } else {
        rate_.evaluate(point, at.time, &lane.rates(0, i));
      }
      cost += step * method_->weights[i] * cost_.running(point, at);
    }
    finish_substep(lane, step);
  }
  // Times zero, a state that is not finite spoils the cost.
  for (Index r = 0; r < n_; ++r) cost += 0.0 * (next[r] = lane.state[r]);
  return cost;
}

/// (I − γh·∂f/∂x)⁻¹ in the states' scales, from the last linearisation.
bool RungeKutta::invert_implicit(Index lane, double step) {
  inverse_.setIdentity();
  for (std::size_t k = 0; k < rate_.pattern().size(); ++k) {
    const auto [i, j] = rate_.pattern()[k];
    if (j >= n_) break;
    inverse_(i, j) -= method_->diagonal * step * rate_.slope(k, lane) * scales_[i] / scales_[j];
  }
  if (!inverter_.invert(inverse_)) return false;
  for (Index j = 0; j < n_; ++j) inverse_.col(j).array() *= scales_[j] / scales_.head(n_).array();
  return true;
}

/// Solves X = point + γh·f(X) in place. The Jacobian is renewed when the corrections shrink slowly.
void RungeKutta::solve_implicit(double* point, double time, double step, double* rate) {
  const double factor = method_->diagonal * step;
  auto x = Vector::Map(point, n_);
  auto f = Vector::Map(rate, n_);
  const auto size_of = [this](const auto& v) { return v.cwiseProduct(scales_.head(n_)).norm(); };
  base_ = x;
  double change = kInfinity, before = 0.0;
  for (int round = 0; round < kImplicitRounds && !std::isnan(change); ++round) {
    if (!(change <= 0.05 * before)) {
      std::copy_n(point, n_ + m_, newton_point_.data());
      newton_point_(n_ + m_, 0) = time;
      rate_.linearise(newton_point_, 1);
      if (!invert_implicit(0, step)) break;
    }
    rate_.evaluate(point, time, rate);
    product(Form::nn, inverse_, residual_ = base_ + factor * f - x, correction_);
    x += correction_;
    before = std::exchange(change, size_of(correction_));
    const double size = size_of(x) + size_of(base_);
    // Corrections that are tiny and no longer shrink are the round-off of f.
    if (change <= kImplicitTolerance * size ||
        (change >= before && change <= std::sqrt(kImplicitTolerance) * size)) {
      f = (x - base_) / factor;  // f itself would magnify the error by the stiffness
      return;
    }
  }
  f.setConstant(std::numeric_limits<double>::quiet_NaN());
}

void RungeKutta::linearise(const std::array<Task, kBatch>& tasks, Index count) {
  const Index size = stride_ * n_;
  for (Index l = 0; l < count; ++l) {
    const Task& task = tasks[l];
    horizon::fill(task.next_gradients, 0.0, size);
    for (Index r = 0; r < n_; ++r) {
      lanes_[l].state[r] = task.z[r];
      task.next_gradients[r * stride_ + r] = 1.0;
    }
    for (Index j = 0; j < m_; ++j) points_(n_ + j, l) = task.z[order_ + j];
  }
  std::array<Moment, kBatch> moments{};
  std::array<double, kBatch> steps{};
  for (int substep = 0; substep < substeps_; ++substep) {
    const double before = share_before(substep);
    for (Index l = 0; l < count; ++l) steps[l] = step_of(tasks[l].interval, substep);
    for (int i = 0; i < method_->stages; ++i) {
      for (Index l = 0; l < count; ++l) {
        moments[l] = moment(tasks[l].interval, before, steps[l], i);
        points_(n_ + m_, l) = moments[l].time;
        place_point(lanes_[l], i, steps[l], &points_(0, l));
        if (is_implicit())
          solve_implicit(&points_(0, l), moments[l].time, steps[l], &lanes_[l].rates(0, i));
      }
      rate_.linearise(points_, count);
      cost_.linearise(points_, count);
      if (tasks[0].costates != nullptr) {
        for (Index l = 0; l < count; ++l)
          weigh_rates(tasks[l], l, moments[l].share, steps[l] * method_->weights[i]);
        rate_.curve(points_, weights_, count);
      }
      for (Index l = 0; l < count; ++l) differentiate_stage(tasks[l], l, i, moments[l], steps[l]);
    }
    for (Index l = 0; l < count; ++l) {
      double* gradients = tasks[l].next_gradients;
      if (substep + 1 < substeps_) finish_substep(lanes_[l], steps[l]);
      if (method_ == &kMap) horizon::fill(gradients, 0.0, size);
      for (int i = 0; i < method_->stages; ++i) {
        horizon::add_multiple(gradients, steps[l] * method_->weights[i],
                              &lanes_[l].gradients_of_rates(0, i), size);
      }
    }
  }
}

void RungeKutta::weigh_rates(const Task& task, Index lane, double share, double weight) {
  const double later = method_ == &kMap ? 1.0 : share;
  for (Index r = 0; r < n_; ++r) {
    weights_(r, lane) =
        weight * ((1.0 - later) * task.costates[r] + later * task.costates[stride_ + r]);
  }
}

/// EHEᵀ, for the gradients E of the point and the Hessian H of the weighed rates.
void RungeKutta::add_curvature(const Task& task, Index lane) {
  horizon::fill(work_.data(), 0.0, work_.size());
  rate_.visit_curvature(lane, [this](Index i, Index j, double value) {
    horizon::add_multiple(&work_(0, j), value, &gradients_(0, i), stride_);
  });
  horizon::add_columns(task.curvature, work_.data(), gradients_.data(), true, stride_, order_ + m_,
                       n_ + m_);
}

/// The chain rule through stage i of the method.
void RungeKutta::differentiate_stage(const Task& task, Index lane, int i, const Moment& at,
                                     double step) {
  Lane& own = lanes_[lane];
  const Index stride = stride_, size = stride * n_;
  double *of_point = gradients_.data(), *of_rate = &own.gradients_of_rates(0, i);
  horizon::copy(of_point, task.next_gradients, size);
  for (int j = 0; j < i; ++j) {
    if (method_->below[i][j] == 0.0) continue;
    horizon::add_multiple(of_point, step * method_->below[i][j], &own.gradients_of_rates(0, j),
                          size);
  }
  horizon::fill(of_rate, 0.0, size);
  for (std::size_t k = 0; k < rate_.pattern().size(); ++k) {
    const auto [row, argument] = rate_.pattern()[k];
    if (argument < n_) {
      horizon::add_multiple(of_rate + row * stride, rate_.slope(k, lane),
                            of_point + argument * stride, stride);
    } else {
      of_rate[row * stride + order_ + argument - n_] += rate_.slope(k, lane);
    }
  }
  if (is_implicit()) {
    auto whole = Matrix::Map(of_rate, stride, n_);
    invert_implicit(lane, step);
    product(Form::nt, work_.leftCols(n_) = whole, inverse_, whole);
    gradients_.leftCols(n_) += method_->diagonal * step * whole;
  } else {
    for (Index r = 0; r < n_; ++r) own.rates(r, i) = rate_.value(r, lane);
  }
  if (task.costates != nullptr) add_curvature(task, lane);
  cost_.add_running(&points_(0, lane), lane, at, step * method_->weights[i], of_point, task.cost);
}

}  // namespace sdrekit
