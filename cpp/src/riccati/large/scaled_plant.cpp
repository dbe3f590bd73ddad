#include "sdrekit/riccati/large/scaled_plant.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/riccati/large/sign_pattern.hpp"

namespace sdrekit {
namespace {

constexpr double kShiftRatio = 10.0;
constexpr std::size_t kMaxLevels = 14;
constexpr int kLevelsWithinLoop = 5;

}  // namespace

ScaledPlant::ScaledPlant(const SparseEquation& equation, double memory_limit)
    : equation_(equation), memory_limit_(memory_limit), inverses_(equation, memory_limit) {}

void ScaledPlant::start() {
  inverses_.clear();
  ladder_.clear();
  last_a_ = equation_.a;
  const Mass& mass = equation_.mass;
  is_self_adjoint_ = mass.is_lumped() && is_symmetrisable(last_a_);
  set_scales(Vector::Ones(last_a_.rows()));
  // With A = 0, the loop alone sets the pace.
  const double loop_rate = frobenius(times(Form::tn, inputs_, equation_.outputs));
  fastest_rate_ = std::max(estimate_fastest_rate(last_a_, mass), loop_rate);
  if (fastest_rate_ == 0.0) fastest_rate_ = 1.0;
  add_first_shifts();
}

void ScaledPlant::set_scales(VectorIn scales) {
  scales_ = scales;
  scale_inputs();
  outputs_ = equation_.outputs.array().colwise() / scales_.array();
}

void ScaledPlant::scale_inputs() {
  f_version_ = equation_.f_version;
  inputs_ = equation_.f;
  equation_.mass.solve(inputs_);
  inputs_.array().colwise() *= scales_.array();
}

ScaledPlant::Change ScaledPlant::update() {
  const Mass& mass = equation_.mass;
  Vector rows = Vector::Zero(scales_.size()), columns = rows, diagonal = rows;
  bool is_diagonal = true;
  for_each_entry(equation_.a - last_a_, [&](Index i, Index j, double value) {
    if (value == 0.0) return;
    const double change = std::abs(value) * scales_[i] / scales_[j] / mass.least_weight(i);
    rows[i] += change;
    columns[j] += change;
    is_diagonal = is_diagonal && i == j && mass.is_diagonal();
    if (is_diagonal) diagonal[i] = value / mass.matrix().coeff(i, i);
  });
  const double distance = std::sqrt(rows.maxCoeff()) * std::sqrt(columns.maxCoeff());
  inverses_.move(distance);
  last_a_ = equation_.a;
  is_self_adjoint_ = is_self_adjoint_ && is_diagonal;
  const bool has_new_inputs = f_version_ != equation_.f_version;
  if (has_new_inputs) scale_inputs();
  return {distance, has_new_inputs, is_diagonal ? std::optional(diagonal) : std::nullopt};
}

/// Down to where the response to the outputs stops changing its shape, or far into the loop's band.
void ScaledPlant::add_first_shifts() {
  const Vector seen = equation_.outputs.rowwise().norm(), drive = inputs_.rowwise().norm();
  Vector source = seen;
  // A trace at the inputs shows only in the parts that no output sees.
  for (Index i = 0; i < source.size(); ++i) source[i] += drive[i] > 0.0 ? 1e-100 : 0.0;
  if (source.isZero(0.0)) source.setOnes();
  Vector earlier = Vector::Zero(source.size());
  int within_loop = 0;
  while (ladder_.size() < kMaxLevels) {
    const double value = ladder_.empty() ? fastest_rate_ / 3.0 : slowest_shift() / kShiftRatio;
    ladder_.push_back(inverses_.add(value, true));
    const Vector response = invert(ladder_.back(), source, 0.0).cwiseAbs();
    std::vector<double> ratios;
    for (Index i = 0; i < source.size(); ++i) {
      if (response[i] > 0.0) ratios.push_back(earlier[i] / response[i]);
    }
    std::sort(ratios.begin(), ratios.end());
    const std::size_t tenth = ratios.size() / 10;
    if (ratios.empty() || ratios[ratios.size() - 1 - tenth] < 5.0 * ratios[tenth]) return;
    earlier = response;
    const double loop_gain = drive.dot(response);
    if (loop_gain > 1.0 && ++within_loop > kLevelsWithinLoop) return;
  }
}

/// The size of the response to a source, summed over the shifts so that it has no zeros.
Vector ScaledPlant::respond(VectorIn source, bool as_state) {
  Vector sum = Vector::Zero(source.size());
  for (const Index place : ladder_) {
    Vector response = Vector::Zero(source.size());
    if (as_state) {
      response = inverses_.solve(place, equation_.mass.matrix() * source, 1.0, true);
    } else {
      // With Eᵀ itself, what cancels would be sized by its round-off.
      const Vector solution = inverses_.solve(place, source, 1.0);
      for_each_entry(equation_.mass.matrix(), [&](Index i, Index j, double value) {
        response[j] += std::abs(value * solution[i]);
      });
    }
    sum += response.cwiseAbs();
  }
  return sum;
}

/// p² = ℓ/ρ, for a positive left vector ℓ and right vector ρ of the resolvent. ℓ follows the
/// outputs, and ρ is the response to 1/ℓ.
Vector ScaledPlant::find_scales(VectorIn diagonal, double rate) {
  Vector left = respond((rate * diagonal).cwiseSqrt().cwiseProduct(scales_), false);
  if (!(left.minCoeff() > kLeastScale)) {
    // States that the cost never sees are scaled as if their inputs were outputs, or by their
    // reach.
    const Vector drive = inputs_.rowwise().norm().cwiseQuotient(scales_);
    const Vector reach = respond(drive, true);
    Vector source = Vector::Zero(left.size());
    for (Index i = 0; i < left.size(); ++i) {
      if (left[i] > kLeastScale || !(reach[i] > kLeastScale)) continue;
      source[i] = drive[i] / reach[i] / reach[i] / slowest_shift();
    }
    left += respond(source, false);
    const Vector by_reach = (reach.array() > kLeastScale).select(reach.cwiseInverse(), 0.0);
    left = (left.array() > kLeastScale).select(left, by_reach);
    const double pace = slowest_shift();
    complete_scales(
        left, [&](const Vector& v) { return respond(pace * v, false); },
        [&](const Vector& v) { return respond(pace * v, true); });
  }
  return left.cwiseQuotient(respond(left.cwiseInverse(), true)).cwiseSqrt();
}

Matrix ScaledPlant::apply(In v, bool transposed) const {
  if (transposed) {
    Matrix result = equation_.a * Matrix(v.array().colwise() / scales_.array());
    equation_.mass.solve(result);
    return result.array().colwise() * scales_.array();
  }
  Matrix lifted = v.array().colwise() * scales_.array();
  equation_.mass.solve(lifted, true);
  return (equation_.a.transpose() * lifted).array().colwise() / scales_.array();
}

Vector ScaledPlant::spread(VectorIn v) const {
  const Vector lifted = v.cwiseProduct(scales_).cwiseQuotient(equation_.mass.weights());
  Vector sum = Vector::Zero(v.size());
  for_each_entry(equation_.a,
                 [&](Index i, Index j, double value) { sum[j] += std::abs(value) * lifted[i]; });
  return sum.cwiseQuotient(scales_) / fastest_rate_;
}

Matrix ScaledPlant::invert(Index place, In v, double staleness) {
  Matrix result = inverses_.solve(place, v.array().colwise() * scales_.array(), staleness);
  equation_.mass.multiply(result, true);
  result.array().colwise() /= scales_.array();
  return result;
}

void ScaledPlant::require_room(Index columns) const {
  require_memory(32.0 * static_cast<double>(scales_.size() * columns), memory_limit_,
                 "the basis of method 'low-rank'", "");
}

void ScaledPlant::cover(double rate) {
  if (rate < slowest_shift() / kShiftRatio && ladder_.size() < kMaxLevels) {
    ladder_.push_back(inverses_.add(slowest_shift() / kShiftRatio, true));
  }
}

Index ScaledPlant::nearest_to(double rate) const {
  for (const Index place : ladder_) {
    if (inverses_.shift(place).real() <= std::sqrt(kShiftRatio) * rate) return place;
  }
  return ladder_.back();
}

}  // namespace sdrekit
