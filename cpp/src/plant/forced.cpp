#include "sdrekit/plant/forced.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"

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

ForcedForm::ForcedForm(FunctionPtr unforced, FunctionPtr forced)
    : MatrixFunction(forced->name(), forced->rows(), forced->cols(),
                     forced->dependence().with(unforced->dependence())),
      unforced_(std::move(unforced)),
      forced_(std::move(forced)) {}

MatrixFunction& ForcedForm::choose(const Point& at) {
  const Vector* held = at.conditions.held_input;
  return held == nullptr || held->isZero(0.0) ? *unforced_ : *forced_;
}

}  // namespace sdrekit
