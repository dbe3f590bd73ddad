// The closed loop: a controller, the plant that it acts on, and time stepping.
#pragma once

#include "sdrekit/control/estimator.hpp"
#include "sdrekit/control/regulator.hpp"
#include "sdrekit/simulation/diffusion.hpp"
#include "sdrekit/simulation/hold.hpp"
#include "sdrekit/simulation/true_cost.hpp"

namespace sdrekit {

/// What the controller acts on, where that is not its own model. For a map, read x⁺ for ẋ.
struct World {
  std::optional<Model> plant;                     ///< its Q and R are not used
  FunctionPtr general_rate = nullptr;             ///< or ẋ as any function of the vector (t, x, u)
  FunctionPtr disturbance = nullptr;              ///< added to ẋ; a function of the 1-vector (t)
  std::shared_ptr<const Sparse> stiff = nullptr;  ///< steps are semi-implicit in it, else RK4
  std::shared_ptr<const Mass> mass = nullptr;     ///< goes with `stiff`
  double tolerance = 0.0;      ///< if positive, steps have error control in place of RK4
  Index steps_per_sample = 1;  ///< the controller acts at every so many times
  /// The controller sees only its estimate, from the outputs plus `noise`, a function of (t).
  std::shared_ptr<Estimator> estimator = nullptr;
  FunctionPtr noise = nullptr;
  /// Adds G(x)dW to dx after Itô, or G(x)w to a map's x⁺ for a standard normal w.
  std::shared_ptr<Diffusion> diffusion = nullptr;
};

/// The caller's storage, one column per time. `integral` and those after it may have no rows.
struct Trajectory {
  Out x, u, running_cost, integral, p, target, feed_forward;
  /// All but `running_cost` keep only every so many times, and the last that was reached.
  Index stride = 1;
  std::optional<Out> estimate = std::nullopt;
  /// With a horizon: g at the true state, and (t, x) at one stage of the plan after another.
  std::optional<Out> constraints = std::nullopt, plan = std::nullopt;
};

/// How a run or an evaluation ended.
struct Ending {
  enum class Kind : std::uint8_t { finished, diverged, failed };
  Kind kind = Kind::finished;
  Index recorded = 0;  ///< times that have been reached and recorded
  Result result;       ///< the solver's, if it failed
  double time = 0.0;
  Vector state;
  std::optional<CoarseStep> coarse_step;
  double cost = 0.0;  ///< for a sampled plant: the integral of the running cost
  Vector scales{};    ///< of a run: `Simulation::scales`
};

class Simulation : Pinned {
 public:
  Simulation(Regulator& controller, World world);

  /// Resets the controller, for a run that lasts about `horizon`.
  void start(VectorIn x0, double horizon);

  /// From the first control on: scales pᵢ of (x, ξ), and the max pᵢ|xᵢ| that the start and the
  /// forcing explain.
  [[nodiscard]] const Vector& scales() const { return scales_; }
  [[nodiscard]] double scale() const { return scale_; }
  /// Whether x has grown so far that a failure there is put down to a blow-up.
  [[nodiscard]] bool has_run_away(VectorIn x) const;

  /// Steps through `times` with the input held over each step. A diffusion needs `normals`.
  Ending run(VectorIn x0, VectorIn times, Trajectory trajectory, const Progress& progress = {},
             const NormalSource& normals = {});

  /// For continuous feedback: evaluates the controller at (x, ξ), then ẋ.
  Ending continuous_rate(double time, VectorIn x, VectorIn integral, VectorOut x_rate);

  /// ẋ for a given input.
  void open_rate(double time, VectorIn x, VectorIn u, VectorOut x_rate);

 private:
  template <class Work>
  Ending guarded(double time, VectorIn x, Work work);
  /// For the functions of the world that are not functions of the state alone.
  [[nodiscard]] Conditions conditions(double time) const;
  void closed_rate(double time, VectorIn x, VectorOut x_rate);
  void update_scale(VectorIn x);
  void add_disturbance(double time, VectorOut x_rate);
  void draw_forcing(const NormalSource& normals, VectorIn x0, double time, double length);
  void rate_within_step(double time, VectorIn x, VectorOut x_rate);
  void check_storage(const Trajectory& trajectory, Index times) const;
  [[nodiscard]] bool is_sample(VectorIn times, Index k) const;
  Result sample(double time);
  void record(Trajectory& trajectory, Index step, double time);
  void record_plan(Planner& planner, Trajectory& trajectory, Index k, double time);
  Ending advance(double time, double end);
  Ending step_with_error_control(double time, double length);
  // Both advance `state_`, with ẋ there in `slope_`.
  void step_semi_implicit(double length);
  Ending step_runge_kutta(double time, double length);
  void take_scales(VectorIn x0);
  [[nodiscard]] double scaled_norm(VectorIn x) const;
  [[nodiscard]] bool exceeds(VectorIn x, double growth) const;
  void allow_for_forcing(double time, VectorIn x, double growth);

  Regulator& controller_;
  World world_;
  Dynamics dynamics_;
  std::unique_ptr<TrueCost> true_cost_;  // null if the controller sees every state that is recorded
  std::unique_ptr<Flow> flow_;
  SparseLu implicit_part_;
  double factored_length_ = 0.0, scale_ = 0.0, horizon_ = 0.0;
  double forced_scale_ = 0.0;  // which only excuses growth
  double running_cost_ = 0.0, cost_ = 0.0;
  bool has_scales_ = false;
  Vector scales_, state_, stage_, slope_, sum_, packed_, disturbance_;
  Vector forcing_;  // the diffusion's share of ẋ in this step
  Vector output_, noise_, with_cost_;
};

}  // namespace sdrekit
