#include "sdrekit/plant/general_input.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

class ForcedDrift final : public MatrixFunction {
 public:
  ForcedDrift(FunctionPtr drift, FunctionPtr input_matrix)
      : MatrixFunction("(f(x) + B(x)u)", drift->rows(), 1,
                       drift->dependence().with(input_matrix->dependence())),
        drift_(std::move(drift)),
        input_matrix_(std::move(input_matrix)),
        b_(rows(), input_matrix_->cols()) {}

  /// Near a target the terms cancel, and the rounding error is theirs.
  void sample(const Point& at, Out value, Out noise) override {
    MatrixFunction::sample(at, value, noise);
    if (at.conditions.held_input == nullptr) return;
    for (Index j = 0; j < b_.cols(); ++j) {
      noise += 4.0 * kEpsilon * std::abs((*at.conditions.held_input)[j]) * b_.col(j).cwiseAbs();
    }
  }

 private:
  void fill(const Point& at, Out value) override {
    drift_->evaluate(at, value);
    if (at.conditions.held_input == nullptr) return;
    input_matrix_->evaluate(at, b_);
    product(Form::nn, b_, *at.conditions.held_input, value, 1.0, 1.0);
  }

  FunctionPtr drift_, input_matrix_;
  Matrix b_;
};

class ForcedJacobian final : public MatrixFunction {
 public:
  ForcedJacobian(FunctionPtr jacobian, FunctionPtr input_matrix)
      : MatrixFunction(jacobian->name(), jacobian->rows(), jacobian->cols(),
                       jacobian->dependence().with(input_matrix->dependence())),
        jacobian_(std::move(jacobian)),
        input_matrix_(std::move(input_matrix)),
        slope_(rows(), input_matrix_->cols()),
        error_(rows(), input_matrix_->cols()),
        unused_noise_(rows(), cols()) {}

  void sample(const Point& at, Out value, Out noise) override {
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

 private:
  void fill(const Point& at, Out value) override { sample(at, value, unused_noise_); }

  FunctionPtr jacobian_, input_matrix_;
  Matrix slope_, error_, unused_noise_;
};

void copy_or_zero(const Vector* source, VectorOut copy) {
  if (source == nullptr) {
    copy.setZero();
  } else {
    copy = *source;
  }
}

/// The point's vector and its held input, each at its place in the vector of the inner function.
class Joined final : public Wrapper {
 public:
  Joined(FunctionPtr joint, Index length, Index start, Index held_start)
      : Wrapper(std::move(joint)), both_(length), start_(start), held_start_(held_start) {}

  void sample(const Point& at, Out value, Out noise) override {
    inner().sample(joined(at), value, noise);
  }
  void bound_rounding(const Point& at, Out noise) override {
    inner().bound_rounding(joined(at), noise);
  }
  void reserve(const Point& at) override { inner().reserve(joined(at)); }
  void refresh(const Point& at) override { inner().refresh(joined(at)); }

 private:
  void fill(const Point& at, Out value) override { inner().evaluate(joined(at), value); }
  Point joined(const Point& at) {
    both_.segment(start_, at.x.size()) = at.x;
    copy_or_zero(at.conditions.held_input, both_.segment(held_start_, both_.size() - at.x.size()));
    return {both_, {at.conditions.time, at.conditions.parameters}};
  }

  Vector both_;
  Index start_, held_start_;
};

class InputForm final : public MatrixFunction {
 public:
  explicit InputForm(FunctionPtr form)
      : MatrixFunction("B(x, u)", form->rows(), form->cols(), kOfState.with(form->dependence())),
        form_(std::move(form)),
        base_(cols()),
        change_(cols()) {
    for (Index j = 0; j < cols(); ++j) names_.push_back("u[" + std::to_string(j) + "]");
  }

  void reserve(const Point& at) override { form_->reserve(exchanged(at)); }

 private:
  void fill(const Point& at, Out value) override { form_->evaluate(exchanged(at), value); }
  Point exchanged(const Point& at) {
    copy_or_zero(at.conditions.held_input, base_);
    copy_or_zero(at.conditions.input_change, change_);
    Conditions conditions = at.conditions;
    conditions.state_names = &names_;
    conditions.base = &base_;
    conditions.held_input = &(state_ = at.x);
    return {change_, conditions};
  }

  FunctionPtr form_;
  Vector state_, base_, change_;
  std::vector<std::string> names_;
};

}  // namespace

FunctionPtr forced_drift(FunctionPtr drift, FunctionPtr input_matrix) {
  return std::make_shared<ForcedDrift>(std::move(drift), std::move(input_matrix));
}

FunctionPtr forced_jacobian(FunctionPtr jacobian, FunctionPtr input_matrix) {
  return std::make_shared<ForcedJacobian>(std::move(jacobian), std::move(input_matrix));
}

FunctionPtr of_state(FunctionPtr joint, Index states, Index inputs) {
  return std::make_shared<Joined>(std::move(joint), states + inputs, 0, states);
}

FunctionPtr of_input(FunctionPtr joint, Index states, Index inputs) {
  return std::make_shared<Joined>(std::move(joint), states + inputs, states, 0);
}

FunctionPtr input_form(FunctionPtr form) { return std::make_shared<InputForm>(std::move(form)); }

}  // namespace sdrekit
