// The plant ẋ = A(x)x + B(x)u with the running cost xᵀQ(x)x + uᵀR(x)u.
#pragma once

#include "sdrekit/plant/function.hpp"
#include "sdrekit/riccati/coefficients.hpp"
#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

struct Plant {
  FunctionPtr a, b, q, r;
  FunctionPtr drift = nullptr;  ///< optional: A(x)x as a column, where that is cheaper than A(x)
  std::shared_ptr<const Vector> parameters = nullptr;  ///< optional: passed to every function
  /// Optional: brings the parameters to their values at a time.
  std::function<void(double)> schedule = nullptr;
  /// Optional: a semilinear form of f(x) + B(x)u, about the base and for the held input of a point.
  FunctionPtr about = nullptr;
  std::shared_ptr<const std::vector<std::string>> state_names = nullptr, input_names = nullptr;
  bool is_sparse = false;  ///< its rate is to be found with no dense A or B
  // For a sparse plant alone:
  std::shared_ptr<const Mass> mass = nullptr;       ///< Eẋ = A(x)x + B(x)u
  std::shared_ptr<const Matrix> outputs = nullptr;  ///< Cᵀ, which adds CᵀC to Q
  // For discrete time:
  double sample_time = 0.0;  ///< if positive, the input is held for this long
  bool is_map = false;       ///< then A(x)x + B(x)u is the next state, and the cost is a sum
  Index summed_states = 0;   ///< internal: the last so many change only at the samples
  bool is_dual = false;      ///< internal: it is an observer's Aᵀ, Cᵀ, W and V
  // For H∞:
  FunctionPtr h = nullptr;  ///< a disturbance w adds H(x)w to ẋ
  double gamma = 0.0;       ///< and the cost is less γ²wᵀw

  [[nodiscard]] bool is_discrete() const { return sample_time > 0.0; }
  [[nodiscard]] bool is_sampled() const { return is_discrete() && !is_map; }
  [[nodiscard]] Conditions conditions(double time) const {
    if (schedule) schedule(time);
    return {time, parameters.get(), state_names.get()};
  }
  [[nodiscard]] Index states() const { return b->rows(); }
  [[nodiscard]] Index inputs() const { return b->cols(); }
  /// Throws std::invalid_argument unless the four functions are there and their shapes conform.
  const Plant& checked() const;
};

/// Throws FunctionError if the value is not symmetric.
void evaluate_symmetric(MatrixFunction& function, const Point& at, Matrix& value);

/// Evaluates ẋ, or the next state of a map.
class Dynamics {
 public:
  explicit Dynamics(const Plant& plant);
  void rate(VectorIn x, double time, VectorIn u, VectorOut x_rate);
  [[nodiscard]] const Plant& plant() const { return plant_; }

 private:
  Plant plant_;
  Operand a_, b_;
  Sparse sparse_a_, sparse_b_;
  bool has_b_ = false;
};

/// A plant's Riccati equation at one point. Constant coefficients are prepared once.
class FrozenPlant {
 public:
  explicit FrozenPlant(const Plant& plant);

  /// Fails if R(x) is not positive definite; throws FunctionError if Q(x) or R(x) is asymmetric.
  Outcome freeze(const Point& at);

  [[nodiscard]] const Plant& plant() const { return plant_; }
  [[nodiscard]] const Coefficients& coefficients() const { return coefficients_; }
  [[nodiscard]] Conditions conditions() const { return conditions_; }
  [[nodiscard]] const Operand& b() const { return b_; }
  [[nodiscard]] const Operand& r() const { return r_; }

 private:
  Plant plant_;
  Coefficients coefficients_;
  Operand b_, r_;
  Matrix dense_b_, dense_q_;  // the first is [B, H/γ]
  Conditions conditions_;
  ParameterWatch parameters_;
  bool prepared_ = false;
};

}  // namespace sdrekit
