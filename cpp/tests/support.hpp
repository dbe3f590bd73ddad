// Seeded matrices and plants, and checks that use none of the code under test.
#pragma once

#include <gtest/gtest.h>

#include <cmath>
#include <initializer_list>
#include <memory>
#include <random>

#include "sdrekit/control/controller.hpp"
#include "sdrekit/plant/matrix_sum.hpp"

namespace sdrekit::testing {

inline Matrix random_matrix(Index rows, Index cols, unsigned seed) {
  std::mt19937 generator(seed);
  std::normal_distribution<double> normal;
  Matrix m(rows, cols);
  for (Index k = 0; k < m.size(); ++k) m.data()[k] = normal(generator);
  return m;
}

inline Matrix identity(Index n) { return Matrix::Identity(n, n); }

inline Matrix scalar(double value) { return Matrix::Constant(1, 1, value); }

inline Matrix transposed(const Matrix& m) { return m.transpose(); }

/// The product by its definition.
inline Matrix multiply(const Matrix& a, const Matrix& b) {
  Matrix c = Matrix::Zero(a.rows(), b.cols());
  double* out = c.data();
  const double *left = a.data(), *right = b.data();
  const Index rows = a.rows(), depth = a.cols(), cols = b.cols();
  for (Index j = 0; j < cols; ++j) {
    for (Index k = 0; k < depth; ++k) {
      for (Index i = 0; i < rows; ++i)
        out[i + j * rows] += left[i + k * rows] * right[k + j * depth];
    }
  }
  return c;
}

inline double distance(const Matrix& a, const Matrix& b) { return Matrix(a - b).norm(); }

/// A matrix whose spectrum lies in about the unit disc around −2.
inline Matrix stable_matrix(Index n, unsigned seed) {
  return random_matrix(n, n, seed) * (0.5 / std::sqrt(static_cast<double>(n))) - 2.0 * identity(n);
}

/// Whether exp(Ct) dies out, by repeated squaring of a short Euler step.
inline bool decays(const Matrix& c) {
  Matrix flow = identity(c.rows()) + c * (1e-5 / c.norm());
  for (int squaring = 0; squaring < 40 && flow.norm() > 1e-3; ++squaring) {
    flow = multiply(flow, flow);
  }
  return flow.norm() <= 1e-3;
}

/// Residual, symmetry and stability, for R = I.
inline void expect_stabilising_solution(const Matrix& a, const Matrix& b, const Matrix& q,
                                        const Matrix& p, double tolerance) {
  const Matrix pa = multiply(p, a), pb = multiply(p, b), quadratic = multiply(pb, transposed(pb));
  EXPECT_LE(distance(pa + transposed(pa) + q, quadratic),
            tolerance * (2.0 * pa.norm() + quadratic.norm() + q.norm()));
  EXPECT_EQ(distance(p, transposed(p)), 0.0);
  EXPECT_TRUE(decays(a - multiply(b, transposed(pb))));
}

inline FunctionPtr constant(const Matrix& value) {
  return std::make_shared<ConstantMatrix>("a constant", value);
}

/// A(x) = [0, 1; x₀², 0], B = e₁, Q = I/2 and R = 1/2, whose P(x) has a closed form.
inline Plant cubic_spring() {
  const std::vector<Monomials::Power> powers{{0, 2}};
  const auto square = std::make_shared<Monomials>("x0^2", std::vector(1, powers));
  const std::vector<MatrixSum::Entry> entries{{0, 1, 0, 1.0}};
  return {std::make_shared<MatrixSum>("A", Matrix{{0, 1}, {0, 0}}.sparseView(), entries,
                                      std::vector<FunctionPtr>{square}),
          constant(Matrix{{0}, {1}}), constant(0.5 * identity(2)), constant(scalar(0.5))};
}

inline Matrix cubic_spring_solution(double x0) {
  const double s = std::sqrt(std::pow(x0, 4) + 1), r = std::sqrt(2 * s + 2 * x0 * x0 + 1);
  return 0.5 * Matrix{{s * r, s + x0 * x0}, {s + x0 * x0, r}};
}

inline Vector vector_of(std::initializer_list<double> entries) {
  return Eigen::Map<const Vector>(entries.begin(), static_cast<Index>(entries.size()));
}

}  // namespace sdrekit::testing
