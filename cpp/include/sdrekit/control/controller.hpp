// The SDRE feedback law, one state at a time.
#pragma once

#include <memory>

#include "sdrekit/control/dense_solver.hpp"
#include "sdrekit/control/hjb.hpp"

namespace sdrekit {

/// After the first step nothing allocates, short of a cold solve. One thread at a time.
class Controller {
 public:
  /// Throws std::invalid_argument for settings that do not fit the plant.
  explicit Controller(const Plant& plant, ControllerSettings settings = {});
  /// Internal: with the solver that `factory` builds on the plant to be regulated.
  Controller(const Plant& plant, ControllerSettings settings, const SolverFactory& factory);

  /// The control at x, with the integrators advanced to `time`, which must not fall.
  Outcome step(VectorIn x, double time = 0.0);

  /// The control at (x, ξ). Up to the tolerance it does not depend on earlier calls.
  Outcome evaluate(VectorIn x, double time, VectorIn integral);

  /// error ← x − target at any time, for a state that the controller need not have seen.
  void measure(VectorIn x, double time, VectorOut error);

  void reset();

  // The results of the last call, if it had any.
  [[nodiscard]] bool has_result() const { return has_result_; }
  [[nodiscard]] const Vector& input() const { return input_; }
  /// (x − target, ξ).
  [[nodiscard]] const Vector& error() const { return error_; }
  /// What the limits cut off each input.
  [[nodiscard]] const Vector& excess() const { return excess_; }
  [[nodiscard]] const Vector& integral_rate() const { return integral_rate_; }
  [[nodiscard]] double running_cost() const;
  /// Throws unless the solver holds P; `frozen` and `solution` do so in discrete time too.
  [[nodiscard]] const Matrix& p() const;
  [[nodiscard]] Matrix gain() const { return is_holding_ ? memory_.gain : solver_->gain(); }
  /// Whether those are of an earlier state, since this one has no solution.
  [[nodiscard]] bool is_holding() const { return is_holding_; }
  /// How many steps were so since the last reset.
  [[nodiscard]] std::int64_t held_steps() const { return held_steps_; }
  /// The corrected feedback's HJB terms; null without it.
  [[nodiscard]] const HjbResidual* hjb() const { return hjb_.get(); }
  /// The state to reach and the input that holds it. Both are empty when the target is the origin.
  [[nodiscard]] const Vector& target_state() const {
    return target_ ? target_->state() : fixed_state_;
  }
  [[nodiscard]] const Vector& feed_forward() const {
    return target_ ? target_->feed_forward() : fixed_input_;
  }
  /// Null when the target is the origin or fixed.
  [[nodiscard]] const Target* target() const { return target_.get(); }
  [[nodiscard]] const FrozenPlant& frozen() const { return dense().frozen(); }
  [[nodiscard]] const Iterate& solution() const { return dense().solution(); }
  Solver& solver() { return *solver_; }
  /// Whether round-off kept P from its tolerance.
  [[nodiscard]] bool is_inexact() const { return is_inexact_; }
  /// The input nearest to zero that the limits allow.
  [[nodiscard]] Vector least_input() const;

  [[nodiscard]] const Stats& stats() const { return stats_; }
  [[nodiscard]] const Plant& plant() const { return plant_; }
  [[nodiscard]] Index integrators() const { return integral_rate_.size(); }

  /// What `step` carries from call to call.
  struct Memory {
    Vector integral, rate;
    double time = std::numeric_limits<double>::quiet_NaN();
    Matrix gain{}, p{};  ///< the last good ones, if they are to be held
    bool has_gain = false;
    double demand = 0.0;  ///< the size of the last input, before the limits
    double spike = 0.0;   ///< that of its excess, if it dwarfed the demand before; else 0
  };
  Memory& memory() { return memory_; }

 private:
  [[nodiscard]] const DenseSolver& dense() const;
  Outcome solve(VectorIn at, double time);
  void keep_gain();
  void look_ahead(double time);
  void apply_gain(VectorIn error, VectorOut deviation);
  Outcome find_input(double step_length);
  Outcome drop_outlier(double step_length);
  [[nodiscard]] double size_of_input(VectorIn input);
  void limit_input();
  void find_integral_rate(double step_length);

  Plant plant_, regulated_;  // the second is that of (e, ξ)
  std::unique_ptr<Target> target_;
  std::unique_ptr<Solver> solver_;
  std::unique_ptr<HjbResidual> hjb_;
  Vector lower_, upper_, fixed_state_, fixed_input_;
  Vector error_, weighed_error_;       // (e, ξ) and (e, 0)
  Vector input_, deviation_, excess_;  // u, u − feed-forward, and what the limits cut off
  Vector demand_;                      // u before the limits
  Vector ahead_;                       // the feed-forward input half a sample on, if that is used
  Vector integral_rate_, next_integral_, unit_, projected_;
  Vector input_sizes_, weighed_excess_;
  Matrix integral_gain_;
  LeastNorm least_norm_;
  Stats stats_;
  std::int64_t corrected_steps_ = 0;  // those whose K was certified
  std::int64_t held_steps_ = 0;
  Memory memory_;
  double step_length_ = 0.0;
  bool has_result_ = false, is_inexact_ = false;
  bool holds_on_failure_ = false, is_holding_ = false;
};

}  // namespace sdrekit
