#include "sdrekit/riccati/cold/cold.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/sign_iteration.hpp"
#include "sdrekit/dense/subnormals.hpp"
#include "sdrekit/riccati/cold/diagnosis.hpp"

namespace sdrekit {
namespace {

constexpr int kMaxOutsideAttempts = 8;
// A stalled result this good is not worth another algorithm; one worse than the second is no
// result.
constexpr double kGoodStall = 1e-12;
constexpr double kWorstResult = 1e-5;
// Below this order doubling is the faster.
constexpr Index kSignOrder = 24;
// A guess that needs more of Newton's steps than this has lost its digits.
constexpr int kStepsFromSign = 4;

bool guess_by_schur(In a, In g, In q, Matrix& p) {
  return guess_by_hamiltonian(a, g, q, p, Time::continuous);
}

/// The solution for Q + δI. It exists for every stabilisable pair and gives a stabilising gain.
bool guess_by_regularising(In a, In g, In q, Matrix& p) {
  const double a_norm = frobenius(a), g_norm = frobenius(g);
  double shift = (is_semidefinite(q, kWeightNoise) ? 1e-3 : 2.0) * frobenius(q);
  if (g_norm > 0.0) shift = std::max(shift, 1e-6 * a_norm * (a_norm / g_norm));
  Matrix definite = q;
  definite.diagonal().array() += shift > 0.0 ? shift : 1.0;
  return guess_by_doubling(a, g, definite, p) || guess_by_schur(a, g, definite, p);
}

/// A label for each state, which it shares with those that A, G or Q link it to in any way.
IndexVector find_subsystems(const BalancedEquation& equation) {
  const Index n = equation.a.rows();
  IndexVector labels = IndexVector::Zero(n);
  if ((equation.a.col(0).array() != 0.0).all()) return labels;
  Matrix links = equation.a.cwiseAbs() + equation.g.cwiseAbs() + equation.q.cwiseAbs();
  symmetrise(links);
  BlockOrder blocks(n);
  blocks.find(links);
  for (Index block = 0; block < blocks.blocks(); ++block) {
    for (const Index i : blocks.order().segment(blocks.start(block), blocks.length(block))) {
      labels[i] = block;
    }
  }
  return labels;
}

/// Refines guesses one after another and keeps the best result.
class ColdSolve {
 public:
  ColdSolve(ContinuousEquation& equation, Newton& newton, const Goal& goal)
      : equation_(equation),
        balanced_(equation.coefficients(), BalancedEquation::Start::given_units),
        subsystems_(find_subsystems(balanced_)),
        newton_(newton),
        attempts_(equation, newton, goal) {}

  Result run(const ColdStart& outside) {
    if (const Result obstacle = find_structural_obstacle(balanced_); obstacle.failed()) {
      return obstacle;
    }
    Matrix& p = equation_.candidate().p;
    for (int attempt = 0; outside && attempt < kMaxOutsideAttempts; ++attempt) {
      const Guess guess = outside(balanced_, attempt, p);
      if (guess == Guess::exhausted) break;
      if (guess == Guess::given && refine_guess()) return verify();
    }
    if (try_sign_function() || try_own_guesses()) return verify();
    // What follows does not depend on the given units, so neither does a failure.
    if (rebalance() && try_own_guesses()) return verify();
    return attempts_.settle() ? verify() : explain_failure(balanced_);
  }

 private:
  bool try_sign_function() {
    return balanced_.a.rows() >= kSignOrder &&
           guess_by_sign(balanced_.a, balanced_.g, balanced_.q, equation_.candidate().p) &&
           refine_guess(kStepsFromSign);
  }

  bool try_own_guesses() {
    for (const auto method : {guess_by_doubling, guess_by_schur, guess_by_regularising}) {
      Matrix& p = equation_.candidate().p;
      if (method(balanced_.a, balanced_.g, balanced_.q, p) && refine_guess()) return true;
    }
    return false;
  }

  /// Balances from the weights. False if that changes little.
  bool rebalance() {
    Vector change = balanced_.scale;
    balanced_ = BalancedEquation(equation_.coefficients(), BalancedEquation::Start::weights);
    change.array() /= balanced_.scale.array();
    return change.maxCoeff() > 4.0 * change.minCoeff();
  }

  bool refine_guess(int newton_steps = std::numeric_limits<int>::max()) {
    Iterate& iterate = equation_.candidate();
    symmetrise(iterate.p);
    // Unconnected plants stay exactly so: Newton's steps keep these zeros.
    for (Index j = 0; j < subsystems_.size(); ++j) {
      iterate.p.col(j) = (subsystems_.array() == subsystems_[j]).select(iterate.p.col(j), 0.0);
    }
    unscale_both_sides(iterate.p, balanced_.scale);
    return attempts_.refine(newton_steps);
  }

  /// Round-off can pass off a pole on the axis as stable, so a close call is settled by the
  /// structure. A stall, or a loop with no proof, is such a call even where Q is definite.
  Result verify() {
    const bool exists = newton_.proves_existence();
    if (exists && attempts_.result().is_accurate() && newton_.evidence() == Evidence::proof)
      return attempts_.result();
    Result obstacle = find_hidden_obstacle(balanced_);
    if (!obstacle.failed() && rebalance()) obstacle = find_hidden_obstacle(balanced_);
    if (obstacle.failed()) return obstacle;
    // A double eigenvalue of the Hamiltonian on the axis splits by about √ε of its terms.
    if (!exists && !balanced_.is_semidefinite() &&
        (!newton_.factor() || equation_.has_pole_near_axis(1e-6))) {
      return {Accuracy::met, Evidence::marginal};
    }
    return attempts_.result();
  }

