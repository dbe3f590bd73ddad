// A semilinear form for any smooth f with f(0) = 0.
#pragma once

#include "sdrekit/control/function.hpp"

namespace sdrekit {

/// A(x) = ∫₀¹ Df(s·x) ds by Gauss–Legendre rules of rising order. A rank-one term removes what
/// defect the quadrature leaves in A(x)x = f(x).
class MeanJacobian final : public MatrixFunction {
 public:
  /// `drift` is f, as a column. A null `jacobian` is found by differences.
  MeanJacobian(FunctionPtr drift, FunctionPtr jacobian);

  void derivative(VectorIn x, Index i, Out slope) override;
  void add_gradient(VectorIn x, In w, VectorOut gradient) override;

 private:
  void fill(VectorIn x, Out value) override;
  /// Returns the index of the first rule that resolves the integrand.
  std::size_t integrate(VectorIn x, Out mean);

  FunctionPtr drift_, jacobian_;
  Matrix sample_, even_tail_, odd_tail_, weighted_;
  Vector point_, defect_;
};

}  // namespace sdrekit
