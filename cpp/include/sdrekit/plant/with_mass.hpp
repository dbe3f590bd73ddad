// E⁻¹M(x), for the dense methods.
#pragma once

#include "sdrekit/plant/function.hpp"
#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

class WithMass final : public MatrixFunction {
 public:
  WithMass(FunctionPtr inner, const Sparse& mass)
      : MatrixFunction(inner->name(), inner->rows(), inner->cols(), inner->dependence()),
        inner_(std::move(inner)),
        mass_(mass),
        weights_(rows(), cols()) {}

  void derivative(const Point& at, Index i, Out slope) override {
    inner_->derivative(at, i, slope);
    mass_.solve(slope);
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    mass_.solve_transposed(weights_ = w);
    inner_->add_gradient(at, weights_, gradient);
  }

 private:
  void fill(const Point& at, Out value) override {
    inner_->evaluate(at, value);
    mass_.solve(value);
  }

  FunctionPtr inner_;
  Mass mass_;
  Matrix weights_;
};

}  // namespace sdrekit
