#include "sdrekit/riccati/care.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/riccati/cold.hpp"

namespace sdrekit {
namespace {

constexpr int kCareBudget = 100;
constexpr int kGeneralRefinements = 4;

Matrix times(Form form, In a, In b) {
  const bool flip_a = form == Form::tn || form == Form::tt;
  const bool flip_b = form == Form::nt || form == Form::tt;
  Matrix c(flip_a ? a.cols() : a.rows(), flip_b ? b.rows() : b.cols());
  product(form, a, b, c);
  return c;
}

/// MᵀXM for symmetric X.
Matrix congruent(In m, In x) {
  Matrix result = times(Form::tn, m, times(Form::nn, x, m));
  symmetrise(result);
  return result;
}

Newton::Goal full_accuracy(Index n) { return {std::min(round_off(n + 8), 1e-13), kCareBudget}; }

ColdStart offer_once(const Matrix& guess) {
  return [&guess](const BalancedEquation& balanced, int attempt, Matrix& p) {
    if (attempt > 0) return Guess::exhausted;
    scale_both_sides(p = guess, balanced.scale);
    return Guess::given;
  };
}

/// Solves in balanced coordinates, where small blocks of P count too, then polishes in the user's.
Outcome solve_standard(const Equation& equation, std::optional<Matrix> guess, Newton& newton) {
  const Newton::Goal goal = full_accuracy(equation.states());
  const auto solve = [&](const Equation& which) {
    return solve_cold(which, newton, goal, guess ? offer_once(*guess) : ColdStart{});
  };
  const BalancedEquation balanced(equation);
  const Vector& scale = balanced.scale;
  if (scale.maxCoeff() <= 4.0 * scale.minCoeff() && scale[0] < 1e30 && scale[0] > 1e-30) {
    return solve(equation);
  }
  Equation scaled(equation.states(), equation.inputs());
  scaled.a().overwrite() = balanced.a;
  scaled.a().compress();
  scaled.set_f(balanced.f);
  scaled.set_q(balanced.q);
  if (guess) scale_both_sides(*guess, scale);
  const Outcome outcome = solve(scaled);
  guess.reset();
  if (outcome.status == Status::no_convergence) return solve(equation);
  if (!outcome.has_result()) return outcome;

  Iterate& iterate = newton.iterate();
  unscale_both_sides(iterate.p, scale);
  iterate.evaluate(equation);
  const double unpolished_residual = iterate.residual;
  if (unpolished_residual <= goal.tolerance) return outcome;
  const Matrix unpolished = iterate.p;
  newton.forget();
  const Newton::End end = newton.refine(equation, goal);
  const bool stabilising = end == Newton::End::converged || end == Newton::End::stalled;
  if (!stabilising || iterate.residual > unpolished_residual) {
    iterate.p = unpolished;
    iterate.evaluate(equation);
  }
  return iterate.residual < kInfinity ? outcome : Outcome{Status::no_convergence};
}

bool invert_descriptor(In e, Matrix& inverse) {
  const Index n = e.rows();
  inverse = e;
  if (!Inverter(n).invert(inverse)) return false;
  // Skeel's condition number, which ignores the scale of each row.
  const Vector row_sums = e.cwiseAbs().rowwise().sum();
  return times(Form::nn, inverse.cwiseAbs(), row_sums).maxCoeff() * kEpsilon < 0.1;
}

/// The equation with S and E, which a change of variables reduces to the standard one:
/// Â = E⁻¹(A − BR⁻¹Sᵀ), B̂ = E⁻¹B, Q̂ = Q − SR⁻¹Sᵀ, P̂ = EᵀPE.
class GeneralForm {
 public:
  explicit GeneralForm(const CareProblem& problem) : problem_(problem) {}

  Outcome reduce(Equation& equation) {
    root_inverse_r_ = equation.root_inverse_r().to_dense();
    Matrix a = problem_.a, b = problem_.b, q = problem_.q;
    if (problem_.s) {
      const Matrix cross = times(Form::nn, *problem_.s, root_inverse_r_);
      product(Form::nt, times(Form::nn, b, root_inverse_r_), cross, a, -1.0, 1.0);
      product(Form::nt, cross, cross, q, -1.0, 1.0);
    }
    if (problem_.e) {
      if (!invert_descriptor(*problem_.e, e_inverse_)) return {Status::singular_e};
      a = times(Form::nn, e_inverse_, a);
      b = times(Form::nn, e_inverse_, b);
    }
    equation.a().overwrite() = a;
    equation.set_b(b);
    equation.set_q(q);
    return {};
  }

