#include "sdrekit/riccati/cold/care.hpp"
#include "sdrekit/riccati/cold/cold.hpp"
#include "support.hpp"

namespace sdrekit::testing {
namespace {

CareProblem plain_problem(const Matrix& a, const Matrix& b, const Matrix& q) {
  return {a, b, q, identity(b.cols()), {}, {}, {}};
}

Status care_status(const CareProblem& problem) { return status_of(solve_care(problem).result); }

TEST(Care, SolvesRandomProblems) {
  for (Index n = 1; n <= 26; ++n) {
    const Matrix a = random_matrix(n, n, 1), b = random_matrix(n, 1 + n / 2, 2);
    const CareSolution solution = solve_care(plain_problem(a, b, identity(n)));
    ASSERT_EQ(status_of(solution.result), Status::ok);
    expect_stabilising_solution(a, b, identity(n), solution.p, 1e-13);
  }
}

TEST(Care, EachColdAlgorithmWorksAlone) {
  const Matrix a = random_matrix(9, 9, 3), b = random_matrix(9, 4, 4);
  const auto by_schur = [](In own_a, In g, In q, Matrix& p) {
    return guess_by_hamiltonian(own_a, g, q, p, Time::continuous);
  };
  for (const auto algorithm : {guess_by_doubling, guess_by_sign, +by_schur}) {
    Matrix p(9, 9);
    ASSERT_TRUE(algorithm(a, multiply(b, transposed(b)), identity(9), p));
    expect_stabilising_solution(a, b, identity(9), 0.5 * (p + transposed(p)),
                                algorithm == guess_by_sign ? 1e-3 : 1e-7);
  }
}

TEST(Care, LeavesTheAntiStabilisingRootGivenAsGuess) {
  CareProblem problem = plain_problem(scalar(1), scalar(1), scalar(3));
  problem.guess = scalar(-1);  // p² − 2p − 3 = 0
  EXPECT_NEAR(solve_care(problem).p(0, 0), 3.0, 1e-14);
}

TEST(Care, TakesCrossTermAndDescriptor) {
  // 2·a·p·e − (e·p + s)² + q = 0 with a = 1, e = 2, s = 1 and q = 5 has p = ±1.
  const CareSolution solution =
      solve_care({scalar(1), scalar(1), scalar(5), scalar(1), scalar(1), scalar(2), {}});
  EXPECT_NEAR(solution.p(0, 0), 1.0, 1e-14);
  EXPECT_NEAR(solution.k(0, 0), 3.0, 1e-14);
}

TEST(LineSearch, FindsTheMinimumOfTheQuartic) {
  // With V = 2R the defect is (1 − t − 2t²)·R.
  EXPECT_NEAR(exact_step_length(2.0, 4.0), 0.5, 1e-8);
}

TEST(CareStatus, NotStabilisable) {
  const Result outcome =
      solve_care(plain_problem(Matrix{{1, 0}, {0, 2}}, Matrix{{1}, {0}}, identity(2))).result;
  EXPECT_EQ(outcome.failure, Failure::not_stabilisable);
  EXPECT_NEAR(outcome.eigenvalue.real(), 2.0, 1e-12);
}

TEST(CareStatus, UnweightedMode) {
  EXPECT_EQ(
      care_status(plain_problem(Matrix{{0, 1}, {-1, 0}}, Matrix{{0}, {1}}, 0.0 * identity(2))),
      Status::unweighted_mode);
}

TEST(CareStatus, ImaginaryHamiltonian) {
  EXPECT_EQ(care_status(plain_problem(scalar(-1), scalar(1), scalar(-5))),
            Status::imaginary_hamiltonian);
}

TEST(CareStatus, Marginal) {
  // (p + 1)² = 0 puts the pole at 0.
  EXPECT_EQ(care_status(plain_problem(scalar(-1), scalar(1), scalar(-1))), Status::marginal);
}

TEST(CareStatus, BadRAndE) {
  CareProblem problem = plain_problem(identity(2), identity(2), identity(2));
  problem.e = Matrix{{1, 2}, {2, 4}};
  EXPECT_EQ(care_status(problem), Status::singular_e);
  problem.r = Matrix{{1, 1}, {1, 1}};
  EXPECT_EQ(care_status(problem), Status::singular_r);
  EXPECT_EQ(Coefficients(2, 2).set_r(Matrix{{1, 2}, {2, 1}}).failure, Failure::indefinite_r);
}

/// With A = −2, G = −3 and Q = 1, both P = 1/3 and P = 1 are exact and positive.
TEST(Certificate, TakesNoShortcutWithAnIndefiniteG) {
  Coefficients coefficients(1, 1, 1);
  coefficients.a().overwrite() = scalar(-2);
  coefficients.set_q(scalar(1));
  coefficients.set_r(scalar(1));
  coefficients.set_b(Matrix{{1, 2}});
  for (const double p : {1.0, 1.0 / 3}) {
    ContinuousEquation equation(coefficients, false);
    equation.candidate().p = scalar(p);
    equation.evaluate();
    EXPECT_LT(equation.solution().residual, 1e-15);
    EXPECT_FALSE(equation.proves_stability());
    EXPECT_FALSE(equation.proves_existence());
    EXPECT_EQ(Newton(equation).certify(), p < 1.0);
  }
}

/// The cold solve's last resort, for P = 4P/(1 + P) + 1.
TEST(Dare, CayleyTransformGivesTheSolution) {
  Matrix p(1, 1);
  ASSERT_TRUE(guess_by_hamiltonian(scalar(1), scalar(1), scalar(1), p, Time::discrete));
  EXPECT_NEAR(p(0, 0), 2.0 + std::sqrt(5.0), 1e-13);
}

TEST(Dare, SolvesItsEquation) {
  for (const Index n : {1, 5, 20}) {
    const Matrix a = 0.3 * random_matrix(n, n, 1), b = random_matrix(n, (n + 1) / 2, 2);
    CareProblem problem = plain_problem(a, b, identity(n));
    problem.e = identity(n) + 0.05 * random_matrix(n, n, 3);
    const CareSolution found = solve_dare(problem);
    ASSERT_EQ(status_of(found.result), Status::ok);
    const auto seen = [&](const Matrix& m) {
      return multiply(transposed(m), multiply(found.p, m));
    };
    const Matrix cost = identity(n) + multiply(transposed(found.k), found.k);
    EXPECT_LE(distance(seen(a - multiply(b, found.k)) + cost, seen(*problem.e)),
              1e-13 * found.p.norm());
  }
}

}  // namespace
}  // namespace sdrekit::testing
