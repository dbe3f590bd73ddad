// The Riccati equation for few inputs and outputs: by RADI at first, and then by projection.
#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/subnormals.hpp"
#include "sdrekit/riccati/large/projection.hpp"
#include "sdrekit/solver/sparse_solver.hpp"

namespace sdrekit {
namespace {

// A gain that has changed by this factor no longer fits the scales, which would hide its errors.
constexpr double kLargestMisfit = 30.0;
// After a projection has failed at once, up to so many solves do not try another.
constexpr int kLongestProjectionPause = 64;

/// Steps of ADI that take a quarter of the time of a dense solve, where that is the alternative.
int count_affordable_steps(const LqProblem& problem, const SolverOptions& options) {
  constexpr double kFewest = 150.0, kMost = 5000.0, kStepsPerEntry = 3e-3;
  const auto n = static_cast<double>(problem.states());
  if (!options.may_go_dense(problem.states()) || !problem.outputs) return static_cast<int>(kMost);
  // Up to a dozen columns, the choice of the shifts costs more than the solves do.
  const auto columns = static_cast<double>(problem.outputs->cols() + problem.b->cols());
  const double steps = kStepsPerEntry * n * n / std::max(columns / 12.0, 1.0);
  return static_cast<int>(std::clamp(steps, kFewest, kMost));
}

class LowRankSolver final : public SparseSolver {
 public:
  // The estimate of the gain's error is cautious, and the gain feels little of the residual.
  LowRankSolver(const LqProblem& problem, const SolverOptions& options)
      : SparseSolver(problem, options),
        goal_{10.0 * options.tolerance,
              options.residual_tolerance > 0.0 ? options.residual_tolerance
                                               : std::sqrt(options.tolerance),
              count_affordable_steps(problem, options)},
        plant_(equation(), options.memory_limit) {
    require(problem.outputs && problem.outputs->rows() == problem.states(),
            "method 'low-rank' needs the outputs whose squares give Q");
    equation().outputs = *problem.outputs;
  }

  /// Its evidence of stability is numerical at best.
  Result solve(const Point& at) override {
    if (const Result frozen = freeze(at); frozen.failed()) return frozen;
    [[maybe_unused]] const FlushToZero flush;  // entries decay across a mesh
    const std::int64_t factorisations = plant_.inverses().factorisations();
    // An interrupted solve leaves nothing to start from.
    Result result = std::exchange(last_, Failure::no_convergence);
    const bool was_solved = !result.failed();
    if (was_solved) {
      const ScaledPlant::Change change = plant_.update();
      if (change.distance > 0.0 || change.has_new_inputs) result = solve_warm(change);
    }
    // The shifts and their pattern serve again, until A has changed by as much as it is.
    if (result.failed() && was_solved && plant_.travelled() < plant_.fastest_rate())
      result = restart();
    if (result.failed()) {
      plant_.start();
      stability_ = {};
      result = restart();
    }
    if (!result.failed()) unscaled_gain_ = gain().array().colwise() * plant_.scales().array();
    ++stats().solves;
    stats().factorisations += plant_.inverses().factorisations() - factorisations;
    return last_ = result;
  }

  void reset() override {
    last_ = Failure::no_convergence;
    pause_ = next_pause_ = 0;
    stats() = {};
  }

  const Vector& state_scales() override { return plant_.scales(); }
  void control(VectorIn x, VectorOut u) override {
    steer(times(Form::tn, unscaled_gain_, x).col(0), u);
  }
  void copy_gain(Out k) const override {
    k = times(Form::nt, Matrix(root_inverse_r()), unscaled_gain_).topRows(k.rows());
  }
  [[nodiscard]] Matrix root_of_p() const override {
    Matrix z = projection_ ? projection_->root() : compress_root(cold_.root, 0.0);
    z.array().colwise() *= plant_.scales().array();
    equation().mass.solve(z, true);
    return z;
  }

 private:
  [[nodiscard]] const Matrix& gain() const {
    return projection_ ? projection_->gain() : cold_.gain;
  }

  Result restart() {
    ++stats().cold_solves;
    projection_.reset();
    return solve_cold(plant_, goal_, stability_, cold_, stats());
  }

  /// It fails wherever a cold solve might do better.
  Result solve_warm(const ScaledPlant::Change& change) {
    // The residual hardly shows the error in a resonant mode that no output sees.
    if (cold_.has_unseen_mode && !plant_.is_self_adjoint()) return Failure::no_convergence;
    if (pause_ > 0) {
      --pause_;
      return Failure::no_convergence;
    }
    if (!projection_) projection_.emplace(plant_, goal_, cold_, stats());
    const double first = frobenius(cold_.gain);
    if (projection_->follow(change) && frobenius(gain()) <= kLargestMisfit * first &&
        first <= kLargestMisfit * frobenius(gain()) &&
        stability_.check(plant_, gain(), goal_.most_steps) == Evidence::numerical) {
      next_pause_ = 0;
      return {Accuracy::met, Evidence::numerical};
    }
    ++stats().restarts;
    pause_ = std::exchange(next_pause_, std::min(4 * next_pause_ + 4, kLongestProjectionPause));
    return Failure::no_convergence;
  }

  LowRankGoal goal_;
  ScaledPlant plant_;
  StabilityCheck stability_;
  LowRankSolution cold_;                  // the last one that was found from nothing
  std::optional<Projection> projection_;  // which has followed the plant since
  Matrix unscaled_gain_;                  // EᵀPFJ
  Result last_ = Failure::no_convergence;
  int pause_ = 0, next_pause_ = 0;
};

}  // namespace

std::unique_ptr<Solver> make_low_rank_solver(const LqProblem& problem,
                                             const SolverOptions& options) {
  return std::make_unique<LowRankSolver>(problem, options);
}

}  // namespace sdrekit