  ContinuousEquation& equation_;
  BalancedEquation balanced_;
  IndexVector subsystems_;
  Newton& newton_;
  Attempts attempts_;
};

constexpr int kMostSignSteps = 20;
// The error to leave in the subspace.
constexpr double kSubspaceError = 3e-5;
// A projection costs under half a step.
constexpr int kMostProjections = 3;

// Of the basis's upper half. Beyond it, too few digits of P are left.
constexpr double kWorstCondition = 1e-2 / std::numeric_limits<float>::epsilon();

}  // namespace

bool Attempts::refine(int newton_steps) {
  const Candidate& candidate = equation_.candidate();
  newton_.forget();
  Goal goal = goal_;
  goal.newton_steps = newton_steps;
  goal_.allows_single_precision = false;
  const Newton::End end = newton_.refine(goal);
  converged_ = end == Newton::End::converged;
  if (converged_) return true;
  if (end != Newton::End::stalled) return false;
  if (candidate.residual < best_residual_) {
    best_residual_ = candidate.residual;
    best_p_ = candidate.p;
    gain_error_ = newton_.gain_move();
  }
  return candidate.residual <= kGoodStall;
}

bool Attempts::settle() {
  if (!(best_residual_ <= kWorstResult)) return false;
  equation_.candidate().p = best_p_;
  newton_.forget();
  equation_.evaluate();
  return newton_.certify();
}

Result Attempts::result() const {
  if (converged_) return {};
  Result stalled(Accuracy::round_off);
  stalled.gain_error = gain_error_;
  return stalled;
}

bool guess_by_hamiltonian(In a, In g, In q, Matrix& p, Time time) {
  const Index n = a.rows();
  Schur schur(2 * n);
  if (!fill_hamiltonian(a, g, q, time, schur.input()) || !schur.compute()) return false;
  // Cut at the median, since round-off may move an eigenvalue across the axis.
  Vector real_parts = schur.t().diagonal();
  std::sort(real_parts.begin(), real_parts.end());
  if (schur.order_by_real_part(0.5 * (real_parts[n - 1] + real_parts[n])) != n) return false;
  // P = U₂₁U₁₁⁻¹
  Matrix top = schur.u().topLeftCorner(n, n);
  if (!Inverter(n).invert(top)) return false;
  product(Form::nn, schur.u().bottomLeftCorner(n, n), top, p);
  return true;
}

Result solve_continuous_cold(ContinuousEquation& equation, Newton& newton, const Goal& goal,
                             const ColdStart& outside) {
  if (equation.coefficients().q_norm() == 0.0) {
    // P = 0 solves it. No iteration gets there, as the relative residual is 0/0 in the limit.
    newton.forget();
    equation.candidate().p.setZero();
    if (newton.refine({goal.tolerance, 0}) == Newton::End::converged) return {};
  }
  return ColdSolve(equation, newton, goal).run(outside);
}

bool guess_by_sign(In a, In g, In q, Matrix& p) {
  const Index n = a.rows();
  const double norm = std::max({frobenius(a), frobenius(g), frobenius(q)});
  if (!(norm > 1e-100 && norm < 1e100)) return false;
  SignIteration<float> iteration(2 * n);
  FloatMatrix& z = iteration.z();
  Matrix hamiltonian(2 * n, 2 * n);
  fill_hamiltonian(a, g, q, Time::continuous, hamiltonian);
  z = (1.0 / norm * hamiltonian).cast<float>();
  FloatMatrix work(2 * n, 2 * n);
  [[maybe_unused]] const FlushToZero flush;
  iteration.start();
  // Each factor Z − I shrinks what is left of the unstable subspace by `error`.
  double error = 1.0;
  for (int step = 0; !(std::pow(error, kMostProjections + 1) <= kSubspaceError); ++step) {
    if (step == kMostSignSteps || !iteration.step(work)) return false;
    error = iteration.largest_size() < 1.3 ? 0.25 * iteration.error() : 1.0;
  }

  // I − sign H = 2[I; P](I + YP)⁻¹[I, Y] for the dual solution Y ⪰ 0, so its halves sum to a basis.
  z.diagonal().array() -= 1;
  auto basis = work.leftCols(n), next = work.rightCols(n);
  basis = z.leftCols(n) + z.rightCols(n);
  for (int factors = 1; std::pow(error, factors) > kSubspaceError; ++factors) {
    product(Form::nn, z, basis, next);
    basis = next;
  }
  auto top = basis.topRows(n), solution = next.topRows(n);
  const double largest = basis.cwiseAbs().maxCoeff();
  if (!InverterOf<float>(n).invert(top) ||
      !(largest * top.cwiseAbs().maxCoeff() < kWorstCondition)) {
    return false;
  }
  product(Form::nn, basis.bottomRows(n), top, solution);
  p = solution.cast<double>();
  return true;
}

}  // namespace sdrekit
