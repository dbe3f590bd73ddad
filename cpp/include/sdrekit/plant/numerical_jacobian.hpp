// Df(x) and its derivatives, from the values of f alone.
#pragma once

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

class NumericalJacobian final : public MatrixFunction {
 public:
  /// `drift` is f, as a column.
  NumericalJacobian(FunctionPtr drift, Index variables);

  void sample(const Point& at, Out value, Out noise) override;
  void derivative(const Point& at, Index i, Out slope) override;
  void add_gradient(const Point& at, In w, VectorOut gradient) override;

 private:
  void fill(const Point& at, Out value) override { sample(at, value, unused_noise_); }
  void choose_steps(const Point& at);
  const Vector& second_derivative(const Point& at, Index i, Index j);

  FunctionPtr drift_;
  Matrix unused_noise_, rises_;
  Vector steps_, point_, ahead_, behind_, sum_;
};

}  // namespace sdrekit
