// The rate of a plant whose input is held.
#pragma once

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

/// F(x) = f(x) + B(x)u, with the held input of the point's conditions for u.
class ForcedDrift final : public MatrixFunction {
 public:
  ForcedDrift(FunctionPtr drift, FunctionPtr input_matrix);

  void sample(const Point& at, Out value, Out noise) override;

 private:
  void fill(const Point& at, Out value) override;

  FunctionPtr drift_, input_matrix_;
  Matrix b_;
};

/// The Jacobian of F, from that of f and the derivatives of B.
class ForcedJacobian final : public MatrixFunction {
 public:
  ForcedJacobian(FunctionPtr jacobian, FunctionPtr input_matrix);

  void sample(const Point& at, Out value, Out noise) override;

 private:
  void fill(const Point& at, Out value) override { sample(at, value, unused_noise_); }

  FunctionPtr jacobian_, input_matrix_;
  Matrix slope_, error_, unused_noise_;
};

}  // namespace sdrekit
