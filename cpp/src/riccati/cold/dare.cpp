// One discrete Riccati equation, solved to full accuracy.
#include <cmath>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/riccati/cold/care.hpp"
#include "sdrekit/riccati/dense/discrete.hpp"
#include "sdrekit/riccati/dense/newton.hpp"

namespace sdrekit {
namespace {

/// ‖AᵀPA‖ + ‖EᵀPE‖ + ‖quadratic term‖ + ‖Q‖, which a change to Â = E⁻¹A and P̂ = EᵀPE keeps.
double size_of_terms(const DiscreteCoefficients& given, const DiscreteIterate& solution) {
  return frobenius(times(Form::tn, given.a, times(Form::nn, solution.p, given.a))) +
         frobenius(solution.p) + frobenius(given.q) +
         frobenius(times(Form::nt, solution.coupling, solution.gain_transposed));
}

/// P = E⁻ᵀP̂E⁻¹, refined by Newton steps on the original equation. Returns its defect.
Matrix restore_descriptor(const CareProblem& problem, In e, In e_inverse,
                          DiscreteEquation& equation, Newton& newton, Matrix& p) {
  const DiscreteCoefficients& given = equation.coefficients();
  const DiscreteIterate& reduced = equation.solution();
  const Matrix& gain = reduced.gain_transposed;
  // With D = A − E − BK, the defect is the symmetric part of DᵀP(D + 2E) + Q + Kᵀ(RK − 2Sᵀ).
  const Matrix loop = (problem.a - e) - times(Form::nt, problem.b, gain), sum = loop + 2.0 * e;
  const Matrix cost =
      given.q + times(Form::nt, gain, Matrix(times(Form::nn, gain, given.r) - 2.0 * given.s));
  const auto defect_at = [&](In candidate) {
    Matrix defect = times(Form::tn, loop, times(Form::nn, candidate, sum)) + cost;
    symmetrise(defect);
    return defect;
  };
  p = congruent(e_inverse, reduced.p);
  Matrix defect = defect_at(p);
  for (int step = 0; step < kGeneralRefinements; ++step) {
    const double error = weighted_norm(defect, reduced.weight);
    if (error <= full_accuracy(p.rows()).tolerance || !newton.factor()) break;
    Matrix next = defect;
    equation.factored().solve(next);
    next = p + congruent(e_inverse, next);
    Matrix next_defect = defect_at(next);
    if (!(weighted_norm(next_defect, reduced.weight) < 0.5 * error)) break;
    p.swap(next);
    defect.swap(next_defect);
  }
  return defect;
}

}  // namespace

CareSolution solve_dare(const CareProblem& problem) {
  const Index n = problem.b.rows();
  DiscreteCoefficients given(n, problem.b.cols());
  std::optional<Matrix> guess = problem.guess;
  Matrix e_inverse;
  if (problem.e) {
    if (!invert_descriptor(*problem.e, e_inverse)) return {{Failure::singular_e}};
    given.a = times(Form::nn, e_inverse, problem.a);
    given.increment = times(Form::nn, e_inverse, Matrix(problem.a - *problem.e));
    given.b = times(Form::nn, e_inverse, problem.b);
    if (guess) guess = congruent(*problem.e, *guess);
  } else {
    given.set_a(problem.a);
    given.b = problem.b;
  }
  symmetrise(given.q = problem.q);
  symmetrise(given.r = problem.r);
  if (problem.s) given.s = *problem.s;

  DiscreteEquation equation(given);
  Newton newton(equation);
  const Result result =
      solve_discrete_cold(equation, newton, full_accuracy(n), guess ? &*guess : nullptr);
  if (result.failed()) return {result};

  const DiscreteIterate& iterate = equation.solution();
  CareSolution solution{result, iterate.p, iterate.gain_transposed.transpose(),
                        side_by_side(given.increment, given.b)};
  Matrix defect =
      problem.e ? restore_descriptor(problem, *problem.e, e_inverse, equation, newton, solution.p)
                : iterate.defect;
  if (!all_finite(solution.p)) return {{Failure::no_convergence}};
  if (!is_worth_a_warning(result)) {
    const double error = weighted_norm(defect, iterate.weight) / std::sqrt(static_cast<double>(n));
    solution.result = error <= kCareTolerance ? Accuracy::met : Accuracy::round_off;
  }
  mirror_lower(defect);
  const double size = size_of_terms(given, iterate);
  solution.residual = size > 0.0 ? frobenius(defect) / size : 0.0;
  return solution;
}

}  // namespace sdrekit
