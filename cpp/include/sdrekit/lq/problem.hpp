// A linear-quadratic problem whose coefficients depend on a point, and its transforms.
#pragma once

#include "sdrekit/plant/model.hpp"

namespace sdrekit {

/// Eż or z⁺ = (A + shift·I)z + Bv, with the cost zᵀ(Q + CᵀC)z + 2zᵀSv + vᵀRv. It knows nothing of
/// targets, samples or sensors: each of those turns one such problem into another.
struct LqProblem {
  FunctionPtr a, b, q, r;
  Time time = Time::continuous;
  // In discrete time:
  FunctionPtr s = nullptr;
  double shift = 0.0;  ///< 1 where A is an increment, which keeps the digits of fast sampling
  // For the sparse solvers:
  std::shared_ptr<const Mass> mass = nullptr;       ///< E
  std::shared_ptr<const Matrix> outputs = nullptr;  ///< Cᵀ

  /// The last so many entries of v maximise the cost, and have a negative weight in R.
  Index disturbances = 0;
  /// Optional: work that the functions share, to be done at a point before any is evaluated there.
  /// False on overflow.
  std::function<bool(const Point&)> prepare = nullptr;

  [[nodiscard]] Index states() const { return b->rows(); }
  [[nodiscard]] Index controls() const { return b->cols() - disturbances; }
};

/// H∞ control, as a game in which a disturbance w adds Hw to the rate, and −γ²wᵀw to the cost
/// (Başar and Bernhard 1995).
LqProblem with_disturbance(LqProblem problem, FunctionPtr h, double gamma);

/// The exact discrete problem for an input that is held for a step (Van Loan 1978).
LqProblem sampled(const LqProblem& problem, double step);
/// The same for the dual of an observer, whose sensors are read at an instant.
LqProblem sampled_readings(const LqProblem& problem, double step);

/// Adds the states ξ with this weight, whose rate or increment is `integrated`·z.
LqProblem with_integrators(LqProblem problem, const Matrix& integrated, const Matrix& weight);

/// The problem whose gain is the transpose of an observer's, for the outputs Cx and the noise W of
/// the process and V of the outputs.
LqProblem dual(const FunctionPtr& a, const FunctionPtr& c, FunctionPtr w, FunctionPtr v, Time time);
/// The same for the low-rank solver, where Eẋ = Ax and the noise GGᵀ adds to ẋ. Its gain is LᵀEᵀ.
LqProblem low_rank_dual(const FunctionPtr& a, const FunctionPtr& c, Matrix g, FunctionPtr v,
                        const std::shared_ptr<const Mass>& mass);

/// Tells a solver which coefficients it must evaluate at a point, so that constant ones are
/// evaluated once.
class ChangeWatch {
 public:
  void begin(const Conditions& conditions) {
    const bool has_new_parameters = parameters_.sees_change(conditions);
    needs_all_ = !std::exchange(is_finished_, false) || has_new_parameters;
  }
  [[nodiscard]] bool affects(const FunctionPtr& function) const {
    return function && (needs_all_ || function->dependence().moves());
  }
  /// Without it, as after an exception, the next point evaluates all again.
  void finish() { is_finished_ = true; }

 private:
  ParameterWatch parameters_;
  bool is_finished_ = false, needs_all_ = true;
};

}  // namespace sdrekit
