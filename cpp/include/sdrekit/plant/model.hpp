// The plant Eẋ = A(x)x + B(x)u with the running cost xᵀQ(x)x + uᵀR(x)u.
#pragma once

#include "sdrekit/plant/function.hpp"
#include "sdrekit/plant/quaternions.hpp"
#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

/// All but the first four parts are optional.
struct Model {
  FunctionPtr a, b, q, r;
  FunctionPtr drift = nullptr;  ///< f(x), as a column, in place of A(x)x
  /// A semilinear form of f(x) + B(x)u, about the base and for the held input of a point.
  FunctionPtr about = nullptr;
  std::shared_ptr<const Mass> mass = nullptr;          ///< E
  std::shared_ptr<const Matrix> outputs = nullptr;     ///< Cᵀ, which adds CᵀC to Q
  std::shared_ptr<const Vector> parameters = nullptr;  ///< passed to every function
  std::function<void(double)> schedule = nullptr;      ///< brings them to their values at a time
  std::shared_ptr<const std::vector<std::string>> state_names = nullptr, input_names = nullptr;
  /// In discrete time, A(x)x + B(x)u is the next state, and the cost is a sum.
  Time time = Time::continuous;
  double sample_time = 0.0;  ///< if positive, the input is held for this long
  /// f(x, u) for the held input, where that is not f(x) + B(x)u. B then depends on u.
  FunctionPtr rate = nullptr;
  Vector lower{}, upper{};  ///< the plant clips its input to these, unless they are empty
  Quaternions quaternions{};

  [[nodiscard]] bool is_map() const { return time == Time::discrete; }
  [[nodiscard]] bool is_sampled() const { return sample_time > 0.0 && !is_map(); }
  [[nodiscard]] Conditions conditions(double now) const {
    if (schedule) schedule(now);
    return {now, parameters.get(), state_names.get()};
  }
  /// That of A and B.
  [[nodiscard]] Dependence dependence() const { return a->dependence().with(b->dependence()); }
  [[nodiscard]] Index states() const { return b->rows(); }
  [[nodiscard]] Index inputs() const { return b->cols(); }
  void clip(VectorOut input) const {
    if (lower.size() > 0) input = input.cwiseMax(lower).cwiseMin(upper);
  }
  /// Throws std::invalid_argument unless the four functions are there and the shapes conform.
  const Model& checked() const;
};

/// Whether matrices are evaluated as dense or as sparse ones.
enum class Storage : std::uint8_t { dense, sparse };

/// Evaluates ẋ, or the next state of a map.
class Dynamics {
 public:
  explicit Dynamics(const Model& model, Storage storage = Storage::dense);
  void rate(VectorIn x, double time, VectorIn u, VectorOut x_rate);
  [[nodiscard]] const Model& model() const { return model_; }

 private:
  Model model_;
  Storage storage_;
  Operand a_, b_;
  Sparse sparse_a_, sparse_b_;
  Vector input_;
  bool has_b_ = false;
};

}  // namespace sdrekit
