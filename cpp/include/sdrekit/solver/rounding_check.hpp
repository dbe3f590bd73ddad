// Whether a gain that suits the computed A and B also suits the true ones.
#pragma once

#include "sdrekit/lq/problem.hpp"
#include "sdrekit/riccati/dense/equation.hpp"

namespace sdrekit {

class DenseSolver;

/// A Riccati solver takes its coefficients as exact. Where terms of A or B have cancelled, as when
/// a mode is sampled at its half period, it may rest the loop's stability on their rounding error.
///
/// That error is estimated from the scatter of A and B over states, times and parameters a few last
/// digits away, after Moré and Wild (2011). It takes three more
/// evaluations of the plant, so it is done only when P has outgrown all solutions that were safe:
/// a gain that leans on a vanishing entry is huge.
class RoundingCheck {
 public:
  explicit RoundingCheck(const LqProblem& problem);

  [[nodiscard]] bool is_due(const Matrix& p, const FormReport& report) const;
  /// Amends the stabilising result of the solver's last solve.
  void judge(const DenseSolver& solver, const Point& at, const Proof& proof, Result& result);
  void reset() { safe_diagonal_.setConstant(-1.0); }

 private:
  bool evaluate(const Point& at, int nudges, Matrix& coefficients);
  bool find_scatter(const Point& at);
  double effect_on(In x, VectorIn weight);
  bool poles_stay_stable(const Point& at, const Matrix& p);

  LqProblem problem_;
  Index n_, m_;
  Matrix gain_;
  Matrix first_, next_, scatter_;  // of [A, B], with A − I in discrete time
  Vector safe_diagonal_, nudged_, parameters_, roots_, sums_;
  bool has_rounding_;
};

}  // namespace sdrekit
