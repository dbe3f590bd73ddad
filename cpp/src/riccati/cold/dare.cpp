// The discrete equation with no earlier solution to start from, and `solve_dare` on top of that.
#include <algorithm>
#include <array>
#include <cmath>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/dense/balance.hpp"
#include "sdrekit/riccati/cold/care.hpp"
#include "sdrekit/riccati/cold/cold.hpp"
#include "sdrekit/riccati/cold/diagnosis.hpp"
#include "sdrekit/riccati/dense/discrete.hpp"
#include "sdrekit/riccati/dense/newton.hpp"

namespace sdrekit {
namespace {

// The recursion starts from these multiples of diag(scales²). Zero needs an invertible R and a Q
// that sees every unstable mode; a positive start needs neither. The odd factors avoid simple
// breakdowns.
constexpr std::array kStarts{0.0, 0.6180339887, 1.3e4, -0.73, 1.7e-4, 1.1e8};

class DiscreteColdSolve {
 public:
  DiscreteColdSolve(DiscreteEquation& equation, Newton& newton, const Goal& goal)
      : equation_(equation),
        given_(equation.coefficients()),
        iterate_(equation.candidate()),
        newton_(newton),
        attempts_(equation, newton, goal),
        reach_(given_.b) {
    for (Index j = 0; j < reach_.cols(); ++j) {
      const double weight = std::abs(given_.r(j, j));
      reach_.col(j) *= weight > 0.0 ? 1.0 / std::sqrt(weight) : 0.0;
    }
    scales_ = scales_from_weights(given_.increment, reach_, given_.q);
  }

  Result run(const Matrix* guess) {
    if (guess != nullptr) {
      symmetrise(iterate_.p = *guess);
      if (attempts_.refine()) return verify();
    }
    for (const double start : kStarts) {
      if (start_from(start) && equation_.double_from_candidate(scales_) && attempts_.refine()) {
        return verify();
      }
      if (start != 0.0) continue;
      if (const Result obstacle = find_structural_obstacle(plant()); obstacle.failed()) {
        return obstacle;
      }
    }
    for (const double start : {kStarts[0], kStarts[1]}) {
      if (start_from(start) && add_invariant_subspace() && attempts_.refine()) return verify();
    }
    // The factorisation brings back the weights under which that result was judged.
    return attempts_.settle() && newton_.factor() ? verify() : explain();
  }

 private:
  /// False if R + BᵀPB is singular there.
  bool start_from(double multiple) {
    newton_.forget();
    iterate_.p.setZero().diagonal() = multiple * scales_.cwiseAbs2();
    equation_.evaluate();
    return iterate_.residual < kInfinity;
  }

  /// The equation of the change from the present P. It has the same pencil, with no S and R = J.
  [[nodiscard]] BalancedEquation about_candidate() const {
    Matrix defect = iterate_.defect;
    mirror_lower(defect);
    return {iterate_.loop,     times(Form::nn, given_.b, iterate_.root), iterate_.positive,
            std::move(defect), BalancedEquation::Start::weights,         Time::discrete};
  }

  bool add_invariant_subspace() {
    const BalancedEquation balanced = about_candidate();
    Matrix change = iterate_.p;
    if (!guess_by_hamiltonian(balanced.a, balanced.g, balanced.q, change, Time::discrete))
      return false;
    unscale_both_sides(change, balanced.scale);
    symmetrise(iterate_.p += change);
    return true;
  }

  /// For the tests of hidden modes. A mode is unweighted if Q and S both miss it.
  [[nodiscard]] BalancedEquation plant() const {
    Matrix f = reach_, q = given_.q;
    for (Index j = 0; j < f.cols(); ++j) {
      const double cost = given_.b.col(j).cwiseProduct(scales_).norm();
      if (given_.r(j, j) == 0.0 && cost > 0.0) f.col(j) = given_.b.col(j) / cost;
      const double weight = std::abs(given_.r(j, j)) + cost * cost;
      if (weight > 0.0) product(Form::nt, given_.s.col(j), given_.s.col(j), q, 1.0 / weight, 1.0);
    }
    return {given_.increment,
            std::move(f),
            reach_.cols(),
            std::move(q),
            BalancedEquation::Start::weights,
            Time::discrete};
  }

  /// Round-off can pass off a pole on the circle as stable, so a close call is settled by the
  /// structure.
  Result verify() {
    if (!attempts_.result().is_accurate()) {
      const Result obstacle = find_likely_obstacle(plant(), Region::boundary);
      if (obstacle.failed()) return obstacle;
    }
    if (newton_.proves_existence()) return attempts_.result();
    if (!newton_.factor()) return {Accuracy::met, Evidence::marginal};
    if (newton_.proves_existence()) return attempts_.result();
    if (const Result obstacle = find_hidden_obstacle(plant()); obstacle.failed()) return obstacle;
    // A double eigenvalue of the pencil on the circle splits by about √ε.
    const bool is_plain = given_.s.isZero(0.0) && equation_.has_definite_cost(kWeightNoise);
    const LyapunovSolver& factored = equation_.factored();
    const bool is_near = factored.growth() > -1e-6 * std::min(factored.norm(), 1.0);
    return is_near && !is_plain ? Result{Accuracy::met, Evidence::marginal} : attempts_.result();
  }

  Result explain() {
    const Result obstacle = find_likely_obstacle(plant());
    if (obstacle.failed()) return obstacle;
    if (equation_.has_definite_cost(given_.s.isZero(0.0) ? kWeightNoise : -kWeightNoise)) {
      return {Failure::no_convergence};
    }
    if (!start_from(kStarts[0]) && !start_from(kStarts[1])) {
      return {iterate_.has_gain ? Failure::no_convergence : Failure::singular_r};
    }
    const bool is_on_circle = find_boundary_eigenvalue(about_candidate()).has_value();
    return {is_on_circle ? Failure::imaginary_hamiltonian : Failure::no_convergence};
  }

  DiscreteEquation& equation_;
  const DiscreteCoefficients& given_;
  DiscreteIterate& iterate_;
  Newton& newton_;
  Attempts attempts_;
  Matrix reach_;
  Vector scales_;
};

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

Result solve_discrete_cold(DiscreteEquation& equation, Newton& newton, const Goal& goal,
                           const Matrix* guess) {
  Result result = DiscreteColdSolve(equation, newton, goal).run(guess);
  result.time = Time::discrete;
  return result;
}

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
