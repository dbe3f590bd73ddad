// Df(x) and its derivatives, from the values of f alone.
#include <utility>

#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

class NumericalJacobian final : public MatrixFunction {
 public:
  NumericalJacobian(FunctionPtr drift, Index variables)
      : MatrixFunction("the Jacobian of " + drift->name(), drift->rows(), variables,
                       drift->dependence()),
        drift_(std::move(drift)),
        unused_noise_(rows(), cols()),
        rises_(rows(), 2),
        steps_(cols()),
        point_(cols()) {
    for (Vector* vector : {&ahead_, &behind_, &sum_}) vector->resize(rows());
  }

  void sample(const Point& at, Out value, Out noise) override {
    Differences& differences = drift_->differences(at);
    for (Index i = 0; i < cols(); ++i) {
      differences.derivative(at.x, i, value.col(i));
      differences.copy_errors(noise.col(i));
    }
  }

  void derivative(const Point& at, Index i, Out slope) override {
    choose_steps(at);
    for (Index j = 0; j < cols(); ++j) slope.col(j) = second_derivative(at, i, j);
  }

  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    choose_steps(at);
    for (Index i = 0; i < cols(); ++i) {
      for (Index j = 0; j <= i; ++j) {
        const Vector& second = second_derivative(at, i, j);
        gradient[i] += w.col(j).dot(second);
        if (j < i) gradient[j] += w.col(i).dot(second);
      }
    }
  }

 private:
  void fill(const Point& at, Out value) override { sample(at, value, unused_noise_); }

  void choose_steps(const Point& at) {
    for (Index i = 0; i < cols(); ++i) {
      steps_[i] = drift_->differences(at).curvature_step(at.x, i);
    }
  }

  /// ∂²f/∂xᵢ∂xⱼ, by Richardson's combination of the four-point differences at two steps. For i = j
  /// they stay within that state's step.
  const Vector& second_derivative(const Point& at, Index i, Index j) {
    sum_.setZero();
    for (const auto& [fraction, weight] : {std::pair{0.25, 4.0 / 3.0}, {0.5, -1.0 / 3.0}}) {
      const double first = fraction * steps_[i], second = fraction * steps_[j];
      for (const double along : {-1.0, 1.0}) {
        point_ = at.x;
        point_[i] += along * first;
        point_[j] += second;
        drift_->evaluate({point_, at.conditions}, ahead_);
        point_[j] -= 2.0 * second;
        drift_->evaluate({point_, at.conditions}, behind_);
        rises_.col(along > 0.0 ? 1 : 0) = ahead_ - behind_;
      }
      // An entry that does not depend on both states gives an exact zero.
      sum_ += weight / (4.0 * first * second) * (rises_.col(1) - rises_.col(0));
    }
    return sum_;
  }

  FunctionPtr drift_;
  Matrix unused_noise_, rises_;
  Vector steps_, point_, ahead_, behind_, sum_;
};

}  // namespace

FunctionPtr numerical_jacobian(FunctionPtr drift, Index variables) {
  return std::make_shared<NumericalJacobian>(std::move(drift), variables);
}

}  // namespace sdrekit
