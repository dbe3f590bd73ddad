// The rightmost poles of a large closed loop.
#include <algorithm>
#include <cmath>
#include <vector>

#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/schur.hpp"
#include "sdrekit/riccati/large/scaled_plant.hpp"

namespace sdrekit {
namespace {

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
