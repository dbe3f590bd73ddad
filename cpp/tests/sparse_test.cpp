#include "sdrekit/control/controller.hpp"
#include "sdrekit/plant/with_mass.hpp"
#include "support.hpp"

namespace sdrekit::testing {
namespace {

/// Symmetric, with these entries on and beside the diagonal.
Sparse band(Index n, const std::vector<double>& entries) {
  Sparse result(n, n);
  const auto width = static_cast<Index>(entries.size()) - 1;
  for (Index j = 0; j < n; ++j) {
    result.startVec(j);
    for (Index i = std::max<Index>(j - width, 0); i <= std::min(j + width, n - 1); ++i) {
      result.insertBack(i, j) = entries[std::abs(i - j)];
    }
  }
  result.finalize();
  return result;
}

FunctionPtr sparse_constant(const Sparse& value) {
  return std::make_shared<MatrixSum>("a constant", value, std::vector<MatrixSum::Entry>(),
                                     std::vector<FunctionPtr>());
}

Vector sparse_control(const Plant& plant, Method method, const Vector& x) {
  ControllerSettings settings;
  settings.method = method;
  settings.threads = 2;
  Controller controller(plant, settings);
  EXPECT_EQ(controller.step(x).status, Status::checked);
  return controller.input();
}

TEST(Sparse, BothSolversGiveTheDenseControlWithAMass) {
  const Index n = 14;
  const Sparse mass = band(n, {1.0, 0.2});
  const Matrix outputs = identity(n).rightCols(2);
  Plant plant{sparse_constant(band(n, {-9.0, 5.0})), constant(identity(n).leftCols(3)),
              constant(multiply(outputs, transposed(outputs))), constant(identity(3))};
  Controller dense({std::make_shared<WithMass>(plant.a, Mass(mass)),
                    std::make_shared<WithMass>(plant.b, Mass(mass)), plant.q, plant.r});
  const Vector x = random_matrix(n, 1, 1);
  ASSERT_EQ(dense.step(x).status, Status::ok);
  const double allowed = 1e-6 * dense.input().norm();

  plant.mass = std::make_shared<Mass>(mass);
  EXPECT_LT(distance(sparse_control(plant, Method::matrix_free, x), dense.input()), allowed);
  plant.q = constant(Matrix::Zero(n, n));
  plant.outputs = std::make_shared<Matrix>(outputs);
  EXPECT_LT(distance(sparse_control(plant, Method::low_rank, x), dense.input()), allowed);
}

TEST(Sparse, LongBandIsSweptInStretches) {
  const Index n = 16500;
  const FunctionPtr unit = sparse_constant(band(n, {1.0}));
  const Plant plant{sparse_constant(band(n, {-0.25, 0.25, 0.25})), unit, unit, unit};
  // Far from the ends, a uniform state sees the scalar equation for a = 3/4, whose P is 2.
  const Vector u = sparse_control(plant, Method::matrix_free, Vector::Ones(n));
  EXPECT_LT((u.segment(100, n - 200).array() + 2.0).abs().maxCoeff(), 1e-6);
}

}  // namespace
}  // namespace sdrekit::testing
