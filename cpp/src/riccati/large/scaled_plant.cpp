#include "sdrekit/riccati/large/scaled_plant.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

constexpr double kShiftRatio = 10.0;
constexpr Index kMaxLevels = 14, kLevelsWithinLoop = 5;

/// Whether dᵢAᵢⱼ = dⱼAⱼᵢ for some positive d. A breadth-first search finds log d.
bool is_symmetrisable(const Sparse& a) {
  Vector logs = Vector::Constant(a.rows(), kInfinity);
  std::vector<Index> queue;
  for (Index root = 0; root < a.rows(); ++root) {
    if (logs[root] < kInfinity) continue;
    logs[root] = 0.0;
    queue.assign(1, root);
    for (std::size_t next = 0; next < queue.size(); ++next) {
      const Index j = queue[next];
      for (Sparse::InnerIterator entry(a, j); entry; ++entry) {
        const Index i = entry.row();
        if (i == j || entry.value() == 0.0) continue;
        const double ratio = a.coeff(j, i) / entry.value();
        if (!(ratio > 0.0)) return false;
        const double value = logs[j] + std::log(ratio);
        if (logs[i] == kInfinity) {
          logs[i] = value;
          queue.push_back(i);
        }
        if (!(std::abs(logs[i] - value) <= 1e-11)) return false;
      }
    }
  }
  return true;
}

}  // namespace

ScaledPlant::ScaledPlant(const SparseEquation& equation, double memory_limit)
    : equation_(equation), memory_limit_(memory_limit) {}

void ScaledPlant::start() {
  shifts_.clear();
  pattern_ = nullptr;
  travelled_ = 0.0;
  last_a_ = equation_.a;
  const Mass& mass = equation_.mass;
  is_self_adjoint_ = mass.is_diagonal() && Vector(mass.matrix().diagonal()).minCoeff() > 0.0 &&
                     is_symmetrisable(last_a_);
  scales_.setOnes(last_a_.rows());
  scale_inputs();
  // With A = 0, the loop alone sets the pace.
  const double loop_rate = frobenius(times(Form::tn, inputs_, equation_.outputs));
  fastest_rate_ = std::max(estimate_fastest_rate(equation_), loop_rate);
  if (fastest_rate_ == 0.0) fastest_rate_ = 1.0;
  add_first_shifts();
  set_scales(find_scales(Matrix(scales_.size(), 0)));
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
  travelled_ += std::sqrt(rows.maxCoeff()) * std::sqrt(columns.maxCoeff());
  last_a_ = equation_.a;
  is_self_adjoint_ = is_self_adjoint_ && is_diagonal;
  const bool has_new_inputs = f_version_ != equation_.f_version;
  if (has_new_inputs) scale_inputs();
  return {has_new_inputs, is_diagonal ? std::optional(diagonal) : std::nullopt};
}

/// The discs hold in any units, and the given ones often make them smaller than the scales do.
double ScaledPlant::bound_unstable_modes() const {
  if (!equation_.mass.is_diagonal()) return kInfinity;
  const Vector masses = equation_.mass.matrix().diagonal();
  const Vector centres = Vector(equation_.a.diagonal()).cwiseQuotient(masses);
  const auto bound = [&](const Vector& units) {
    Vector radii = Vector::Zero(units.size());
    for_each_entry(equation_.a, [&](Index i, Index j, double value) {
      if (i != j) radii[i] += std::abs(value / masses[i]) * units[i] / units[j];
    });
    double largest = 0.0;
    for (Index i = 0; i < radii.size(); ++i) {
      const double growth = centres[i] + radii[i];
      if (growth <= 0.0) continue;
      // The disc meets the imaginary axis at ±√(r² − c²).
      const double height = std::sqrt(growth * std::max(radii[i] - centres[i], 0.0));
      largest = std::max({largest, growth, is_self_adjoint_ ? 0.0 : height});
    }
    return largest;
  };
  return std::min(bound(scales_), bound(Vector::Ones(scales_.size())));
}

