#include "sdrekit/solver/dense_solver.hpp"

namespace sdrekit {

DenseSolver::DenseSolver(const LqProblem& problem) : problem_(problem), rounding_(problem) {
  if (problem.disturbances > 0)
    undisturbed_.emplace(problem.states(), problem.controls(), problem.time);
}

void DenseSolver::solve_with(Equation& equation, const SolverOptions& options) {
  if (options.method == Method::direct) {
    solve_with(std::make_unique<Sequence>(equation, options.tolerance));
  } else {
    solve_with(std::make_unique<Cascade>(equation, options.tolerance, options.max_iterations));
  }
}

Result DenseSolver::solve(const Point& at) {
  FormReport report;
  Result result = freeze_and_report(at, report);
  if (!result.failed()) result = sequence_->solve();
  if (!result.failed() && !is_optimal()) result = Failure::indefinite_r;
  if (!result.failed() && undisturbed_) undisturbed_->judge(*this, result);
  if (!result.failed() && report.is_unresolved) result = {Accuracy::unresolved, Evidence::none};
  if (result.is_stabilising() && rounding_.is_due(solution().p, report)) {
    rounding_.judge(*this, at, sequence_->proof(), result);
  }
  result.time = problem_.time;
  return result;
}

Result DenseSolver::freeze_and_report(const Point& at, FormReport& report) {
  Conditions conditions = at.conditions;
  conditions.report = &report;
  try {
    return freeze({at.x, conditions});
  } catch (const PoleError&) {
    return Failure::pole;
  }
}

void DenseSolver::reset() {
  sequence_->reset();
  rounding_.reset();
  if (undisturbed_) undisturbed_->reset();
}

}  // namespace sdrekit
