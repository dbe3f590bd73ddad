#include "sdrekit/dense/block_order.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/least_norm.hpp"
#include "sdrekit/dense/operand.hpp"
#include "sdrekit/dense/packets.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/schur.hpp"
#include "sdrekit/dense/subnormals.hpp"
#include "support.hpp"

namespace sdrekit::testing {
namespace {

Matrix banded_matrix(Index n) {
  Matrix m = random_matrix(n, n, 3);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) m(i, j) = std::abs(i - j) > 1 ? 0.0 : m(i, j);
  }
  return m;
}

void expect_schur_form(const Schur& schur, const Matrix& a) {
  const Matrix &t = schur.t(), &u = schur.u();
  const Index n = a.rows();
  EXPECT_LE(distance(multiply(u, transposed(u)), identity(n)), 20 * round_off(n));
  EXPECT_LE(distance(multiply(u, t), multiply(a, u)), 20 * round_off(n) * a.norm());
  for (Index k = 0; k < n; k += block_order(t, k)) {
    const Index order = block_order(t, k);
    EXPECT_EQ(Matrix(t.block(k + order, k, n - k - order, order)).norm(), 0.0);
    if (order == 1) continue;
    EXPECT_EQ(t(k, k), t(k + 1, k + 1));
    EXPECT_LT(t(k, k + 1) * t(k + 1, k), 0.0);
  }
}

TEST(Product, MatchesTheDefinitionAtEveryEdgeOfATile) {
  for (const Index rows : {1, 3, 4, 7, 8, 12, 13, 17, 29, 33, 41}) {
    for (const Index cols : {1, 4, 6}) {
      for (const Index depth : {0, 1, 5, 200}) {
        const Matrix a = random_matrix(rows, depth, 1), b = random_matrix(depth, cols, 2);
        const Matrix start = random_matrix(rows, cols, 3), exact = 2.0 * multiply(a, b) - start;
        for (const Form form : {Form::nn, Form::nt, Form::tn, Form::tt}) {
          Matrix c = start;
          product(form, form == Form::tn || form == Form::tt ? transposed(a) : a,
                  form == Form::nt || form == Form::tt ? transposed(b) : b, c, 2.0, -1.0);
          EXPECT_LE(distance(c, exact), 1e-13 * exact.norm());
        }
      }
    }
  }
}

// Small whole numbers make every sum exact, in either precision.
template <class T>
void expect_products_within_their_block(Index rows, Index cols, Part part) {
  MatrixOf<T> a(rows, 3), b(3, cols), whole = MatrixOf<T>::Constant(rows + 17, cols + 2, 7);
  for (Index k = 0; k < a.size(); ++k) a(k) = static_cast<T>(k % 11);
  for (Index k = 0; k < b.size(); ++k) b(k) = static_cast<T>(k % 13);
  product(Form::nn, a, b, whole.block(1, 1, rows, cols), T{1}, T{2}, part);
  Index wrong = 0;
  for (Index j = -1; j <= cols; ++j) {
    for (Index i = -1; i < rows + 16; ++i) {
      const bool is_inside = i >= 0 && i < rows && j >= 0 && j < cols;
      if (is_inside && part == Part::lower && i < j) continue;
      const T exact =
          is_inside ? 14 + a(i, 0) * b(0, j) + a(i, 1) * b(1, j) + a(i, 2) * b(2, j) : 7;
      wrong += whole(i + 1, j + 1) == exact ? 0 : 1;
    }
  }
  EXPECT_EQ(wrong, 0) << rows << " by " << cols;
}

TEST(Product, FillsItsBlockAndNothingElseAtEveryHeight) {
  for (Index rows = 1; rows <= 135; ++rows) {
    for (const Index cols : {rows, 1 + rows / 3}) {
      const Part part = cols == rows || rows % 2 == 0 ? Part::lower : Part::full;
      expect_products_within_their_block<double>(rows, cols, part);
      expect_products_within_their_block<float>(rows, cols, part);
    }
  }
}

TEST(Product, LowerPartAndMirrorGiveTheSymmetricResult) {
  for (const Index n : {1, 5, 16, 27}) {
    const Matrix a = random_matrix(n, 9, 1);
    Matrix c = Matrix::Constant(n, n, std::nan(""));
    product(Form::nt, a, a, c, 1.0, 0.0, Part::lower);
    mirror_lower(c);
    EXPECT_LE(distance(c, multiply(a, transposed(a))), 1e-14 * c.norm());
  }
}

TEST(Kernels, UseTheProcessorsWholeWidth) {
#if defined(__AVX2__)
  constexpr Index kBytes = 32;
#elif defined(__x86_64__) || defined(_M_X64) || defined(__aarch64__)
  constexpr Index kBytes = 16;
#else
  constexpr Index kBytes = sizeof(Packet<float>);
  GTEST_SKIP() << "its width is not known";
#endif
  EXPECT_EQ(8 * kLanes<double>, kBytes);
  EXPECT_EQ(4 * kLanes<float>, kBytes);
}

