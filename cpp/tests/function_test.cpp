#include "sdrekit/plant/mean_jacobian.hpp"
#include "support.hpp"

namespace sdrekit::testing {
namespace {

FunctionPtr scalar_function(double (*f)(double)) {
  return std::make_shared<CallableMatrix>("f(x)", 1, 1,
                                          [f](VectorIn x, Out value) { value(0, 0) = f(x[0]); });
}

TEST(MatrixFunction, DifferencesReachNineDigits) {
  Matrix slope(1, 1);
  scalar_function([](double x) { return std::exp(3 * x); })->derivative(vector_of({0.4}), 0, slope);
  EXPECT_NEAR(slope(0, 0), 3 * std::exp(1.2), 1e-9);
}

TEST(MatrixFunction, RefusesNonFiniteValues) {
  Matrix value(1, 1);
  const FunctionPtr root = scalar_function([](double x) { return std::sqrt(x); });
  EXPECT_THROW(root->evaluate(vector_of({-1}), value), NonFiniteError);
}

TEST(MatrixSum, HasExactDerivatives) {
  Matrix slope(2, 2);
  cubic_spring().a->derivative(vector_of({3, 5}), 0, slope);
  EXPECT_EQ(distance(slope, Matrix{{0, 0}, {6, 0}}), 0.0);
}

TEST(MeanJacobian, IsTheSecantSlopeInOneDimension) {
  const FunctionPtr a =
      mean_jacobian(scalar_function([](double x) { return std::sin(x); }), nullptr);
  Matrix value(1, 1);
  for (const double x : {0.0, 1e-9, 0.5, 20.0}) {
    a->evaluate(vector_of({x}), value);
    EXPECT_NEAR(value(0, 0), x == 0.0 ? 1.0 : std::sin(x) / x, 1e-11);
  }
}

}  // namespace
}  // namespace sdrekit::testing