const SparseLu& ScaledPlant::factors(Index level) {
  Shift& shift = shifts_[level];
  if (travelled_ - shift.factored_at <= shift.value) return shift.factors;
  // A shift that is an eigenvalue moves aside.
  for (int attempt = 0; attempt < 4; ++attempt, shift.value *= 1.07) {
    ++factorisations_;
    const Sparse shifted = Sparse(equation_.a - shift.value * equation_.mass.matrix()).transpose();
    if (pattern_ == nullptr || !shift.factors.factor_like(*pattern_, shifted)) {
      if (!shift.factors.factor(shifted)) continue;
      pattern_ = &shift.factors;
    }
    shift.factored_at = travelled_;
    require_memory(shift.factors.bytes() * static_cast<double>(levels() + 6), memory_limit_,
                   "the sparse factors of method 'low-rank'", "");
    return shift.factors;
  }
  throw std::invalid_argument("A − σE is singular for every σ; E must be invertible");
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
  while (levels() < kMaxLevels) {
    const double value = shifts_.empty() ? fastest_rate_ / 3.0 : shifts_.back().value / kShiftRatio;
    shifts_.emplace_back().value = value;
    const Vector response = invert(levels() - 1, source).cwiseAbs();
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
  for (Index level = 0; level < levels(); ++level) {
    Vector response = source;
    if (as_state) {
      response = equation_.mass.matrix() * source;
      factors(level).solve(response, true);
    } else {
      factors(level).solve(response);
      // With Eᵀ itself, what cancels would be sized by its round-off.
      const Vector spread = std::exchange(response, Vector::Zero(source.size()));
      for_each_entry(equation_.mass.matrix(), [&](Index i, Index j, double value) {
        response[j] += std::abs(value * spread[i]);
      });
    }
    sum += response.cwiseAbs();
  }
  return sum;
}

/// p² = ℓ/ρ, for a positive left vector ℓ and right vector ρ of the resolvent. ℓ follows the
/// outputs, and ρ is the response to 1/ℓ.
Vector ScaledPlant::find_scales(In more_outputs) {
  Vector seen(scales_.size());
  for (Index i = 0; i < seen.size(); ++i) {
    seen[i] = std::hypot(equation_.outputs.row(i).norm(), scales_[i] * more_outputs.row(i).norm());
  }
  Vector left = respond(seen, false);
  if (!(left.minCoeff() > kLeastScale)) {
    // States that the cost never sees are scaled as if their inputs were outputs, or by their
    // reach.
    const Vector drive = inputs_.rowwise().norm().cwiseQuotient(scales_);
    const Vector reach = respond(drive, true);
    Vector source = Vector::Zero(left.size());
    for (Index i = 0; i < left.size(); ++i) {
      if (left[i] > kLeastScale || !(reach[i] > kLeastScale)) continue;
      source[i] = drive[i] / reach[i] / reach[i] / shifts_.back().value;
    }
    left += respond(source, false);
    const Vector by_reach = (reach.array() > kLeastScale).select(reach.cwiseInverse(), 0.0);
    left = (left.array() > kLeastScale).select(left, by_reach);
    const double pace = shifts_.back().value;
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

Matrix ScaledPlant::invert(Index level, In v) {
  Matrix result = v.array().colwise() * scales_.array();
  factors(level).solve(result);
  equation_.mass.multiply(result, true);
  result.array().colwise() /= scales_.array();
  return result;
}

void ScaledPlant::cover(double rate) {
  const double slowest = shifts_.back().value;
  if (rate < slowest / kShiftRatio && levels() < kMaxLevels) {
    shifts_.emplace_back().value = slowest / kShiftRatio;
  }
}

Index ScaledPlant::level_of(double rate) const {
  Index level = 0;
  while (level + 1 < levels() && shift(level) > std::sqrt(kShiftRatio) * rate) ++level;
  return level;
}

}  // namespace sdrekit
