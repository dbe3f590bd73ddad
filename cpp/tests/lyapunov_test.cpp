#include "sdrekit/dense/lyapunov.hpp"

#include "sdrekit/dense/eigenbasis.hpp"
#include "sdrekit/dense/refined_lyapunov.hpp"
#include "support.hpp"

namespace sdrekit::testing {
namespace {

/// The W for which X solves CᵀX + XC + W = 0.
Matrix right_side_of(const Matrix& c, const Matrix& x) {
  return -(multiply(transposed(c), x) + multiply(x, c));
}

Matrix symmetric_matrix(Index n, unsigned seed) {
  const Matrix half = random_matrix(n, n, seed);
  return half + transposed(half);
}

TEST(Lyapunov, OneFactorisationServesManyRightSides) {
  for (Index n = 1; n <= 34; ++n) {
    const Matrix c = stable_matrix(n, 1);
    LyapunovSolver solver(n);
    ASSERT_TRUE(solver.factor(c));
    EXPECT_TRUE(solver.is_stable());
    const Matrix symmetric = symmetric_matrix(n, 2), general = random_matrix(n, n, 3);
    Matrix x = right_side_of(c, symmetric);
    solver.solve(x);
    EXPECT_LE(distance(x, symmetric), 1e-13 * x.norm());
    x = right_side_of(c, general);
    solver.solve_general(x);
    EXPECT_LE(distance(x, general), 1e-13 * x.norm());
  }
}

TEST(Lyapunov, EigenbasisIsAccurateToSinglePrecision) {
  for (const Index n : {1, 4, 9, 33}) {
    const Matrix c = stable_matrix(n, 4), exact = symmetric_matrix(n, 5);
    const Matrix w = right_side_of(c, exact);
    LyapunovSolver solver(n);
    ASSERT_TRUE(solver.factor(c));
    Eigenbasis basis(n);
    Matrix left(n, n), sum(n, n);
    ASSERT_TRUE(basis.build(solver, left, sum));
    basis.add_solution(w, identity(n), sum);
    EXPECT_LE(distance(sum, identity(n) + exact), 1e-4 * exact.norm());
  }
}

TEST(Lyapunov, EigenbasisRefusesADefectiveMatrix) {
  LyapunovSolver solver(2);
  ASSERT_TRUE(solver.factor(Matrix{{-1, 1}, {0, -1}}));
  Matrix left(2, 2), right(2, 2);
  EXPECT_FALSE(Eigenbasis(2).build(solver, left, right));
}

TEST(LyapunovStatus, Singular) {
  Matrix x;
  double residual = 0.0;
  const Outcome outcome = solve_lyapunov(Matrix{{3, 1}, {0, -3}}, identity(2), x, residual);
  EXPECT_EQ(outcome.status, Status::singular_lyapunov);
  EXPECT_DOUBLE_EQ(std::abs(outcome.eigenvalue), 3.0);
}

TEST(LyapunovStatus, NoConvergenceOnOverflow) {
  Matrix x;
  double residual = 0.0;
  EXPECT_EQ(solve_lyapunov(scalar(-1e-200), scalar(1e200), x, residual).status,
            Status::no_convergence);
}

}  // namespace
}  // namespace sdrekit::testing
