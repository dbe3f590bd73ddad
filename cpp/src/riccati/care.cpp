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
constexpr int kConditionSteps = 8;
constexpr double kTrustedGainError = 1e-6;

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

Goal full_accuracy(Index n) { return {std::min(round_off(n + 40), 1e-13), kCareBudget}; }

ColdStart offer_once(const Matrix& guess) {
  return [&guess](const BalancedEquation& balanced, int attempt, Matrix& p) {
    if (attempt > 0) return Guess::exhausted;
    scale_both_sides(p = guess, balanced.scale);
    return Guess::given;
  };
}

bool invert_descriptor(In e, Matrix& inverse) {
  const Index n = e.rows();
  Vector scale(n);
  balance(inverse = e, scale);
  if (!Inverter(n).invert(inverse)) return false;
  scale_similar(inverse, scale.cwiseInverse());
  // The spectral radius of |E⁻¹||E| is the condition number in the best units for rows and columns.
  const Matrix sizes = e.cwiseAbs(), inverse_sizes = inverse.cwiseAbs();
  for (int power = 0; power < kConditionSteps; ++power) {
    const Vector image = times(Form::nn, inverse_sizes, times(Form::nn, sizes, scale));
    if (image.cwiseQuotient(scale).maxCoeff() * kEpsilon < 0.1) return true;
    scale = image / image.maxCoeff();
  }
  return false;
}

Matrix side_by_side(In a, In b) {
  Matrix both(a.rows(), a.cols() + b.cols());
  both << a, b;
  return both;
}

/// The equation with S and E, which a change of variables reduces to the standard one:
/// Â = E⁻¹(A − BR⁻¹Sᵀ), B̂ = E⁻¹B, Q̂ = Q − SR⁻¹Sᵀ, P̂ = EᵀPE.
class GeneralForm {
 public:
  explicit GeneralForm(const CareProblem& problem) : problem_(problem) {}

  Outcome reduce(Coefficients& coefficients) {
    root_inverse_r_ = coefficients.root_inverse_r().to_dense();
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
    coefficients.a().overwrite() = a;
    coefficients.set_b(b);
    coefficients.set_q(q);
    return {};
  }

  [[nodiscard]] std::optional<Matrix> reduced_guess() const {
    if (problem_.guess && problem_.e) return congruent(*problem_.e, *problem_.guess);
    return problem_.guess;
  }

  /// Maps P̂ back, and takes Newton steps on the original equation to undo the reduction's error.
  CareSolution recover(const Iterate& reduced, VectorIn sizes) {
    const Index n = reduced.p.rows();
    const auto error = [&] {
      return weighted_norm(defect_, reduced.weight) / std::sqrt(static_cast<double>(n));
    };
    Matrix plant = side_by_side(problem_.a, problem_.b);
    if (problem_.e) plant = times(Form::nn, e_inverse_, plant);
    CareSolution best = assess(restore(reduced.p));
    double best_error = error();
    LyapunovSolver lyapunov(n);
    for (int step = 0;; ++step) {
      Matrix closed_loop = plant.leftCols(n);
      product(Form::nn, plant.rightCols(best.k.rows()), best.k, closed_loop, -1.0, 1.0);
      if (!(best_error < kInfinity && lyapunov.factor(closed_loop, sizes) &&
            lyapunov.is_stable())) {
        best.outcome = {Status::no_convergence};
        return best;
      }
      if (step == kGeneralRefinements || best_error <= full_accuracy(n).tolerance) break;
      lyapunov.solve(defect_);
      CareSolution next = assess(best.p + restore(defect_));
      if (!(error() < best_error)) break;
      best = std::move(next);
      best_error = error();
    }
    best.plant = std::move(plant);
    if (best_error > kCareTolerance) best.outcome = {Status::inexact};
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

    return {{},
            std::move(p),
            times(Form::nt, root_inverse_r_, coupling),
            {},
            size > 0.0 ? frobenius(defect_) / size : 0.0};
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
  Coefficients coefficients(problem.b.rows(), problem.b.cols());
  Outcome outcome = coefficients.set_r(problem.r);
  if (!outcome.has_result()) return failure(outcome);
  std::optional<GeneralForm> general;
  if (problem.s || problem.e) {
    outcome = general.emplace(problem).reduce(coefficients);
    if (!outcome.has_result()) return failure(outcome);
  } else {
    coefficients.a().overwrite() = problem.a;
    coefficients.a().compress();
    coefficients.set_b(problem.b);
    coefficients.set_q(problem.q);
  }

  const std::optional<Matrix> guess = general ? general->reduced_guess() : problem.guess;
  ContinuousEquation equation(coefficients, false, guess ? offer_once(*guess) : ColdStart{});
  Newton newton(equation);
  outcome = equation.solve_cold(newton, full_accuracy(coefficients.states()));
  if (!outcome.has_result()) return failure(outcome);

  CareSolution solution;
  Iterate& iterate = equation.candidate();
  if (general) {
    solution = general->recover(iterate, equation.state_sizes());
    if (!solution.outcome.has_result()) return failure(solution.outcome);
  } else {
    solution = {{iterate.residual > kCareTolerance ? Status::inexact : Status::ok},
                {},
                iterate.gain(coefficients),
                side_by_side(problem.a, problem.b),
                iterate.normwise_residual(coefficients)};
    solution.p = std::move(iterate.p);
  }
  if (outcome.status == Status::marginal || outcome.gain_error > kTrustedGainError) {
    solution.outcome = outcome;
  }
  return solution;
}

}  // namespace sdrekit
