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

/// A form of F, which is that of f while the held input is zero.
class ForcedForm final : public MatrixFunction {
 public:
  ForcedForm(FunctionPtr unforced, FunctionPtr forced);

  void reserve(const Point& at) override {
    unforced_->reserve(at);
    forced_->reserve(at);
  }
  void derivative(const Point& at, Index i, Out slope) override {
    choose(at).derivative(at, i, slope);
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    choose(at).add_gradient(at, w, gradient);
  }

 private:
  void fill(const Point& at, Out value) override { choose(at).evaluate(at, value); }
  MatrixFunction& choose(const Point& at);

  FunctionPtr unforced_, forced_;
};

}  // namespace sdrekit
