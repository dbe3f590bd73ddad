#include "sdrekit/riccati/large/scaled_plant.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/schur.hpp"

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

constexpr int kSlowSteps = 4, kMaxRounds = 60, kMaxFrequencies = 64;
// A pole has settled when its estimated error is this fraction of its real part.
constexpr double kSettledIfStable = 0.05, kSettledIfUnstable = 1e-4;
// A large space grows by a vector for every so many that it has, at each shift.
constexpr Index kMaxDimension = 500, kGrowthDivisor = 24;
// The generic vector has a part of about 1 along any mode. A residual is negligible beside that
// below the first, and a drift of the loop may add the second.
constexpr double kSweepResidual = 3e-3, kSweepDrift = 0.03;
constexpr double kFrequencyRatio = 3.0;

class ClosedLoop {
 public:
  ClosedLoop(ScaledPlant& plant, In gain) : plant_(plant), gain_(gain) {}

  [[nodiscard]] Matrix apply(In v) const {
    Matrix result = plant_.apply(v);
    result -= times(Form::nn, gain_, times(Form::tn, plant_.inputs(), v));
    return result;
  }

  /// With S the open loop's inverse, that of the closed one is S + Sg(I − FᵀSg)⁻¹FᵀS.
  Matrix invert(Index level, In v) {
    corrections_.resize(plant_.levels());
    Matrix& correction = corrections_[level];
    if (correction.size() == 0) {
      correction = plant_.invert(level, gain_);
      Matrix loop = -times(Form::tn, plant_.inputs(), correction);
      loop.diagonal().array() += 1.0;
      if (!Inverter(loop.rows()).invert(loop)) loop.setZero();
      correction = times(Form::nn, correction, loop);
    }
    Matrix result = plant_.invert(level, v);
    result += times(Form::nn, correction, times(Form::tn, plant_.inputs(), result));
    return result;
  }

 private:
  ScaledPlant& plant_;
  Matrix gain_;
  std::vector<Matrix> corrections_;
};

/// y with (Tᵀ − s)y = b, for the quasi-triangular T of a Schur form, as its two real parts.
Matrix solve_shifted(In t, Complex s, VectorIn b) {
  const Index n = b.size();
  Matrix y(n, 2);
  for (Index i = 0; i < n; ++i) {
    const auto rest = [&](Index j) {
      const auto above = t.col(j).head(i);
      return Complex(b[j] - above.dot(y.col(0).head(i)), -above.dot(y.col(1).head(i)));
    };
    const auto store = [&](Index j, Complex value) { y.row(j) << value.real(), value.imag(); };
    const Complex first = rest(i), pivot = t(i, i) - s;
    if (i + 1 == n || t(i + 1, i) == 0.0) {
      store(i, first / pivot);
      continue;
    }
    const Complex second = rest(i + 1), determinant = pivot * pivot - t(i + 1, i) * t(i, i + 1);
    store(i, (pivot * first - t(i + 1, i) * second) / determinant);
    store(i + 1, (pivot * second - t(i, i + 1) * first) / determinant);
    ++i;
  }
  return y;
}

/// Zero, those of the resonances, and a geometric sequence through all the poles up to `fastest`.
std::vector<double> choose_frequencies(const Schur& schur, double fastest) {
  std::vector<double> frequencies{0.0};
  double least = kInfinity, largest = 0.0;
  for (Index i = 0; i < schur.t().rows(); ++i) {
    const Complex pole = schur.eigenvalue(i);
    least = std::min(least, std::abs(pole));
    largest = std::max(largest, std::abs(pole));
    const bool resonates = pole.imag() > 2.0 * std::abs(pole.real());
    if (resonates && pole.imag() <= fastest) frequencies.push_back(pole.imag());
  }
  double frequency = std::min(largest, fastest);
  for (int k = 0; k < kMaxFrequencies && frequency * kFrequencyRatio > least; ++k) {
    frequencies.push_back(frequency);
    frequency /= kFrequencyRatio;
  }
  return frequencies;
}

/// Galerkin's solutions x of (T − iω)x = v, for the loop T. Along the left eigenvector of a pole λ,
/// the residual of (T − λ)x = v is all of v, whatever x is. With stable Ritz values the residual is
/// analytic on the right half-plane, and so largest on the axis: if it is small there, v has no
/// part along an unstable mode.
struct FrequencySweep {
  double response = 0.0;  ///< the largest ‖x‖
  Vector excess;          ///< the largest residual near each shift, over what is allowed
  Matrix residuals;       ///< and a real part of it

