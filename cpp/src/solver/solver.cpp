#include "sdrekit/solver/solver.hpp"

#include <cmath>

#include "sdrekit/pulse.hpp"

namespace sdrekit {
namespace {

constexpr int kGammaBrackets = 8;  // each squares the factor, up to 2¹²⁸
constexpr int kGammaBisections = 40;
constexpr double kGammaAccuracy = 1e-5;  // the message shows five digits

double round_up_to_five_digits(double value) {
  const double unit = std::pow(10.0, std::floor(std::log10(value)) - 4.0);
  return std::ceil(value / unit) * unit;
}

}  // namespace

std::unique_ptr<Solver> make_solver(const LqProblem& problem, const SolverOptions& options) {
  require(options.tolerance > 0.0 && options.tolerance < 1.0, "tol must lie between 0 and 1");
  require(options.max_iterations >= 0, "max_iterations must be positive");
  if (problem.time == Time::discrete) return make_discrete_solver(problem, options);
  switch (options.method) {
    case Method::newton_kleinman:
    case Method::offline_online:
    case Method::direct: return make_continuous_solver(problem, options);
    case Method::matrix_free:
      return with_dense_fallback(make_matrix_free_solver(problem, options), problem, options);
    case Method::low_rank:
      return with_dense_fallback(make_low_rank_solver(problem, options), problem, options);
  }
  throw std::invalid_argument("method is none of the known ones");
}

Result explain_attenuation(double gamma, const std::function<Result(double)>& solve_for) {
  if (const Result plain = solve_for(kInfinity); plain.failed()) return plain;
  double low = gamma, high = 2.0 * gamma;
  for (int bracket = 1; solve_for(high).failed(); ++bracket) {
    if (bracket == kGammaBrackets) return Failure::no_convergence;
    low = high;
    high *= high / gamma;
  }
  for (int step = 0; step < kGammaBisections && high > (1.0 + kGammaAccuracy) * low; ++step) {
    const double middle = low * std::sqrt(high / low);
    (solve_for(middle).failed() ? low : high) = middle;
    pulse();
  }
  Result result(Failure::gamma_too_small);
  result.least_gamma = round_up_to_five_digits(high);
  return result;
}

}  // namespace sdrekit