TEST(Subnormals, AreFlushedWithinTheScopeAlone) {
  const auto survives = [] {
    const volatile double tiny = 1e-160, square = tiny * tiny;
    return square * 1e300 > 0.0;
  };
  {
    const FlushToZero flush;
    EXPECT_FALSE(survives());
    const GradualUnderflow foreign;
    EXPECT_TRUE(survives());
  }
  EXPECT_TRUE(survives());
}

TEST(Norm, SurvivesOverflowAndUnderflow) {
  EXPECT_DOUBLE_EQ(frobenius(Matrix{{3e200, 4e200}}), 5e200);
  EXPECT_DOUBLE_EQ(frobenius(Matrix{{3e-200, 4e-200}}), 5e-200);
}

TEST(Cholesky, TellsDefiniteFromIndefinite) {
  for (Index n = 1; n <= 42; ++n) {
    const Matrix root = random_matrix(n, n - 1, 4), singular = multiply(root, transposed(root));
    Matrix above = singular + 1e-8 * identity(n), below = singular - 1e-8 * identity(n);
    EXPECT_TRUE(cholesky(above));
    EXPECT_FALSE(cholesky(below));
  }
}

TEST(Inverter, InvertsAndRefusesASingularMatrix) {
  for (Index n = 1; n <= 42; ++n) {
    const Matrix a = random_matrix(n, n, 5);
    Matrix inverse = a;
    ASSERT_TRUE(Inverter(n).invert(inverse));
    EXPECT_LE(distance(multiply(a, inverse), identity(n)), 1e-10);
    FloatMatrix single = a.cast<float>();
    ASSERT_TRUE(InverterOf<float>(n).invert(single));
    EXPECT_LE(distance(single.cast<double>(), inverse), 1e-5 * a.norm() * inverse.squaredNorm());
  }
  Matrix singular{{1, 2}, {2, 4}};
  EXPECT_FALSE(Inverter(2).invert(singular));
}

TEST(Operand, CompressedProductsEqualDenseOnes) {
  const Matrix band = banded_matrix(40), left = random_matrix(40, 40, 8);
  Operand operand(40, 40);
  operand.overwrite() = band;
  operand.compress();
  ASSERT_TRUE(operand.is_sparse());
  Matrix result(40, 40);
  operand.multiply_left(left, result);
  EXPECT_LE(distance(result, multiply(left, band)), 1e-12);
  result.setZero();
  operand.subtract_outer(left, result);
  EXPECT_LE(distance(-result, multiply(band, transposed(left))), 1e-12);
}

TEST(Schur, FactorsRandomDefectiveAndCyclicMatrices) {
  const Index n = 76;
  Matrix jordan = identity(n), cycle = Matrix::Zero(n, n);
  for (Index i = 0; i < n; ++i) {
    cycle((i + 1) % n, i) = 1.0;
    if (i > 0) jordan(i, i - 1) = 1.0;
  }
  for (const Matrix& a : {random_matrix(1, 1, 1), random_matrix(2, 2, 2), random_matrix(5, 5, 3),
                          random_matrix(45, 45, 4), random_matrix(97, 97, 5), banded_matrix(80),
                          jordan, cycle, Matrix(0.0 * cycle)}) {
    Schur schur(a.rows());
    schur.input() = a;
    ASSERT_TRUE(schur.compute());
    expect_schur_form(schur, a);
  }
}

TEST(Schur, RefusesNonFiniteInput) {
  Schur schur(2);
  schur.input() = Matrix{{1, kInfinity}, {0, 1}};
  EXPECT_FALSE(schur.compute());
}

TEST(Schur, OrdersStableEigenvaluesFirst) {
  const Matrix a = random_matrix(20, 20, 9);
  Schur schur(20);
  schur.input() = a;
  ASSERT_TRUE(schur.compute());
  const Index stable = schur.order_by_real_part(0.0);
  ASSERT_GT(stable, 0);
  expect_schur_form(schur, a);
  for (Index i = 0; i < 20; ++i) EXPECT_EQ(schur.eigenvalue(i).real() < 0.0, i < stable);
}

TEST(BlockOrder, FindsTheBlocksOfAShuffledTriangle) {
  const std::vector<Index> block_of{2, 0, 1, 2, 0, 3, 2};
  Matrix a = Matrix::Zero(7, 7);
  for (Index i = 0; i < 7; ++i) {
    for (Index j = 0; j < 7; ++j) a(i, j) = block_of[i] <= block_of[j] ? 1.0 : 0.0;
  }
  BlockOrder blocks(7);
  blocks.find(a);
  ASSERT_EQ(blocks.blocks(), 4);
  for (Index block = 0; block < 4; ++block) {
    for (Index k = 0; k < blocks.length(block); ++k) {
      EXPECT_EQ(block_of[blocks.order()[blocks.start(block) + k]], block);
    }
  }
}

TEST(LeastNorm, SharesAmongEqualColumnsAndLeavesTheRest) {
  Matrix a{{1, 1e6, 0}, {1, 1e6, 0}, {0, 0, 0}};
  Vector b = vector_of({1, 3, 5}), y(3);
  LeastNorm(3).solve(a, b, y);
  EXPECT_NEAR(y[0], 1.0, 1e-14);
  EXPECT_NEAR(y[1], 1e-6, 1e-20);
  EXPECT_EQ(y[2], 0.0);
}

}  // namespace
}  // namespace sdrekit::testing
