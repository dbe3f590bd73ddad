#include "sdrekit/riccati/dense/sequence.hpp"

#include "sdrekit/riccati/dense/offline_online.hpp"
#include "support.hpp"

namespace sdrekit::testing {
namespace {

Coefficients equation_of(const Matrix& a, const Matrix& b, const Matrix& q) {
  Coefficients equation(b.rows(), b.cols());
  equation.a().overwrite() = a;
  equation.set_r(identity(b.cols()));
  equation.set_b(b);
  equation.set_q(q);
  return equation;
}

/// An algorithm with an equation of its own, which takes new coefficients at each solve.
template <class Algorithm>
class Rig {
 public:
  template <class... Options>
  Rig(Index states, Index inputs, Options... options)
      : coefficients_(states, inputs),
        equation_(coefficients_, true),
        algorithm_(equation_, options...) {}

  Outcome solve(const Coefficients& coefficients) {
    coefficients_ = coefficients;
    return outcome_of(algorithm_.solve());
  }
  Outcome expand_about(const Coefficients& coefficients) {
    coefficients_ = coefficients;
    return outcome_of(algorithm_.expand());
  }
  [[nodiscard]] const Iterate& solution() const { return equation_.solution(); }
  [[nodiscard]] const Stats& stats() { return algorithm_.stats(); }

 private:
  Coefficients coefficients_;
  ContinuousEquation equation_;
  Algorithm algorithm_;
};

TEST(Extrapolator, ContinuesACubicOnUnevenPositions) {
  const auto cubic = [](double t) { return Matrix{{1 + t, t * t}, {t * t, 1 + t + t * t * t}}; };
  Extrapolator history(2);
  for (int step = 0; step < 10; ++step) {
    if (step != 2 && step != 5 && step != 9) history.push(cubic(0.01 * step));
    history.advance(0.0);
  }
  Matrix predicted(2, 2);
  history.predict(predicted);
  EXPECT_LE(distance(predicted, cubic(0.1)), 1e-12);
}

TEST(Extrapolator, FollowsADecayByItsDrift) {
  const auto at = [](double a) { return Matrix{{1 + a, a * a}, {a * a, 2 - a}}; };
  Extrapolator history(2);
  double a = 0.5;
  for (int step = 0; step < 20; ++step) {
    if (step < 6) history.push(at(a));
    history.advance(0.2 * a);
    a *= 0.8;
  }
  Matrix predicted(2, 2);
  history.predict(predicted);
  EXPECT_LE(distance(predicted, at(a)), 1e-10);
}

TEST(Cascade, ReusesItsFactorisationAlongASmoothPath) {
  const Index n = 26;
  const Matrix start = stable_matrix(n, 1) + 2.0 * identity(n), b = random_matrix(n, 8, 2);
  Rig<Cascade> solver(n, 8, 1e-9);
  for (int step = 0; step < 40; ++step) {
    const Matrix a = start + std::sin(0.02 * step) * 0.1 * stable_matrix(n, 3);
    ASSERT_EQ(solver.solve(equation_of(a, b, identity(n))).status, Status::ok);
    if (step % 13 == 0) expect_stabilising_solution(a, b, identity(n), solver.solution().p, 1e-9);
  }
  EXPECT_EQ(solver.stats().cold_solves, 1);
  EXPECT_LE(solver.stats().factorisations, 20);
}

TEST(Cascade, NoticesAnUnweightedModeTurningUnstable) {
  // The old P keeps a zero residual, but only p = 2a stabilises the second state.
  Rig<Cascade> solver(2, 2, 1e-10);
  for (const double pole : {-0.3, -0.1, 0.1, 0.3}) {
    const Coefficients equation =
        equation_of(Matrix{{-1, 0}, {0, pole}}, identity(2), Matrix{{1, 0}, {0, 0}});
    ASSERT_EQ(solver.solve(equation).status, Status::ok);
    EXPECT_NEAR(solver.solution().p(1, 1), std::max(0.0, 2.0 * pole), 1e-9);
  }
  EXPECT_GE(solver.stats().restarts, 1);
}

TEST(Certificate, NeverPassesAnUnstableLoop) {
  const Index n = 24;
  const Matrix c = stable_matrix(n, 4), no_input = Matrix::Zero(n, 1);
  LyapunovSolver factored(n);
  ASSERT_TRUE(factored.factor(c));
  Matrix first(n, n), second(n, n);
  Certificate certificate(n, 1, Time::continuous);
  Operand open_loop(n, n), input(n, 1);
  open_loop.overwrite() = c;
  input.overwrite() = no_input;
  const Feedback feedback{open_loop, input, no_input};
  certificate.renew(feedback, Vector::Ones(n), [&](Matrix& w) { factored.solve(w); }, first);
  int proofs = 0;
  for (int step = 0; step < 12; ++step) {
    const Matrix a = c + 0.25 * step * identity(n);
    open_loop.overwrite() = a;
    if (!certificate.proves_by_drift(feedback, second) &&
        !certificate.proves_by_kept_x(feedback, first, second))
      continue;
    ++proofs;
    EXPECT_TRUE(decays(a));
  }
  EXPECT_GE(proofs, 4);
}

TEST(CascadeStatus, BudgetCertifiedAndUncertified) {
  Rig<Cascade> solver(2, 2, 1e-12, 1);
  const auto solve = [&](const Matrix& a, const Matrix& b) {
    return solver.solve(equation_of(a, b, identity(2))).status;
  };
  EXPECT_EQ(solve(Matrix{{0, 1}, {0, 0}}, identity(2)), Status::ok);
  EXPECT_EQ(solve(Matrix{{0, 1}, {0.5, 0}}, identity(2)), Status::budget_certified);
  EXPECT_EQ(solve(Matrix{{9, 0}, {0, 9}}, Matrix{{1, 0}, {0, 0}}), Status::uncertified);
}

TEST(CascadeStatus, InexactBelowRoundOff) {
  Rig<Cascade> solver(6, 2, 1e-30);
  const Coefficients equation =
      equation_of(random_matrix(6, 6, 5), random_matrix(6, 2, 6), identity(6));
  EXPECT_EQ(solver.solve(equation).status, Status::inexact);
}

TEST(OfflineOnline, HasAnErrorOfSecondOrder) {
  const auto at = [](double a) { return equation_of(scalar(a), scalar(1), scalar(1)); };
  Rig<OfflineOnline> solver(1, 1, 1e-12);
  ASSERT_TRUE(solver.expand_about(at(0.0)).has_result());
  EXPECT_EQ(solver.solve(at(0.1)).status, Status::uncertified);
  EXPECT_NEAR(solver.solution().p(0, 0), 1.1, 1e-12);  // of a + √(a² + 1)
}

}  // namespace
}  // namespace sdrekit::testing
