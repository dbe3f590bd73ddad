// Riccati solves with no earlier solution to start from.
#pragma once

#include "sdrekit/riccati/dense/continuous.hpp"
#include "sdrekit/riccati/dense/newton.hpp"

namespace sdrekit {

/// The structure-preserving doubling algorithm. False if it breaks down or does not converge.
bool guess_by_doubling(In a, In g, In q, Matrix& p);

/// The stable invariant subspace of the Hamiltonian, from its sign function in single precision.
bool guess_by_sign(In a, In g, In q, Matrix& p);

/// Laub's method: the stable invariant subspace of the Hamiltonian, from an ordered Schur form.
bool guess_by_hamiltonian(In a, In g, In q, Matrix& p, Time time);

/// Refines one guess after another, and keeps the best of those that stall.
class Attempts {
 public:
  Attempts(Equation& equation, Newton& newton, const Goal& goal)
      : equation_(equation), newton_(newton), goal_(goal) {}

  /// From the equation's candidate. True if no other guess is worth trying. Only the first
  /// attempt may use the single-precision preconditioner.
  bool refine(int newton_steps = std::numeric_limits<int>::max());
  /// Goes back to the best result. False if none is of use.
  bool settle();
  /// Of the result that was accepted.
  [[nodiscard]] Result result() const;

 private:
  Equation& equation_;
  Newton& newton_;
  Goal goal_;
  Matrix best_p_;
  double best_residual_ = kInfinity, gain_error_ = 0.0;
  bool converged_ = false;
};

/// Tries the outside guesses, then the core's own, refining and verifying each. The solution is
/// left in the equation. A failure comes with its cause.
Result solve_continuous_cold(ContinuousEquation& equation, Newton& newton, const Goal& goal,
                             const ColdStart& outside);

}  // namespace sdrekit
