#include "sdrekit/riccati/cold.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/riccati/diagnosis.hpp"

namespace sdrekit {
namespace {

constexpr int kMaxOutsideAttempts = 8;
// A stalled result this good is not worth another algorithm; one worse than the second is no
// result.
constexpr double kGoodStall = 1e-12;
constexpr double kWorstResult = 1e-5;

bool is_semidefinite(In q) {
  Matrix shifted = q;
  shifted.diagonal().array() += 1e-12 * frobenius(q) + 1e-300;
  return cholesky(shifted);
}

/// The solution for Q + δI. It exists for every stabilisable pair and gives a stabilising gain.
bool guess_by_regularising(In a, In g, In q, Matrix& p) {
  const double a_norm = frobenius(a), g_norm = frobenius(g);
  double shift = (is_semidefinite(q) ? 1e-3 : 2.0) * frobenius(q);
  if (g_norm > 0.0) shift = std::max(shift, 1e-6 * a_norm * (a_norm / g_norm));
  Matrix definite = q;
  definite.diagonal().array() += shift > 0.0 ? shift : 1.0;
  return guess_by_doubling(a, g, definite, p) || guess_by_hamiltonian(a, g, definite, p);
}

/// Refines guesses one after another and keeps the best result.
class ColdSolve {
 public:
  ColdSolve(const Equation& equation, Newton& newton, const Newton::Goal& goal)
      : equation_(equation), balanced_(equation), newton_(newton), goal_(goal) {}

  Outcome run(const ColdStart& outside) {
    Matrix& p = newton_.iterate().p;
    for (int attempt = 0; outside && attempt < kMaxOutsideAttempts; ++attempt) {
      const Guess guess = outside(balanced_, attempt, p);
      if (guess == Guess::exhausted) break;
      if (guess == Guess::given && refine_guess()) return verify();
    }
    for (const auto method : {guess_by_doubling, guess_by_hamiltonian, guess_by_regularising}) {
      if (method(balanced_.a, balanced_.g, balanced_.q, p) && refine_guess()) return verify();
    }
    if (best_residual_ <= kWorstResult) {
      p = best_p_;
      newton_.forget();
      if (newton_.refine(equation_, {kWorstResult, 0}) == Newton::End::converged) return verify();
    }
    return explain_failure(balanced_);
  }

 private:
  bool refine_guess() {
    Iterate& iterate = newton_.iterate();
    symmetrise(iterate.p);
    unscale_both_sides(iterate.p, balanced_.scale);
    newton_.forget();
    const Newton::End end = newton_.refine(equation_, goal_);
    if (end == Newton::End::converged) return true;
    if (end != Newton::End::stalled) return false;
    if (iterate.residual < best_residual_) {
      best_residual_ = iterate.residual;
      best_p_ = iterate.p;
    }
    return iterate.residual <= kGoodStall;
  }

  /// Round-off can pass off a pole on the axis as stable, so doubt calls for the structure.
  Outcome verify() {
    if (!newton_.proves_existence(equation_)) {
      const double tolerance = 20.0 * kEpsilon * std::sqrt(static_cast<double>(equation_.states()));
      const Outcome obstacle = find_obstacle(balanced_, Region::imaginary_axis, tolerance);
      if (!obstacle.has_result()) return obstacle;
      // A double eigenvalue of the Hamiltonian on the axis splits by about √ε·‖H‖.
      const double size = frobenius(balanced_.a) +
                          std::sqrt(frobenius(balanced_.g)) * std::sqrt(frobenius(balanced_.q));
      if (!is_semidefinite(balanced_.q) && newton_.abscissa(equation_) > -3e-7 * size) {
        return {Status::marginal};
      }
    }
    return {newton_.iterate().residual <= goal_.tolerance ? Status::ok : Status::inexact};
  }

  const Equation& equation_;
  BalancedEquation balanced_;
  Newton& newton_;
  Newton::Goal goal_;
  Matrix best_p_;
  double best_residual_ = kInfinity;
};

}  // namespace

bool guess_by_hamiltonian(In a, In g, In q, Matrix& p) {
  const Index n = a.rows();
  Schur schur(2 * n);
  fill_hamiltonian(a, g, q, schur.input());
  if (!schur.compute()) return false;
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

Outcome solve_cold(const Equation& equation, Newton& newton, const Newton::Goal& goal,
                   const ColdStart& outside) {
  ++newton.stats().cold_solves;
  if (equation.q_norm() == 0.0) {
    // P = 0 solves it. No iteration gets there, as the relative residual is 0/0 in the limit.
    newton.forget();
    newton.iterate().p.setZero();
    if (newton.refine(equation, {goal.tolerance, 0}) == Newton::End::converged) return {};
  }
  return ColdSolve(equation, newton, goal).run(outside);
}

}  // namespace sdrekit
