#include "sdrekit/riccati/scaled_plant.hpp"

#include <algorithm>
#include <cmath>

namespace sdrekit {
namespace {

constexpr double kShiftRatio = 10.0;
constexpr Index kMaxLevels = 14, kLevelsWithinLoop = 5;
// What is left of a unit vector after orthogonalisation is noise below this.
constexpr double kLeastNovelty = 1e-11;
constexpr Index kTall = 512;

/// AB for a tall A and a thin B, in one pass over A: four of its columns at a time, by strips of
/// rows.
void multiply_along(In a, In b, Matrix& result) {
  result.setZero();
  for (Index start = 0; start < a.rows(); start += kTall) {
    const Index rows = std::min(kTall, a.rows() - start);
    const auto part = [&](Index k) { return a.col(k).segment(start, rows); };
    for (Index k = 0; k < a.cols(); k += a.cols() - k >= 4 ? 4 : 1) {
      for (Index j = 0; j < b.cols(); ++j) {
        auto sum = result.col(j).segment(start, rows);
        if (a.cols() - k < 4) {
          sum += b(k, j) * part(k);
        } else {
          sum += b(k, j) * part(k) + b(k + 1, j) * part(k + 1) + b(k + 2, j) * part(k + 2) +
                 b(k + 3, j) * part(k + 3);
        }
      }
    }
  }
}

/// Likewise AᵀB.
void multiply_across(In a, In b, Matrix& result) {
  result.setZero();
  for (Index start = 0; start < a.rows(); start += kTall) {
    const Index rows = std::min(kTall, a.rows() - start);
    for (Index k = 0; k < a.cols(); k += 4) {
      const auto part = a.block(start, k, rows, std::min<Index>(4, a.cols() - k));
      for (Index j = 0; j < b.cols(); ++j) {
        result.col(j).segment(k, part.cols()).noalias() +=
            part.transpose() * b.col(j).segment(start, rows);
      }
    }
  }
}

}  // namespace

Matrix multiplied(Form form, In a, In b) {
  Matrix result(form == Form::tn || form == Form::tt ? a.cols() : a.rows(),
                form == Form::nt || form == Form::tt ? b.rows() : b.cols());
  // The core's kernel is made for small factors, and BLAS is given only those that are wide.
  const bool is_thin = a.rows() > kTall && b.cols() < 16;
  if (is_thin && form == Form::nn) {
    multiply_along(a, b, result);
  } else if (is_thin && form == Form::tn) {
    multiply_across(a, b, result);
  } else {
    product(form, a, b, result);
  }
  return result;
}

Index extend_basis(Matrix& basis, Index count, Matrix block) {
  const auto known = basis.leftCols(count);
  for (Index j = 0; j < block.cols(); ++j) {
    const double length = frobenius(block.col(j));
    block.col(j) *= length > 0.0 ? 1.0 / length : 0.0;
  }
  // The second pass removes what the first has magnified.
  for (const double least : {kLeastNovelty, 0.1}) {
    if (count > 0) block -= multiplied(Form::nn, known, multiplied(Form::tn, known, block));
    Index kept = 0;
    for (Index j = 0; j < block.cols(); ++j) {
      for (Index k = 0; k < kept; ++k)
        block.col(j) -= block.col(k).dot(block.col(j)) * block.col(k);
      const double length = block.col(j).norm();
      if (length > least) block.col(kept++) = block.col(j) / length;
    }
    block.conservativeResize(Eigen::NoChange, kept);
  }
  const Index total = count + block.cols();
  if (total > basis.cols()) basis.conservativeResize(block.rows(), total + total / 4);
  basis.middleCols(count, block.cols()) = block;
  return total;
}

ScaledPlant::ScaledPlant(const SparseEquation& equation, double memory_limit)
    : equation_(equation), memory_limit_(memory_limit) {}

void ScaledPlant::start() {
  shifts_.clear();
  travelled_ = 0.0;
  last_a_ = equation_.a;
  sizes_.setOnes(last_a_.rows());
  scale_inputs();
  // With A = 0, the loop alone sets the pace.
  const double loop_rate = frobenius(multiplied(Form::tn, inputs_, equation_.outputs));
  fastest_rate_ = std::max(estimate_fastest_rate(equation_), loop_rate);
  if (fastest_rate_ == 0.0) fastest_rate_ = 1.0;
  add_first_shifts();
  find_sizes();
  scale_inputs();
  outputs_ = equation_.outputs.array().colwise() / sizes_.array();
}

void ScaledPlant::scale_inputs() {
  inputs_ = equation_.f;
  for (Index j = 0; j < inputs_.cols(); ++j) equation_.mass.solve(inputs_.col(j));
  inputs_.array().colwise() *= sizes_.array();
}

void ScaledPlant::update() {
  Vector rows = Vector::Zero(sizes_.size()), columns = rows;
  for_each_entry(equation_.a - last_a_, [&](Index i, Index j, double value) {
    const double change = std::abs(value) * sizes_[i] / sizes_[j] / equation_.mass.least_weight(i);
    rows[i] += change;
    columns[j] += change;
  });
  travelled_ += std::sqrt(rows.maxCoeff()) * std::sqrt(columns.maxCoeff());
  last_a_ = equation_.a;
  scale_inputs();
}

const SparseLu& ScaledPlant::factors(Index level) {
  Shift& shift = shifts_[level];
  if (travelled_ - shift.factored_at <= shift.value) return shift.factors;
  // A shift that is an eigenvalue moves aside.
  for (int attempt = 0; attempt < 4; ++attempt, shift.value *= 1.07) {
    ++factorisations_;
    if (!shift.factors.factor(
            Sparse(equation_.a - shift.value * equation_.mass.matrix()).transpose())) {
      continue;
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
      equation_.mass.multiply_transposed(response);
    }
    sum += response.cwiseAbs();
  }
  return sum;
}

/// p² = ℓ/ρ, for a positive left vector ℓ and right vector ρ of the resolvent. ℓ follows the
/// outputs, and ρ is the response to 1/ℓ.
void ScaledPlant::find_sizes() {
  constexpr double kUnderflow = 1e-140;
  Vector left = respond(equation_.outputs.rowwise().norm(), false);
  if (!(left.minCoeff() > kUnderflow)) {
    // States that the cost never sees are sized as if their inputs were outputs, or by their reach.
    const Vector drive = inputs_.rowwise().norm(), reach = respond(drive, true);
    Vector source = Vector::Zero(left.size());
    for (Index i = 0; i < left.size(); ++i) {
      if (left[i] > kUnderflow || !(reach[i] > kUnderflow)) continue;
      source[i] = drive[i] / reach[i] / reach[i] / shifts_.back().value;
    }
    left += respond(source, false);
    double least = kInfinity;
    for (Index i = 0; i < left.size(); ++i) {
      if (!(left[i] > kUnderflow)) left[i] = reach[i] > kUnderflow ? 1.0 / reach[i] : 0.0;
      if (left[i] > 0.0) least = std::min(least, left[i]);
    }
    for (double& entry : left) entry = entry > 0.0 ? entry : (least < kInfinity ? least : 1.0);
  }
  sizes_ = left.cwiseQuotient(respond(left.cwiseInverse(), true)).cwiseSqrt();
}

Matrix ScaledPlant::apply(In v) const {
  // Four columns at a time share each entry of A.
  using Strip = Eigen::Matrix<double, 4, Eigen::Dynamic>;
  Matrix result(v.rows(), v.cols()), lifted;
  Strip across = Strip::Zero(4, v.rows());
  for (Index first = 0; first < v.cols(); first += 4) {
    const Index count = std::min<Index>(4, v.cols() - first);
    lifted = v.middleCols(first, count).array().colwise() * sizes_.array();
    equation_.mass.solve_transposed(lifted);
    for (Index i = 0; i < v.rows(); ++i) {
      for (Index k = 0; k < count; ++k) across(k, i) = lifted(i, k);
    }
    for (Index j = 0; j < v.rows(); ++j) {
      Eigen::Vector4d sum = Eigen::Vector4d::Zero();
      for (Sparse::InnerIterator entry(equation_.a, j); entry; ++entry) {
        sum += entry.value() * across.col(entry.row());
      }
      sum *= 1.0 / sizes_[j];
      for (Index k = 0; k < count; ++k) result(j, first + k) = sum[k];
    }
  }
  return result;
}

Matrix ScaledPlant::invert(Index level, In v) {
  Matrix result = v.array().colwise() * sizes_.array();
  factors(level).solve(result);
  for (Index k = 0; k < v.cols(); ++k) equation_.mass.multiply_transposed(result.col(k));
  result.array().colwise() /= sizes_.array();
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
