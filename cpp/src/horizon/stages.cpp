#include "sdrekit/horizon/stages.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/horizon/kernels.hpp"
#include "sdrekit/pulse.hpp"

namespace sdrekit {
namespace {

StageOptions checked_stages(const StageOptions& options, const Model& model) {
  require(options.stages > 0 && options.step > 0.0 && options.step < kInfinity,
          "a horizon needs some stages and a positive step");
  const auto fits = [](const FunctionPtr& function, Index rows, Index cols) {
    return !function || (function->rows() == rows && function->cols() == cols);
  };
  const Index n = model.states(), m = model.inputs();
  require(fits(options.rate, n, 1) && fits(options.q, n, n) && fits(options.r, m, m) &&
              (!options.constraints || options.constraints->cols() == 1),
          "the functions of a horizon must fit the plant");
  return options;
}

}  // namespace

Stages::Stages(const Model& model, const StageOptions& options, std::vector<Index> angles,
               Matrix integrated, Matrix integral_weight)
    : options_(checked_stages(options, model)),
      count_(options.stages),
      n_(model.states()),
      m_(model.inputs()),
      order_(n_ + integrated.rows()),
      stride_(horizon::padded_length(order_ + m_)),
      is_map_(model.is_map()),
      integrated_(std::move(integrated)),
      integral_weight_(std::move(integral_weight)),
      rate_(options.rate ? options.rate : joint_rate(model), n_ + m_, true),
      cost_(model, options.q ? options.q : model.q, options.r ? options.r : model.r,
            std::move(angles), order_ - n_, count()),
      scales_(Vector::Ones(order_ + m_)),
      integrator_(model, order_, rate_, cost_, scales_),
      scaling_(n_),
      points_(n_ + m_ + 1, RungeKutta::kBatch),
      a_(n_, n_),
      b_(n_, m_),
      turned_(stride_, n_),
      state_weights_(Matrix::Zero(order_, order_)),
      disturbance_(Vector::Zero(n_)),
      deviation_(order_ + m_),
      work_(n_),
      next_work_(n_) {
  if (options.constraints)
    constraints_ = std::make_unique<StageFunction>(options.constraints, n_ + m_, true);
  relief_.setZero(constraints());
  weights_.resize(constraints(), RungeKutta::kBatch);
  slopes_.setZero(stride_, order_ * count());
  hessians_.setZero(stride_, (order_ + m_) * (count() + 1));
  curvatures_ = hessians_;
  gradients_.setZero(stride_, count() + 1);
  normals_.setZero(stride_, constraints() * (count() + 1));
}

Interval Stages::interval(Index k) const {
  const auto length = [this](Index stage) {
    if (stage + 1 == options_.stages && options_.last_step > 0.0) return options_.last_step;
    return stage == 0 ? first_step_ : options_.step;
  };
  if (k == 0) return {k, start_, length(0)};
  const double before = k == 1 ? 0.0 : first_step_ + static_cast<double>(k - 2) * options_.step;
  return {k, start_ + before + length(k - 1), k == options_.stages ? 0.0 : length(k)};
}

double Stages::span() const {
  return static_cast<double>(options_.stages) * (is_map_ ? 1.0 : options_.step);
}

void Stages::place_point(const double* x, const double* u, double time, Index lane) {
  double* point = &points_(0, lane);
  for (Index i = 0; i < n_; ++i) point[i] = x[i];
  for (Index j = 0; j < m_; ++j) point[n_ + j] = u[j];
  point[n_ + m_] = time;
}

bool Stages::refresh(const double* z, const Conditions& conditions) {
  place_point(z, start_ = conditions.time, 0);
  if (constraints_) constraints_->refresh(points_.col(0), conditions);
  const bool has_new_rate = rate_.refresh(points_.col(0), conditions);
  return cost_.refresh(points_.col(0), conditions) || has_new_rate;
}

void Stages::find_scales(const double* z) {
  place_point(z, start_, 0);
  rate_.linearise(points_, 1);
  a_.setZero().diagonal().setConstant(is_map_ ? -1.0 : 0.0);
  b_.setZero();
  for (std::size_t k = 0; k < rate_.pattern().size(); ++k) {
    const auto [i, j] = rate_.pattern()[k];
    (j < n_ ? a_(i, j) : b_(i, j - n_)) += rate_.slope(k, 0);
  }
  auto of_states = scales_.head(n_), of_inputs = scales_.tail(m_);
  of_states = scales_of(cost_.q()).cwiseMax(scales_of(cost_.terminal_weight()).head(n_) /
                                            std::sqrt(span()));
  of_inputs = scales_of(cost_.r());
  scales_.segment(n_, order_ - n_) = scales_of(integral_weight_);
  for (double& scale : scales_) scale = std::isfinite(scale) ? scale : 0.0;
  for (Index j = 0; j < m_; ++j) {  // a free input counts by what it does
    if (of_inputs[j] == 0.0) of_inputs[j] = b_.col(j).cwiseProduct(of_states).norm();
    b_.col(j) *= of_inputs[j] > 0.0 ? 1.0 / of_inputs[j] : 0.0;
  }
  scaling_.complete(a_, b_, of_states);
  replace_unknown_scales(scales_);
  scales_ *= std::sqrt(span());
}

/// The rate is the spectral radius of the largest |∂f/∂x| at a few columns, by the power method.
void Stages::fit_integrator(In path, int least_substeps) {
  constexpr int kRounds = 4;  // to settle, and as many to measure
  if (is_map_) return;
  const Index lanes = std::min(RungeKutta::kBatch, path.cols());
  for (Index lane = 0; lane < lanes; ++lane) {
    const Index k = lane * lane * (path.cols() - 1) / std::max<Index>(1, (lanes - 1) * (lanes - 1));
    place_point(path.col(k).data(), interval(std::min(k, count())).start, lane);
  }
  rate_.linearise(points_, lanes);
  a_.setZero();
  for (std::size_t k = 0; k < rate_.pattern().size(); ++k) {
    const auto [i, j] = rate_.pattern()[k];
    if (j >= n_) break;
    for (Index lane = 0; lane < lanes; ++lane)
      a_(i, j) = std::max(a_(i, j), std::abs(rate_.slope(k, lane)));
    a_(i, j) *= options_.step * scales_[i] / scales_[j];
  }
  work_.setOnes();
  double growth = 1.0;
  for (int round = 0; round < 2 * kRounds && growth > 0.0; ++round) {
    next_work_.noalias() = a_.lazyProduct(work_);
    const double largest = next_work_.maxCoeff();
    if (round >= kRounds || largest == 0.0) growth *= largest;
    work_ = next_work_ / largest;
  }
  stiffness_ = std::pow(growth, 1.0 / kRounds);
  integrator_.choose(stiffness_, least_substeps);
}

void Stages::constrain(const double* x, const double* u, double time, double* margins) {
  if (!constraints_) return;
  place_point(x, u, time, 0);
  constraints_->evaluate(points_.data(), time, margins);
}

double Stages::advance(Index k, const double* z, double* next, double* margins) {
  const Interval now = interval(k);
  constrain(z, z + order_, now.start, margins);
  if (k == 1) Vector::Map(margins, constraints()) += relief_;
  double cost = k == count() ? cost_.terminal(z, k) : integrator_.advance(now, z, next);
  // No step of a search may leave the domain of g, but the state at hand may lie outside it.
  for (Index i = 0; i < constraints() && k > 0; ++i) {
    if (!(margins[i] > -kInfinity)) return kInfinity;
  }
  if (k == count() || order_ == n_) return cost;
  const auto integral = Vector::Map(z + n_, order_ - n_);
  for (Index i = 0; i < n_; ++i) next[i] += now.length * disturbance_[i];
  // An angle counts by its sine, since a jump of its error at a half turn would trap the plan.
  Vector& error = work_ = cost_.error(z, {k, kNode, now.start}).head(n_);
  for (const Index i : cost_.angles()) error[i] = std::sin(error[i]);
  for (Index i = 0; i < order_ - n_; ++i) {
    next[n_ + i] = integral[i] + now.length * integrated_.row(i).dot(error);
    cost += (is_map_ ? 1.0 : now.length) * integral[i] * integral_weight_.col(i).dot(integral);
  }
  return cost;
}

void Stages::add_error(Index k, const double* z, const double* spread, double& of_states,
                       double& of_cost) {
  if (is_map_) return;
  const Interval now = interval(k);
  const int substeps = integrator_.substeps();
  const double cost = integrator_.advance(now, z, next_work_.data());
  // An odd number shares few times with the others, so a periodic term cannot hide from both.
  integrator_.choose(stiffness_, 2 * substeps + 1);
  const double change = std::abs(integrator_.advance(now, z, work_.data()) - cost);
  integrator_.choose(stiffness_, substeps);
  of_cost += std::isfinite(change) ? change : kInfinity;
  for (Index i = 0; i < n_; ++i) {
    const double excess = std::abs(work_[i] - next_work_[i]) - 1e3 * kEpsilon * std::abs(work_[i]);
    if (excess > 0.0) of_states = std::max(of_states, excess / spread[i]);
  }
  // Both miss the cost of a transient that is far shorter than their steps.
  const double brief = options_.step / stiffness_;
  if (!integrator_.is_implicit() || !(8.0 * brief < integrator_.step_of(now, 0))) return;
  place_point(z, now.start, 0);
  const double before = cost_.running(points_.data(), {k, 0.0, now.start});
  points_.col(0).head(n_) = predict(z, now.start, 4.0 * brief * substeps);
  of_cost += brief / 2.0 * std::abs(cost_.running(points_.data(), {k, 0.0, now.start}) - before);
}

void Stages::relieve_first_stage(const double* z, const double* next_input,
                                 const std::uint8_t* is_active) {
  if (!constraints_ || first_step_ >= options_.step) return;
  work_ = predict(z, start_, first_step_) + first_step_ * disturbance_;
  constrain(work_.data(), next_input, start_ + first_step_, relief_.data());
  const double share = 1.0 - first_step_ / options_.step;
  for (Index i = 0; i < constraints(); ++i) {
    const bool binds = std::isfinite(relief_[i]) && (relief_[i] < 0.0 || is_active[i] != 0);
    relief_[i] = binds ? -share * relief_[i] : 0.0;
  }
}

const Vector& Stages::predict(const double* z, double start, double length) {
  integrator_.advance({0, start, length}, z, work_.data());
  return work_;
}

const Matrix& Stages::state_weights() {
  state_weights_.topLeftCorner(n_, n_) = cost_.q();
  state_weights_.bottomRightCorner(order_ - n_, order_ - n_) = integral_weight_;
  return state_weights_;
}

const Vector& Stages::deviation(Index k, const double* z) {
  const double *error = cost_.error(z, {k, kNode, 0.0}).data(),
               *rest = cost_.feed_forward(k).data();
  for (Index i = 0; i < order_; ++i) deviation_[i] = i < n_ ? error[i] : z[i];
  for (Index j = 0; j < m_; ++j) deviation_[order_ + j] = z[order_ + j] - rest[j];
  return deviation_;
}

void Stages::linearise(In path, const double* costates, const double* multipliers) {
  constexpr Index kBatch = RungeKutta::kBatch;
  const auto cost_slopes = [&](Index k) {
    return CostSlopes{&gradients_(0, k), &hessians_(0, k * (order_ + m_))};
  };
  gradients_.leftCols(count() + 1).setZero();
  hessians_.leftCols((count() + 1) * (order_ + m_)).setZero();
  if (costates != nullptr) curvatures_.leftCols((count() + 1) * (order_ + m_)).setZero();
  const bool is_curved = costates != nullptr && rate_.has_curvature();
  std::array<RungeKutta::Task, kBatch> tasks{};
  for (Index first = 0; first < count(); first += kBatch) {
    const Index lanes = std::min(kBatch, count() - first);
    for (Index k = first; k < first + lanes; ++k) {
      tasks[k - first] = {interval(k),
                          path.col(k).data(),
                          &slopes_(0, k * order_),
                          cost_slopes(k),
                          is_curved ? costates + k * stride_ : nullptr,
                          &curvatures_(0, k * (order_ + m_))};
      if (order_ > n_) linearise_integrators(k, path.col(k).data(), cost_slopes(k));
    }
    integrator_.linearise(tasks, lanes);
    if (integrator_.is_implicit() || first % (32 * kBatch) == 0) pulse();
  }
  cost_.add_terminal(path.col(count()).data(), count(), cost_slopes(count()));
  for (Index first = 0; constraints_ && first <= count(); first += kBatch) {
    linearise_constraints(path, first, std::min(kBatch, count() + 1 - first), multipliers);
  }
}

void Stages::linearise_constraints(In path, Index first, Index count, const double* multipliers) {
  for (Index lane = 0; lane < count; ++lane) {
    place_point(path.col(first + lane).data(), interval(first + lane).start, lane);
  }
  const auto in_z = [this](Index argument) {
    return argument < n_ ? argument : argument - n_ + order_;
  };
  constraints_->linearise(points_, count);
  normals_.middleCols(first * constraints(), count * constraints()).setZero();
  for (std::size_t k = 0; k < constraints_->pattern().size(); ++k) {
    const auto [i, j] = constraints_->pattern()[k];
    for (Index lane = 0; lane < count; ++lane) {
      normals_(in_z(j), (first + lane) * constraints() + i) = constraints_->slope(k, lane);
    }
  }
  if (multipliers == nullptr || !constraints_->has_curvature()) return;
  weights_.leftCols(count) =
      -Matrix::Map(multipliers + first * constraints(), constraints(), count);
  constraints_->curve(points_, weights_, count);
  for (Index lane = 0; lane < count; ++lane) {
    constraints_->visit_curvature(lane, [&](Index i, Index j, double value) {
      curvatures_(in_z(i), (first + lane) * (order_ + m_) + in_z(j)) += value;
    });
  }
}

void Stages::linearise_integrators(Index k, const double* z, CostSlopes cost) {
  const Index count = order_ - n_;
  const double length = interval(k).length, weight = is_map_ ? 2.0 : 2.0 * length;
  const Vector& error = cost_.error(z, {k, kNode, 0.0});
  cost_.turn_gradients(z, turned_.setIdentity());
  for (const Index i : cost_.angles()) turned_(i, i) = std::cos(error[i]);
  auto gradients = slopes_.middleCols(k * order_ + n_, count);
  product(Form::nt, turned_, integrated_, gradients, length);
  gradients.middleRows(n_, count).setIdentity();
  Matrix::Map(cost.hessian, stride_, order_).block(n_, n_, count, count) =
      weight * integral_weight_;
  product(Form::nn, integral_weight_, Vector::Map(z + n_, count),
          Vector::Map(cost.gradient + n_, count), weight);
}

}  // namespace sdrekit
