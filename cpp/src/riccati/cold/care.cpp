#include "sdrekit/riccati/cold/care.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <memory>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/dense/balance.hpp"
#include "sdrekit/riccati/cold/cold.hpp"

namespace sdrekit {
namespace {

constexpr int kCareBudget = 100;
constexpr double kTrustedGainError = 1e-6;
// Up to this order, allocation would be a good part of a solve, and the workspace is small.
constexpr Index kKeptWorkspaceOrder = 256;

ColdStart offer_once(const Matrix& guess) {
  return [&guess](const BalancedEquation& balanced, int attempt, Matrix& p) {
    if (attempt > 0) return Guess::exhausted;
    scale_both_sides(p = guess, balanced.scale);
    return Guess::given;
  };
}

/// By their effect on the states. Badly matched, the squares in FJFᵀ would cancel.
Vector size_inputs(const CareProblem& problem) {
  const Vector states = scales_from_weights(problem.a, Vector::Zero(problem.a.rows()), problem.q);
  Vector scales(problem.b.cols());
  for (Index j = 0; j < scales.size(); ++j) {
    const double effect = frobenius(problem.b.col(j).cwiseProduct(states));
    scales[j] = effect > 1e-100 && effect < 1e100 ? effect : 1.0;
  }
  return scales;
}

/// The equation with S and E, which a change of variables reduces to the standard one:
/// Â = E⁻¹(A − BR⁻¹Sᵀ), B̂ = E⁻¹B, Q̂ = Q − SR⁻¹Sᵀ, P̂ = EᵀPE.
class GeneralForm {
 public:
  explicit GeneralForm(const CareProblem& problem) : problem_(problem) {}

  Result reduce(Coefficients& coefficients) {
    signed_root_ = root_inverse_r_ = coefficients.root_inverse_r().to_dense();
    signed_root_.rightCols(coefficients.inputs() - coefficients.positive()) *= -1.0;
    Matrix a = problem_.a, b = problem_.b, q = problem_.q;
    if (problem_.s) {
      const Matrix cross = times(Form::nn, *problem_.s, root_inverse_r_);
      product(Form::nt, times(Form::nn, b, signed_root_), cross, a, -1.0, 1.0);
      product(Form::nt, times(Form::nn, *problem_.s, signed_root_), cross, q, -1.0, 1.0);
    }
    if (problem_.e) {
      if (!invert_descriptor(*problem_.e, e_inverse_)) return {Failure::singular_e};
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
  CareSolution recover(const Iterate& reduced, VectorIn scales) {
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
      if (!(best_error < kInfinity && lyapunov.factor(closed_loop, scales) &&
            lyapunov.is_stable())) {
        best.result = {Failure::no_convergence};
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
    if (best_error > kCareTolerance) best.result = Accuracy::round_off;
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
    const Matrix signed_coupling = times(Form::nn, coupling, signed_root_);
    coupling = times(Form::nn, coupling, root_inverse_r_);
    const Matrix linear = times(Form::tn, problem_.a, pe);
    const Matrix quadratic = times(Form::nt, signed_coupling, coupling);
    symmetrise(defect_ = 2.0 * linear - quadratic + problem_.q);
    const double size = 2.0 * frobenius(linear) + frobenius(quadratic) + frobenius(problem_.q);

    return {{},
            std::move(p),
            times(Form::nt, signed_root_, coupling),
            {},
            size > 0.0 ? frobenius(defect_) / size : 0.0};
  }

  const CareProblem& problem_;
  Matrix root_inverse_r_, signed_root_;  // M and MJ
  Matrix e_inverse_, defect_;
};

struct CareWorkspace {
  CareWorkspace(Index states, Index inputs)
      : coefficients(states, inputs), equation(coefficients, false), newton(equation) {}

  CareSolution solve(const CareProblem& problem) {
    Result result = coefficients.set_r(problem.r);
    if (result.failure == Failure::indefinite_r) {
      const Vector scales = size_inputs(problem);
      result = coefficients.set_signed_r(problem.r, &scales);
    }
    if (result.failed()) return {result};
    std::optional<GeneralForm> general;
    if (problem.s || problem.e) {
      result = general.emplace(problem).reduce(coefficients);
      if (result.failed()) return {result};
    } else {
      coefficients.a().overwrite() = problem.a;
      coefficients.a().compress();
      coefficients.set_b(problem.b);
      coefficients.set_q(problem.q);
    }

    const std::optional<Matrix> guess = general ? general->reduced_guess() : problem.guess;
    result = solve_continuous_cold(equation, newton, full_accuracy(coefficients.states()),
                                   guess ? offer_once(*guess) : ColdStart{});
    if (result.failed()) return {result};

    CareSolution solution;
    Iterate& iterate = equation.candidate();
    if (general) {
      solution = general->recover(iterate, equation.state_scales());
      if (solution.result.failed()) return {solution.result};
    } else {
      solution = {iterate.residual > kCareTolerance ? Accuracy::round_off : Accuracy::met,
                  iterate.p, Matrix(problem.b.cols(), problem.b.rows()),
                  side_by_side(problem.a, problem.b), iterate.normwise_residual(coefficients)};
      iterate.copy_gain(coefficients, solution.k);
    }
    if (is_worth_a_warning(result)) solution.result = result;
    return solution;
  }

  Coefficients coefficients;
  ContinuousEquation equation;
  Newton newton;
};

/// Where this thread keeps a workspace between solves; threads may share a place. A thread_local
/// workspace would need a destructor, and on Windows that hangs the process at its exit.
std::atomic<CareWorkspace*>& kept_workspace() {
  static std::array<std::atomic<CareWorkspace*>, 16> places{};
  static std::atomic<std::size_t> threads{0};
  thread_local const std::size_t own = threads++ % places.size();
  return places[own];
}

}  // namespace

Goal full_accuracy(Index n) { return {std::min(round_off(n + 40), 1e-13), kCareBudget}; }

bool is_worth_a_warning(const Result& result) {
  return result.evidence == Evidence::marginal || result.gain_error > kTrustedGainError;
}

CareSolution solve_care(const CareProblem& problem) {
  const Index n = problem.b.rows(), m = problem.b.cols();
  std::atomic<CareWorkspace*>& kept = kept_workspace();
  std::unique_ptr<CareWorkspace> workspace(kept.exchange(nullptr));
  if (!workspace || workspace->coefficients.states() != n ||
      workspace->coefficients.inputs() != m) {
    workspace = std::make_unique<CareWorkspace>(n, m);
  }
  CareSolution solution = workspace->solve(problem);
  if (std::max(n, m) <= kKeptWorkspaceOrder) workspace.reset(kept.exchange(workspace.release()));
  return solution;
}

}  // namespace sdrekit
