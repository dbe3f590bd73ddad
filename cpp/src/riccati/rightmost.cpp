#include "sdrekit/riccati/rightmost.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/schur.hpp"

namespace sdrekit {
namespace {

constexpr int kCycles = 3, kSlowSteps = 6, kMaxRounds = 40;
// A pole has settled when its estimated error is this fraction of its real part.
constexpr double kSettledIfStable = 0.05, kSettledIfUnstable = 1e-4;

class ClosedLoop {
 public:
  ClosedLoop(ScaledPlant& plant, In gain) : plant_(plant), gain_(gain) {}

  [[nodiscard]] Matrix apply(In v) const {
    Matrix result = plant_.apply(v);
    result -= multiplied(Form::nn, gain_, multiplied(Form::tn, plant_.inputs(), v));
    return result;
  }

  /// With S the open loop's inverse, that of the closed one is S + Sg(I − FᵀSg)⁻¹FᵀS.
  Matrix invert(Index level, In v) {
    corrections_.resize(plant_.levels());
    Matrix& correction = corrections_[level];
    if (correction.size() == 0) {
      correction = plant_.invert(level, gain_);
      Matrix loop = -multiplied(Form::tn, plant_.inputs(), correction);
      loop.diagonal().array() += 1.0;
      if (!Inverter(loop.rows()).invert(loop)) loop.setZero();
      correction = multiplied(Form::nn, correction, loop);
    }
    Matrix result = plant_.invert(level, v);
    result += multiplied(Form::nn, correction, multiplied(Form::tn, plant_.inputs(), result));
    return result;
  }

 private:
  ScaledPlant& plant_;
  Matrix gain_;
  std::vector<Matrix> corrections_;
};

}  // namespace

Rightmost find_rightmost(ScaledPlant& plant, In gain, In hint, double fastest) {
  ClosedLoop loop(plant, gain);
  const Index n = gain.rows();
  Matrix basis(n, 0), images(n, 0);
  Index count = extend_basis(basis, 0, generic_vector(n));
  const auto advance = [&](Index level) {
    count = extend_basis(basis, count, loop.invert(level, basis.col(count - 1)));
  };
  for (int cycle = 0; cycle < kCycles; ++cycle) {
    for (Index level = plant.level_of(fastest); level < plant.levels(); ++level) advance(level);
  }
  for (int step = 0; step < kSlowSteps; ++step) {
    advance(std::max<Index>(plant.levels() - (step % 4 == 0 ? 2 : 1), 0));
  }
  count = extend_basis(basis, count, hint);

  Rightmost found;
  for (int round = 0; round < kMaxRounds; ++round) {
    const Index known = images.cols();
    images.conservativeResize(n, count);
    images.rightCols(count - known) = loop.apply(basis.middleCols(known, count - known));
    Schur schur(count);
    schur.input() = multiplied(Form::tn, images, basis.leftCols(count));
    if (!schur.compute()) break;
    found.abscissa = schur.abscissa();
    const Index others = schur.order_by_real_part(std::min(0.0, 1.001 * found.abscissa));
    if (others < 0 || others == count) break;
    const auto chosen = schur.u().rightCols(count - others);
    found.modes = multiplied(Form::nn, basis.leftCols(count), chosen);
    Matrix residual = multiplied(Form::nn, images, chosen);
    residual -= multiplied(Form::nn, found.modes, multiplied(Form::tn, found.modes, residual));

    // Fast modes fill the residual, but move the pole only as much as the resolvent lets them.
    const double rate = std::abs(schur.eigenvalue(count - 1));
    plant.cover(rate);
    const Index level = plant.level_of(rate);
    const Matrix step = loop.invert(level, residual);
    const double error =
        frobenius(step) * (plant.shift(level) + rate) + kEpsilon * plant.fastest_rate();
    const bool is_stable = found.abscissa < 0.0;
    if (error <= (is_stable ? kSettledIfStable : kSettledIfUnstable) * std::abs(found.abscissa)) {
      found.verdict = is_stable ? Rightmost::Verdict::stable : Rightmost::Verdict::unstable;
      break;
    }
    const Index before = count;
    count = extend_basis(basis, count, step);
    for (const Index neighbour : {level - 1, level + 1}) {
      if (neighbour < 0 || neighbour >= plant.levels()) continue;
      count = extend_basis(basis, count, loop.invert(neighbour, residual));
    }
    if (count == before || count > 300) break;
  }
  return found;
}

}  // namespace sdrekit
