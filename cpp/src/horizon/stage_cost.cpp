#include "sdrekit/horizon/stage_cost.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/horizon/kernels.hpp"

namespace sdrekit {
namespace {

void interpolate_samples(const Matrix& samples, const Moment& at, Vector& value) {
  const Index node = 4 * at.stage;
  if (at.share == kNode) {
    value = samples.col(node);
    return;
  }
  const double s = (at.share - 0.5) / (StageCost::kSamples[3] - 0.5);
  const auto middle = samples.col(node + 2);
  value = middle + 0.5 * s * (s - 1.0) * (samples.col(node + 1) - middle) +
          0.5 * s * (s + 1.0) * (samples.col(node + 3) - middle);
}

}  // namespace

StageCost::Weight::Weight(const FunctionPtr& given, Index states)
    : function(given, states), moves(function.moves()), value(given->rows(), given->cols()) {
  entries.reserve(value.size());
}

void StageCost::Weight::list_entries() {
  entries.clear();
  for (Index j = 0; j < value.cols(); ++j) {
    for (Index i = 0; i < value.rows(); ++i) {
      if (value(i, j) != 0.0) entries.push_back({i, j, value(i, j)});
    }
  }
}

double StageCost::Weight::of(const double* vector) const {
  double sum = 0.0;
  for (const Entry& entry : entries) sum += entry.value * vector[entry.row] * vector[entry.col];
  return sum;
}

StageCost::StageCost(const Model& model, const FunctionPtr& q, const FunctionPtr& r,
                     std::vector<Index> angles, Index integrators, Index stages)
    : n_(model.states()),
      m_(model.inputs()),
      order_(n_ + integrators),
      stride_(horizon::padded_length(order_ + m_)),
      angles_(std::move(angles)),
      quaternions_(model.quaternions),
      q_(q, n_),
      r_(r, n_),
      states_(n_, 4 * stages + 1),
      inputs_(m_, 4 * stages + 1),
      terminal_(Matrix::Zero(order_, order_)),
      turns_(Vector::Constant(n_, std::numeric_limits<double>::quiet_NaN())),
      target_(n_),
      error_(Vector::Zero(order_)),
      deviation_(m_),
      gradients_(stride_, order_),
      weighed_(stride_, order_) {}

bool StageCost::refresh(VectorIn point, const Conditions& conditions) {
  bool has_changed = false;
  for (Weight* weight : {&q_, &r_}) {
    const bool is_new = weight->function.refresh(point, conditions);
    has_changed = has_changed || is_new;
    weight->function.evaluate(point.data(), conditions.time, weight->value.data());
    weight->list_entries();
  }
  return has_changed;
}

/// Each takes the turn and the sign of the one before, so that they can be interpolated.
void StageCost::set_target(Index sample, VectorIn state, VectorIn input) {
  moves_ = true;
  auto target = states_.col(sample);
  target = state;
  inputs_.col(sample) = input;
  if (sample == 0) return;
  const auto before = states_.col(sample - 1);
  for (const Index i : angles_) target[i] = before[i] + wrapped_angle(target[i] - before[i]);
  quaternions_.align(before, target);
}

void StageCost::hold_target(VectorIn state, VectorIn input) {
  moves_ = false;
  target_ = states_.col(0) = state;
  inputs_.col(0) = input;
}

const Vector& StageCost::error(const double* x, const Moment& at) {
  if (moves_) interpolate_samples(states_, at, target_);
  for (Index i = 0; i < n_; ++i) error_[i] = x[i] - target_[i];
  for (const Index i : angles_) {
    error_[i] = std::isnan(turns_[i]) ? wrapped_angle(error_[i]) : error_[i] - turns_[i];
  }
  if (quaternions_.empty()) return error_;
  // A trial may shrink a quaternion to nothing, which is no attitude.
  for (const Index i : quaternions_.starts) {
    if (Vector::Map(x + i, 4).squaredNorm() > 0.0) continue;
    return error_.setConstant(std::numeric_limits<double>::quiet_NaN());
  }
  quaternions_.measure(Vector::Map(x, n_), target_, error_);
  return error_;
}

void StageCost::turn_gradients(const double* x, Out gradients) const {
  quaternions_.turn_gradients(Vector::Map(x, n_), target_, gradients);
}

void StageCost::find_deviation(const double* input, const Moment& at) {
  if (moves_) interpolate_samples(inputs_, at, deviation_);
  const double* rest = moves_ ? deviation_.data() : inputs_.data();
  for (Index j = 0; j < m_; ++j) deviation_[j] = input[j] - rest[j];
}

double StageCost::running(const double* point, const Moment& at) {
  for (Weight* weight : {&q_, &r_}) {
    if (!weight->moves) continue;
    weight->function.evaluate(point, at.time, weight->value.data());
    weight->list_entries();
  }
  find_deviation(point + n_, at);
  return q_.of(error(point, at).data()) + r_.of(deviation_.data());
}

double StageCost::terminal(const double* z, Index stage) {
  error(z, {stage, kNode, 0.0});
  std::copy(z + n_, z + order_, error_.data() + n_);
  double sum = 0.0;
  for (Index j = 0; j < order_; ++j) sum += error_[j] * terminal_.col(j).dot(error_);
  return sum;
}

void StageCost::linearise(const Matrix& points, Index count) {
  for (Weight* weight : {&q_, &r_}) {
    if (weight->moves) weight->function.linearise(points, count);
  }
}

void StageCost::add_running(const double* point, Index lane, const Moment& at, double weight,
                            double* gradients, CostSlopes sums) {
  error(point, at);
  find_deviation(point + n_, at);
  for (const auto& [own, vector] : {std::pair{&q_, error_.data()}, {&r_, deviation_.data()}}) {
    if (!own->moves) continue;
    const StageFunction& function = own->function;
    for (Index k = 0; k < function.size(); ++k) own->value.data()[k] = function.value(k, lane);
    own->list_entries();
    for (std::size_t k = 0; k < function.pattern().size(); ++k) {
      const auto [entry, state] = function.pattern()[k];
      const double pair = vector[entry % own->value.rows()] * vector[entry / own->value.rows()];
      horizon::add_multiple(sums.gradient, weight * pair * function.slope(k, lane),
                            gradients + state * stride_, stride_);
    }
  }
  if (!quaternions_.empty()) turn_gradients(point, Matrix::Map(gradients, stride_, n_));

  // With E for the error's gradients, it adds 2EQe and 2EQEᵀ.
  double* weighed = weighed_.data();
  horizon::fill(weighed, 0.0, stride_ * n_);
  for (const auto& [row, col, value] : q_.entries) {
    horizon::add_multiple(weighed + col * stride_, 2.0 * weight * value, gradients + row * stride_,
                          stride_);
  }
  horizon::add_columns(sums.gradient, weighed, error_.data(), false, stride_, 1, n_);
  horizon::add_columns(sums.hessian, weighed, gradients, true, stride_, order_ + m_, n_);
  for (const auto& [row, col, value] : r_.entries) {
    sums.gradient[order_ + row] += 2.0 * weight * value * deviation_[col];
    sums.hessian[order_ + row + (order_ + col) * stride_] += 2.0 * weight * value;
  }
}

void StageCost::add_terminal(const double* z, Index stage, CostSlopes sums) {
  terminal(z, stage);
  turn_gradients(z, gradients_.setIdentity());
  product(Form::nn, gradients_, terminal_, weighed_, 2.0);
  horizon::add_columns(sums.gradient, weighed_.data(), error_.data(), false, stride_, 1, order_);
  horizon::add_columns(sums.hessian, weighed_.data(), gradients_.data(), true, stride_, order_,
                       order_);
}

}  // namespace sdrekit
