// The supported C++ interface: the SDRE feedback law, one state at a time.
//
// Programs may initialise these structs by position, so a new field goes last. They are adapters:
// the library itself works with `Model`, `RegulatorOptions`, `Regulator` and `Result`.
#pragma once

#include <optional>

#include "sdrekit/control/regulator.hpp"
#include "sdrekit/status.hpp"

namespace sdrekit {

/// ẋ = A(x)x + B(x)u with the running cost xᵀQ(x)x + uᵀR(x)u. `Model` describes the fields.
struct Plant {
  FunctionPtr a, b, q, r;
  FunctionPtr drift = nullptr;
  std::shared_ptr<const Vector> parameters = nullptr;
  std::function<void(double)> schedule = nullptr;
  FunctionPtr about = nullptr;
  std::shared_ptr<const std::vector<std::string>> state_names = nullptr, input_names = nullptr;
  bool is_sparse = false;  ///< has no effect, since the method decides
  std::shared_ptr<const Mass> mass = nullptr;
  std::shared_ptr<const Matrix> outputs = nullptr;
  double sample_time = 0.0;
  bool is_map = false;      ///< A(x)x + B(x)u is the next state
  Index summed_states = 0;  ///< has no effect
  bool is_dual = false;     ///< has no effect
  FunctionPtr h = nullptr;  ///< for H∞: a disturbance w adds H(x)w to ẋ
  double gamma = 0.0;       ///< and the cost is less γ²wᵀw

  [[nodiscard]] Model model() const;
  [[nodiscard]] bool is_discrete() const { return sample_time > 0.0; }
  [[nodiscard]] bool is_sampled() const { return is_discrete() && !is_map; }
  [[nodiscard]] Conditions conditions(double time) const { return model().conditions(time); }
  [[nodiscard]] Index states() const { return b->rows(); }
  [[nodiscard]] Index inputs() const { return b->cols(); }
  /// Throws std::invalid_argument unless the four functions are there and their shapes conform.
  const Plant& checked() const;
};

/// `RegulatorOptions` and `SolverOptions` describe the fields.
struct ControllerSettings {
  Method method = Method::newton_kleinman;
  double tolerance = 1e-8;
  bool corrected = false;
  int max_iterations = 0;
  ColdStart cold_start;
  Vector lower, upper;
  std::optional<TargetSpec> target;
  bool holds_on_failure = false;
  double memory_limit = kInfinity;
  /// A target, and the input that holds it. The form about it is the plant's `about` or else its A,
  /// as a function of the true state.
  Vector fixed_state{}, fixed_input{};
  int threads = 1;
  double residual_tolerance = 0.0;
};

class Controller : public Regulator {
 public:
  /// Throws std::invalid_argument for settings that do not fit the plant.
  explicit Controller(const Plant& plant, const ControllerSettings& settings = {});

  // NOLINTBEGIN(bugprone-derived-method-shadowing-base-method): these keep the supported forms
  Outcome step(VectorIn x, double time = 0.0) {
    return outcome_of(Regulator::step(x, time_ = time));
  }
  Outcome evaluate(VectorIn x, double time, VectorIn integral) {
    return outcome_of(Regulator::evaluate(x, time_ = time, integral));
  }

  [[nodiscard]] const Plant& plant() const { return plant_; }
  /// Under the plant's own Q and R.
  [[nodiscard]] double running_cost() const;
  // NOLINTEND(bugprone-derived-method-shadowing-base-method)
  /// Whether round-off kept P from its tolerance.
  [[nodiscard]] bool is_inexact() const { return last_result().accuracy == Accuracy::round_off; }

  /// Null when the target is the origin, and then the next two are empty.
  [[nodiscard]] const Reference* target() const {
    return reference().is_origin() ? nullptr : &reference();
  }
  [[nodiscard]] const Vector& target_state() const {
    return reference().is_origin() ? none_ : reference().state();
  }
  [[nodiscard]] const Vector& feed_forward() const {
    return reference().is_origin() ? none_ : reference().feed_forward();
  }

  /// Both throw unless the solver holds the P of a continuous equation.
  [[nodiscard]] const ContinuousSolver& frozen() const;
  [[nodiscard]] const Iterate& solution() const { return frozen().solution(); }

 private:
  Plant plant_;
  Vector none_;
  double time_ = 0.0;
  mutable Operand q_, r_;
  mutable Vector state_, deviation_;
};

}  // namespace sdrekit
