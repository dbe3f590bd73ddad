#include "sdrekit/riccati/large/low_rank.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/riccati/large/adi.hpp"

namespace sdrekit {
namespace {

// A gain this far above every rate of the problem acts on its mode through round-off alone.
constexpr double kLargestGain = 1e8;
// A state is weighed as if it were at least this fraction of the terms that drive it.
constexpr double kLeastShare = 1e-4;
// The ½ of ‖R‖²/2α, less the margin that the estimate of α has.
constexpr double kErrorShare = 0.1;
// Z is compressed whenever its columns have doubled, from this many on.
constexpr Index kFewColumns = 200;
// Each round stabilises at least the fastest of the unseen unstable modes.
constexpr int kMaxUnseenRounds = 40;

/// The scales, each within a band about √Pᵢᵢ times their typical ratio. One that is too small would
/// hide the errors of all other states in a norm, and one that is too large hides its own.
Vector kept_near(VectorIn sizes, Vector scales) {
  constexpr double kBelow = 10.0, kAbove = 100.0;
  std::vector<double> ratios;
  for (Index i = 0; i < sizes.size(); ++i) {
    if (sizes[i] > kLeastScale) ratios.push_back(scales[i] / sizes[i]);
  }
  if (ratios.empty()) return scales;
  const auto median = ratios.begin() + static_cast<Index>(ratios.size() / 2);
  std::nth_element(ratios.begin(), median, ratios.end());
  for (Index i = 0; i < sizes.size(); ++i) {
    const double ratio = std::clamp(scales[i] / sizes[i], *median / kBelow, *median * kAbove);
    scales[i] = sizes[i] > kLeastScale ? ratio * sizes[i] : scales[i];
  }
  return scales;
}

/// Adds to a solution, in the given scales, until what is left is small beside the diagonal of P.
class RadiSolve {
 public:
  RadiSolve(ScaledPlant& plant, const LowRankGoal& goal, LowRankSolution& solution, Stats& stats)
      : plant_(plant), goal_(goal), solution_(solution), stats_(stats) {
    const Index n = plant.scales().size();
    solution = {Matrix(n, 0), Matrix::Zero(n, plant.inputs().cols())};
    diagonal_.setZero(n);
    residual_ = outputs_ = plant.outputs();
  }

  /// Also makes the residual at most `bound`.
  Result converge(double bound = kInfinity) {
    if (residual_.isZero(0.0)) return {};
    Adi adi(plant_, residual_, solution_.gain, plant_.signs(), 0.0);
    if (count_ == 0 && plant_.travelled() == 0.0) adi.plan_ladder();
    Convergence convergence(goal_.most_steps);
    Vector weights = find_weights();
    for (;;) {  // `convergence` holds the cap
      const double excess = std::max(find_excess(weights), frobenius(residual_) / bound);
      if (excess <= 1.0) break;
      if (!convergence.goes_on(excess)) return Failure::no_low_rank;
      if (const Result step = adi.step(weights); step.failed()) return step;
      ++stats_.iterations;
      append(adi.columns());
      const Matrix before = std::exchange(residual_, adi.residual());
      weights = find_weights();
      convergence.record((weights.asDiagonal() * before).squaredNorm(),
                         (weights.asDiagonal() * adi.columns()).squaredNorm());
      solution_.gain = adi.gain();
      solution_.slowest_decay = std::min(solution_.slowest_decay, convergence.slowest_decay());
      if (adi.shifts().size() % 4 == 0 && is_out_of_reach()) break;
    }
    if (is_out_of_reach()) return Failure::out_of_reach;
    solution_.root.conservativeResize(Eigen::NoChange, count_);
    solution_.sharpness = std::max(solution_.sharpness, adi.sharpness());
    return {};
  }

  /// Gives a growing direction an output that is too faint to matter, so that RADI stabilises it.
  Result stabilise(In growing) {
    const double reach = frobenius(plant_.inputs());
    if (reach == 0.0) return Failure::out_of_reach;
    const double faint = 1e-3 * std::sqrt(goal_.gain_tolerance) * solution_.slowest_decay / reach;
    solution_.has_unseen_mode = true;
    residual_ = side_by_side(residual_, faint * growing);
    outputs_ = side_by_side(outputs_, faint * growing);
    return converge(0.1 * faint);
  }

  void fit_scales() {
    const double rate = count_ > 0 ? solution_.slowest_decay : 0.0;
    Vector sizes = diagonal_.cwiseSqrt();
    sizes = sizes.cwiseMax(kLeastShare * plant_.spread(sizes)).cwiseProduct(plant_.scales());
    const Vector better = kept_near(sizes, plant_.find_scales(diagonal_, rate));
    const Vector change = plant_.scales().cwiseQuotient(better);
    plant_.set_scales(better);
    for (Matrix* part : {&solution_.root, &solution_.gain, &residual_, &outputs_})
      part->array().colwise() *= change.array();
    diagonal_ = diagonal_.cwiseSqrt().cwiseProduct(change).cwiseAbs2();
  }

  /// RADI's residual comes from a recurrence. Its distance from the true one, along a generic
  /// vector, shows what round-off has done to P.
  Result verify() {
    const Matrix &z = solution_.root, &gain = solution_.gain;
    if (count_ == 0) return Accuracy::met;
    const auto squared = [](In root, In v) {
      return times(Form::nn, root, times(Form::tn, root, v));
    };
    const Vector v = generic_vector(z.rows());
    const Vector signed_part = times(Form::tn, gain, v).cwiseProduct(plant_.signs());
    const Vector lost = plant_.apply(squared(z, v)) + squared(z, plant_.apply(v, true)) -
                        times(Form::nn, gain, signed_part) + squared(outputs_, v) -
                        squared(residual_, v);
    const double error =
        frobenius(plant_.invert(plant_.nearest_to(solution_.slowest_decay), lost, 0.0));
    const double relative =
        goal_.gain_tolerance * error / goal_.allowed_error(gain, plant_.inputs(), diagonal_.sum());
    if (relative <= std::max(10.0 * goal_.gain_tolerance, kRoundOffError)) return Accuracy::met;
    return relative < 1e-3 ? Result(Accuracy::round_off) : Failure::no_convergence;
  }

