#include "sdrekit/plant/forced.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {

ForcedDrift::ForcedDrift(FunctionPtr drift, FunctionPtr input_matrix)
    : MatrixFunction("(f(x) + B(x)u)", drift->rows(), 1,
                     drift->dependence().with(input_matrix->dependence())),
      drift_(std::move(drift)),
      input_matrix_(std::move(input_matrix)),
      b_(rows(), input_matrix_->cols()) {}

void ForcedDrift::fill(const Point& at, Out value) {
  drift_->evaluate(at, value);
  if (at.conditions.held_input == nullptr) return;
  input_matrix_->evaluate(at, b_);
  product(Form::nn, b_, *at.conditions.held_input, value, 1.0, 1.0);
}

/// Near a target the terms cancel, and the rounding error is theirs.
void ForcedDrift::sample(const Point& at, Out value, Out noise) {
  MatrixFunction::sample(at, value, noise);
  if (at.conditions.held_input == nullptr) return;
  for (Index j = 0; j < b_.cols(); ++j) {
    noise += 4.0 * kEpsilon * std::abs((*at.conditions.held_input)[j]) * b_.col(j).cwiseAbs();
  }
}

ForcedJacobian::ForcedJacobian(FunctionPtr jacobian, FunctionPtr input_matrix)
    : MatrixFunction(jacobian->name(), jacobian->rows(), jacobian->cols(),
                     jacobian->dependence().with(input_matrix->dependence())),
      jacobian_(std::move(jacobian)),
      input_matrix_(std::move(input_matrix)),
      slope_(rows(), input_matrix_->cols()),
      error_(rows(), input_matrix_->cols()),
      unused_noise_(rows(), cols()) {}

void ForcedJacobian::sample(const Point& at, Out value, Out noise) {
  jacobian_->sample(at, value, noise);
  if (at.conditions.held_input == nullptr || !input_matrix_->dependence().state) return;
  const Vector& input = *at.conditions.held_input;
  for (Index i = 0; i < cols(); ++i) {
    if (input_matrix_->exact_derivative(at, i, slope_)) {
      error_ = 4.0 * kEpsilon * slope_.cwiseAbs();
    } else {
      Differences& differences = input_matrix_->differences(at);
      differences.derivative(at.x, i, slope_);
      differences.copy_errors(error_);
    }
    for (Index j = 0; j < input.size(); ++j) {
      value.col(i) += input[j] * slope_.col(j);
      noise.col(i) += std::abs(input[j]) * error_.col(j);
    }
  }
}

}  // namespace sdrekit
