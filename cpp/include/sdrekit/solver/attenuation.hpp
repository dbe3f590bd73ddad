// What H∞ control asks beyond the Riccati equation.
#pragma once

#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/riccati/dense/certificate.hpp"

namespace sdrekit {

class DenseSolver;

/// The stabilising P of the game makes the loop under the worst disturbance stable. A gain
/// attenuates only if A − BK, the loop with none, is stable too; for Q ⪰ 0 that is P ⪰ 0. Nothing
/// allocates after construction.
class UndisturbedLoop {
 public:
  UndisturbedLoop(Index states, Index controls, Time time);

  /// Amends the result of the solver's last solve.
  void judge(const DenseSolver& solver, Result& result);
  void reset() { certificate_.forget(); }

 private:
  Certificate certificate_;
  LyapunovSolver factored_;
  Operand a_, b_;
  Matrix gain_, gain_transposed_, loop_, first_, second_;
  Vector scales_;
};

/// Why the game for γ has no solution: the failure of the plain problem, or else the least γ that
/// works, by bisection. `solve_for` takes an infinite γ for the plain problem.
Result explain_attenuation(double gamma, const std::function<Result(double)>& solve_for);

}  // namespace sdrekit
