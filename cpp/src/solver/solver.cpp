#include "sdrekit/solver/solver.hpp"

namespace sdrekit {

std::unique_ptr<Solver> make_solver(const LqProblem& problem, const SolverOptions& options) {
  require(options.tolerance > 0.0 && options.tolerance < 1.0, "tol must lie between 0 and 1");
  require(options.max_iterations >= 0, "max_iterations must be positive");
  if (problem.time == Time::discrete) return make_discrete_solver(problem, options);
  switch (options.method) {
    case Method::newton_kleinman:
    case Method::offline_online:
    case Method::direct: return make_continuous_solver(problem, options);
    case Method::matrix_free: return make_matrix_free_solver(problem, options);
    case Method::low_rank: return make_low_rank_solver(problem, options);
  }
  throw std::invalid_argument("method is none of the known ones");
}

}  // namespace sdrekit