  /// `schur` is that of (VᵀTV)ᵀ, and v is `length` times the first column of V.
  FrequencySweep(const ScaledPlant& plant, In basis, In images, const Schur& schur, double length,
                 double fastest)
      : excess(Vector::Zero(plant.levels())), residuals(basis.rows(), plant.levels()) {
    const std::vector<double> frequencies = choose_frequencies(schur, fastest);
    const auto count = static_cast<Index>(frequencies.size());
    const Vector source = length * schur.u().row(0).transpose();
    Matrix x(basis.cols(), 2 * count);
    for (Index k = 0; k < count; ++k) {
      x.middleCols(2 * k, 2) = solve_shifted(schur.t(), {0.0, frequencies[k]}, source);
      response = std::max(response, frobenius(x.middleCols(2 * k, 2)));
    }
    // r = (TV − V·VᵀTV)x
    Matrix r = times(Form::nn, images, times(Form::nn, schur.u(), x));
    x = times(Form::nn, schur.u(), times(Form::tn, schur.t(), x));
    r -= times(Form::nn, basis, x);
    for (Index k = 0; k < count; ++k) {
      const double real = frobenius(r.col(2 * k)), imaginary = frobenius(r.col(2 * k + 1));
      const double size = std::hypot(real, imaginary) / kSweepResidual;
      const Index level = plant.level_of(frequencies[k]);
      if (size <= excess[level]) continue;
      excess[level] = size < kInfinity ? size : kInfinity;
      residuals.col(level) = r.col(2 * k + (imaginary > real ? 1 : 0));
    }
  }
};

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

Rightmost find_rightmost(ScaledPlant& plant, In gain, In hint, double fastest) {
  ClosedLoop loop(plant, gain);
  const Index n = gain.rows();
  Matrix basis(n, 0), images(n, 0);
  // No entry is small, so that no mode of a single state is missed.
  Vector generic = generic_vector(n);
  generic += generic.cwiseSign();
  Index count = extend_basis(basis, 0, generic);
  const auto advance = [&](Index level) {
    count = extend_basis(basis, count, loop.invert(level, basis.col(count - 1)));
  };
  for (Index level = plant.level_of(fastest); level < plant.levels(); ++level) advance(level);
  for (int step = 0; step < kSlowSteps; ++step) {
    advance(std::max<Index>(plant.levels() - (step % 4 == 0 ? 2 : 1), 0));
  }
  count = extend_basis(basis, count, hint);

  Rightmost found;
  for (int round = 0; round < kMaxRounds && count > images.cols() && count <= kMaxDimension;
       ++round) {
    const Index known = images.cols();
    images.conservativeResize(n, count);
    images.rightCols(count - known) = loop.apply(basis.middleCols(known, count - known));
    Schur schur(count);
    schur.input() = times(Form::tn, images, basis.leftCols(count));
    if (!schur.compute()) break;
    found.abscissa = schur.abscissa();
    const Index others = schur.order_by_real_part(std::min(0.0, 1.001 * found.abscissa));
    if (others < 0 || others == count) break;
    const auto chosen = schur.u().rightCols(count - others);
    found.modes = times(Form::nn, basis.leftCols(count), chosen);
    const double rate = std::abs(schur.eigenvalue(count - 1));
    plant.cover(rate);

    const bool is_stable = found.abscissa < 0.0;
    if (is_stable) {
      const FrequencySweep sweep(plant, basis.leftCols(count), images, schur, generic.norm(),
                                 fastest);
      for (Index level = 0; level < plant.levels(); ++level) {
        if (sweep.excess[level] <= 1.0) continue;
        count = extend_basis(basis, count, loop.invert(level, sweep.residuals.col(level)));
        for (Index more = 0; more < images.cols() / kGrowthDivisor; ++more) advance(level);
      }
      if (sweep.excess.maxCoeff() > 1.0) continue;
      found.margin = -0.5 * found.abscissa;
      if (!plant.is_self_adjoint()) {
        // Poles can move much further than a loop that is far from normal does.
        found.margin = std::min(found.margin, kSweepDrift / sweep.response);
        found.verdict = Rightmost::Verdict::stable;
        break;
      }
    }

    // Fast modes fill the residual, but move the pole only as much as the resolvent lets them.
    Matrix residual = times(Form::nn, images, chosen);
    residual -= times(Form::nn, found.modes, times(Form::tn, found.modes, residual));
    const Index level = plant.level_of(rate);
    const Matrix step = loop.invert(level, residual);
    const double error =
        frobenius(step) * (plant.shift(level) + rate) + kEpsilon * plant.fastest_rate();
    if (error <= (is_stable ? kSettledIfStable : kSettledIfUnstable) * std::abs(found.abscissa)) {
      found.verdict = is_stable ? Rightmost::Verdict::stable : Rightmost::Verdict::unstable;
      break;
    }
    count = extend_basis(basis, count, step);
    for (const Index neighbour : {level - 1, level + 1}) {
      if (neighbour < 0 || neighbour >= plant.levels()) continue;
      count = extend_basis(basis, count, loop.invert(neighbour, residual));
    }
  }
  return found;
}

}  // namespace sdrekit