  [[nodiscard]] std::optional<Matrix> reduced_guess() const {
    if (problem_.guess && problem_.e) return congruent(*problem_.e, *problem_.guess);
    return problem_.guess;
  }

  /// Maps P̂ back, and takes Newton steps on the original equation to undo the reduction's error.
  CareSolution recover(In reduced_p) {
    CareSolution best = assess(restore(reduced_p));
    LyapunovSolver lyapunov(reduced_p.rows());
    const double target = full_accuracy(reduced_p.rows()).tolerance;
    for (int step = 0; step < kGeneralRefinements && best.residual > target; ++step) {
      if (!lyapunov.factor(best.closed_loop)) break;
      lyapunov.solve(defect_);
      CareSolution next = assess(best.p + restore(defect_));
      if (!(next.residual < best.residual)) break;
      best = std::move(next);
    }
    if (!(best.residual < kInfinity && lyapunov.factor(best.closed_loop) && lyapunov.is_stable())) {
      best.outcome = {Status::no_convergence};
    }
    return best;
  }

 private:
  [[nodiscard]] Matrix restore(In reduced) const {
    return problem_.e ? congruent(e_inverse_, reduced) : Matrix(reduced);
  }

  CareSolution assess(Matrix p) {
    const Matrix pe = problem_.e ? times(Form::nn, p, *problem_.e) : p;
    Matrix coupling = times(Form::tn, pe, problem_.b);
    if (problem_.s) coupling += *problem_.s;
    coupling = times(Form::nn, coupling, root_inverse_r_);
    const Matrix linear = times(Form::tn, problem_.a, pe);
    const Matrix quadratic = times(Form::nt, coupling, coupling);
    symmetrise(defect_ = 2.0 * linear - quadratic + problem_.q);
    const double size = 2.0 * frobenius(linear) + frobenius(quadratic) + frobenius(problem_.q);

    CareSolution solution{{},
                          std::move(p),
                          times(Form::nt, root_inverse_r_, coupling),
                          problem_.a,
                          size > 0.0 ? frobenius(defect_) / size : 0.0};
    product(Form::nn, problem_.b, solution.k, solution.closed_loop, -1.0, 1.0);
    if (problem_.e) solution.closed_loop = times(Form::nn, e_inverse_, solution.closed_loop);
    return solution;
  }

  const CareProblem& problem_;
  Matrix root_inverse_r_, e_inverse_, defect_;
};

CareSolution failure(const Outcome& outcome) {
  CareSolution solution;
  solution.outcome = outcome;
  return solution;
}

}  // namespace

CareSolution solve_care(const CareProblem& problem) {
  const Index n = problem.b.rows(), m = problem.b.cols();
  Equation equation(n, m);
  Newton newton(n, m, false);
  Outcome outcome = equation.set_r(problem.r);
  if (!outcome.has_result()) return failure(outcome);

  CareSolution solution;
  Iterate& iterate = newton.iterate();
  if (problem.s || problem.e) {
    GeneralForm form(problem);
    outcome = form.reduce(equation);
    if (outcome.has_result()) outcome = solve_standard(equation, form.reduced_guess(), newton);
    if (!outcome.has_result()) return failure(outcome);
    solution = form.recover(iterate.p);
    if (!solution.outcome.has_result()) return failure(solution.outcome);
  } else {
    equation.a().overwrite() = problem.a;
    equation.a().compress();
    equation.set_b(problem.b);
    equation.set_q(problem.q);
    outcome = solve_standard(equation, problem.guess, newton);
    if (!outcome.has_result()) return failure(outcome);
    iterate.closed_loop(equation, iterate.pa);
    solution = {
        {}, std::move(iterate.p), iterate.gain(equation), std::move(iterate.pa), iterate.residual};
  }
  if (outcome.status == Status::marginal) {
    solution.outcome = outcome;
  } else if (solution.residual > kCareTolerance) {
    solution.outcome = {Status::inexact};
  }
  return solution;
}

}  // namespace sdrekit
