#include "sdrekit/dense/lyapunov.hpp"

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/sign_iteration.hpp"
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

template <class T>
void expect_sign_function_to_reach(double accuracy) {
  for (const Index n : {1, 4, 9, 21}) {
    const Vector scales = (8.0 * random_matrix(n, 1, 3)).array().exp();
    Matrix c = 1e5 * stable_matrix(n, 1);
    c.col(0) *= 100.0;
    Matrix scaled = c;
    scale_similar(scaled, scales);
    SignLyapunov<T> solver(n);
    ASSERT_TRUE(solver.factor(scaled, scales, accuracy));
    for (const bool symmetric : {true, false}) {
      const Matrix x = symmetric ? symmetric_matrix(n, 2) : random_matrix(n, n, 2);
      Matrix w = right_side_of(c, x);
      scale_both_sides(w, scales);
      solver.solve(w, symmetric);
      unscale_both_sides(w, scales);
      EXPECT_LE(distance(w, x), 10.0 * accuracy * x.norm());
    }
  }
}

TEST(SignLyapunov, ReachesItsAccuracyInAnyUnits) {
  expect_sign_function_to_reach<float>(1e-2);
  expect_sign_function_to_reach<float>(1e-4);
  expect_sign_function_to_reach<double>(1e-11);
}

TEST(SignLyapunov, RefusesWhatIsNotClearlyStable) {
  SignLyapunov<double> solver(2);
  for (const Matrix& c : {Matrix{{-3, 1}, {0, 0.1}}, Matrix{{-1, 1}, {1, -1}},
                          Matrix{{-1e-15, 1}, {-1, -1e-15}}, Matrix{{-1, 0}, {0, -1e-12}}}) {
    EXPECT_FALSE(solver.factor(c, Vector::Ones(2), 1e-9));
  }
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
    solver.solve(x, false);
    EXPECT_LE(distance(x, general), 1e-13 * x.norm());
  }
}

TEST(LyapunovStatus, Singular) {
  Matrix x;
  double residual = 0.0;
  const Result outcome = solve_lyapunov(Matrix{{3, 1}, {0, -3}}, identity(2), x, residual);
  EXPECT_EQ(outcome.failure, Failure::singular_lyapunov);
  EXPECT_DOUBLE_EQ(std::abs(outcome.eigenvalue), 3.0);
}

TEST(LyapunovStatus, NoConvergenceOnOverflow) {
  Matrix x;
  double residual = 0.0;
  EXPECT_EQ(solve_lyapunov(scalar(-1e-200), scalar(1e200), x, residual).failure,
            Failure::no_convergence);
}

}  // namespace
}  // namespace sdrekit::testing
