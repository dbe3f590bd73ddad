// The way from a state to an input: reference, policy, limits.
#pragma once

#include "sdrekit/control/limits.hpp"
#include "sdrekit/control/planner.hpp"

namespace sdrekit {

struct RegulatorOptions {
  SolverOptions solver{};
  TargetSpec target{};
  Vector lower{}, upper{};            ///< input limits; empty for none
  bool corrected = false;             ///< takes `corrected_policy`
  bool holds_on_failure = false;      ///< takes `holding_policy`
  FunctionPtr disturbance = nullptr;  ///< the H(x) of H∞ control
  double gamma = 0.0;
  std::optional<HorizonOptions> horizon{};  ///< takes the `Planner`
};

/// After the first step nothing allocates, short of a cold solve. One thread at a time.
class Regulator {
 public:
  using Memory = ControlMemory;

  /// Throws std::invalid_argument for options that do not fit the plant.
  explicit Regulator(const Model& plant, RegulatorOptions options = {},
                     const SolverFactory& factory = make_solver);

  /// The control at x, with the integrators advanced to `time`, which must not fall.
  Result step(VectorIn x, double time = 0.0);
  /// The control at (x, ξ). Up to the tolerance it does not depend on earlier calls.
  Result evaluate(VectorIn x, double time, VectorIn integral);
  /// error ← x − target at any time, for a state that the controller need not have seen.
  void measure(VectorIn x, double time, VectorOut error);

  /// As `Reference::choose`; an empty state restores the first target. The warm start and the
  /// integrators stay.
  void set_target(VectorIn state, VectorIn input, double time = 0.0);
  /// Forgets all but the target.
  void reset();

  // The results of the last call, if it had any.
  [[nodiscard]] bool has_result() const { return !last_.failed(); }
  [[nodiscard]] const Result& last_result() const { return last_; }
  [[nodiscard]] const Vector& input() const { return input_; }
  /// (x − target, ξ).
  [[nodiscard]] const Vector& error() const { return error_; }
  /// What the limits cut off each input.
  [[nodiscard]] const Vector& excess() const { return limits_.excess(); }
  [[nodiscard]] const Vector& integral_rate() const { return integral_rate_; }
  /// In the LQ problem that was solved, without the weight on the integrators.
  [[nodiscard]] double running_cost() const { return solver_->cost(weighed_error_, deviation_); }
  /// Both throw unless the solver has them.
  [[nodiscard]] const Matrix& p() const;
  [[nodiscard]] Matrix gain() const;
  /// Whether those are of an earlier state, since this one has no solution.
  [[nodiscard]] bool is_holding() const { return last_.accuracy == Accuracy::held; }
  /// How many steps were so since the last reset.
  [[nodiscard]] std::int64_t held_steps() const { return held_steps_; }
  /// The corrected feedback's HJB terms; null without it.
  [[nodiscard]] const HjbResidual* hjb() const { return hjb_.get(); }
  /// Null without a horizon.
  [[nodiscard]] Planner* planner() const { return planner_; }
  /// The input nearest to zero that the limits allow.
  [[nodiscard]] Vector least_input() const { return limits_.nearest_to_zero(); }

  /// For a dense method, it is solved for ẋ.
  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] Storage storage() const { return storage_of(options_.solver.method); }
  [[nodiscard]] const Reference& reference() const { return *reference_; }
  [[nodiscard]] Solver& solver() const { return *solver_; }
  [[nodiscard]] const Stats& stats() const {
    return planner_ ? planner_->stats() : solver_->stats();
  }
  [[nodiscard]] Index integrators() const { return integral_rate_.size(); }
  Memory& memory() { return *memory_; }

 private:
  [[nodiscard]] LqProblem pose(double gamma) const;
  [[nodiscard]] Result explain(Result failure, const Point& at) const;
  Result evaluate_for(double step_length, VectorIn x, double time, VectorIn integral);
  void look_ahead(double time);
  Result find_input(double step_length);
  Result drop_outlier(double step_length);
  const Vector& input_scales();
  const Vector& scales_for_windup();

  // What the parts refer to is on the heap, so that a regulator can be moved.
  RegulatorOptions options_;
  Model model_;
  std::unique_ptr<Reference> reference_;
  std::unique_ptr<Memory> memory_;
  LqProblem tracked_;
  std::unique_ptr<Solver> solver_;
  std::unique_ptr<HjbResidual> hjb_;
  std::unique_ptr<Policy> policy_;
  Planner* planner_ = nullptr;  // the policy, if it is one
  Limits limits_;
  AntiWindup anti_windup_;
  Vector error_, weighed_error_;  // (e, ξ) and (e, 0)
  Vector input_, deviation_;      // u, and u − feed-forward
  Vector feed_forward_, input_scales_, integral_rate_, next_integral_;
  Result last_;
  std::int64_t held_steps_ = 0;
};

}  // namespace sdrekit