 private:
  /// 1/√Pᵢᵢ, which removes the units.
  [[nodiscard]] Vector find_weights() const {
    const Vector sizes =
        (diagonal_ + residual_.rowwise().squaredNorm() / plant_.fastest_rate()).cwiseSqrt();
    return sizes.cwiseMax(kLeastShare * plant_.spread(sizes)).cwiseMax(kLeastScale).cwiseInverse();
  }

  /// The estimated error over what is allowed. The residual RRᵀ adds about ‖R‖²/2α to P, where α is
  /// the slowest decay.
  [[nodiscard]] double find_excess(VectorIn weights) const {
    if (count_ == 0) return kInfinity;
    const auto weighed = [&](In part) -> Matrix { return weights.asDiagonal() * part; };
    const Matrix gain = weighed(solution_.gain);
    const Matrix inputs = weights.cwiseInverse().asDiagonal() * plant_.inputs();
    const double left = weighed(residual_).squaredNorm();
    const double p_norm = diagonal_.cwiseSqrt().cwiseProduct(weights).squaredNorm();
    return std::max(
        kErrorShare * left / solution_.slowest_decay / goal_.allowed_error(gain, inputs, p_norm),
        left / (goal_.residual_tolerance * weight_of(weighed(plant_.outputs()), gain)));
  }

  /// Whether a mode has grown until P overflows, or until round-off alone lets the input reach it.
  [[nodiscard]] bool is_out_of_reach() const {
    if (!(diagonal_.maxCoeff() < 1.0 / kLeastScale / kLeastScale)) return true;
    Vector sizes = diagonal_.cwiseSqrt();
    sizes = sizes.cwiseMax(plant_.spread(sizes)).cwiseMax(kLeastScale);
    const auto length = [&](In part) {
      return frobenius(sizes.cwiseInverse().asDiagonal() * part);
    };
    const double reach = frobenius(sizes.asDiagonal() * plant_.inputs());
    return length(solution_.gain) * reach >
           kLargestGain * std::max(plant_.fastest_rate(), reach * length(plant_.outputs()));
  }

  void append(In columns) {
    Matrix& z = solution_.root;
    diagonal_ += columns.rowwise().squaredNorm();
    if (count_ + columns.cols() > z.cols()) {
      if (count_ >= kFewColumns) {
        const Vector weights = find_weights();
        const Matrix kept = compress_root(weights.asDiagonal() * z.leftCols(count_), 0.0);
        count_ = kept.cols();
        z.leftCols(count_) = weights.cwiseInverse().asDiagonal() * kept;
      }
      const Index room = std::max(2 * (count_ + columns.cols()), kFewColumns);
      plant_.require_room(room);
      z.conservativeResize(Eigen::NoChange, room);
    }
    z.middleCols(count_, columns.cols()) = columns;
    count_ += columns.cols();
  }

  ScaledPlant& plant_;
  const LowRankGoal& goal_;
  LowRankSolution& solution_;
  Stats& stats_;
  Matrix residual_, outputs_;  // the latter with the faint ones
  Vector diagonal_;            // of ZZᵀ
  Index count_ = 0;            // the columns of Z that are in use
};

}  // namespace

double LowRankGoal::allowed_error(In gain, In inputs, double p_norm) const {
  double weakest = p_norm;
  for (Index j = 0; j < gain.cols(); ++j) {
    const double reach = frobenius(inputs.col(j));
    if (reach > 0.0) weakest = std::min(weakest, frobenius(gain.col(j)) / reach);
  }
  return gain_tolerance * std::max(weakest, kWeakGain * p_norm);
}

double weight_of(In outputs, In gain) {
  return frobenius(times(Form::tn, outputs, outputs)) + frobenius(times(Form::tn, gain, gain));
}

Matrix compress_root(In z, double least) {
  if (z.cols() == 0) return z;
  const Matrix gram = times(Form::tn, z, z);
  Matrix mix(gram.rows(), 0);
  const Index rank =
      extend_basis(mix, 0, find_root(gram, std::max(least, kEpsilon * gram.diagonal().maxCoeff())));
  return times(Form::nn, z, mix.leftCols(rank));
}

Result solve_cold(ScaledPlant& plant, const LowRankGoal& goal, StabilityCheck& stability,
                  LowRankSolution& solution, Stats& stats) {
  RadiSolve cold(plant, goal, solution, stats);
  Result result = cold.converge();
  Evidence evidence = Evidence::none;
  for (int round = 0; round < kMaxUnseenRounds && !result.failed(); ++round) {
    cold.fit_scales();
    stability.forget();
    evidence = stability.check(plant, solution.gain, goal.most_steps);
    solution.slowest_decay = std::min(solution.slowest_decay, stability.slowest_decay());
    if (stability.growing().size() == 0) break;
    result = cold.stabilise(stability.growing());
  }
  // The check may have shown a slower mode, on which the residual does more harm.
  if (!result.failed()) result = cold.converge();
  if (!result.failed()) result = cold.verify();
  if (!result.failed()) result.evidence = evidence;
  return result;
}

}  // namespace sdrekit
