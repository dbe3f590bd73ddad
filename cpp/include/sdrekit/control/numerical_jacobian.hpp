// Df(x) and its derivatives, from the values of f alone.
#pragma once

#include "sdrekit/control/function.hpp"

namespace sdrekit {

class NumericalJacobian final : public MatrixFunction {
 public:
  /// `drift` is f, as a column.
  explicit NumericalJacobian(FunctionPtr drift);

  void sample(VectorIn x, Out value, Out noise) override;
  void derivative(VectorIn x, Index i, Out slope) override;
  void add_gradient(VectorIn x, In w, VectorOut gradient) override;

 private:
  void fill(VectorIn x, Out value) override { sample(x, value, unused_noise_); }
  void choose_steps(VectorIn x);
  const Vector& second_derivative(VectorIn x, Index i, Index j);

  FunctionPtr drift_;
  Matrix unused_noise_, rises_;
  Vector steps_, point_, ahead_, behind_, sum_;
};

}  // namespace sdrekit
