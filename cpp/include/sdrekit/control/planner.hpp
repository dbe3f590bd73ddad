// The predictive policy: at each step, the first input of an optimal plan for a horizon.
#pragma once

#include "sdrekit/control/guide.hpp"
#include "sdrekit/control/policy.hpp"
#include "sdrekit/horizon/optimiser.hpp"

namespace sdrekit {

struct HorizonOptions {
  StageOptions stages{};
  Matrix terminal{};        ///< the weight on the last error; empty for the SDRE's value
  double tolerance = 1e-5;  ///< the share of the cost that a further iteration may still promise
  int max_iterations = 0;   ///< of one step, over all its starts; 0 for no such bound
  /// It is for one plan over a whole run, which takes more iterations and a finer integrator.
  bool is_whole_run = false;
};

/// What a planner carries from step to step.
struct PlannerMemory {
  Plan plan;
  double time = std::numeric_limits<double>::quiet_NaN();  ///< of the plan; NaN without one
  double first_step = 0.0;                                 ///< the length of its first stage
  int substeps = 1;                                        ///< that the accuracy has asked for
  /// A plan that has not made progress since the checkpoint is challenged after so many stages.
  double checkpoint_time = 0.0, checkpoint_cost = 0.0, patience = 0.0;
  /// With integral action and constraints: the estimate, and the last two rates that the model
  /// missed.
  Matrix disturbance;
  double linear_below = 0.0;  ///< the guide's
  Index seeds = 0;            ///< how many have been used
};

/// With graphs for its functions, nothing allocates after the first step, short of a cold solve for
/// a new target.
class Planner final : public Policy {
 public:
  enum class Status : std::uint8_t { converged, feasible, unresolved, infeasible, no_plan };
  /// What a step does with a suggested path.
  enum class Use : std::uint8_t { one_start, only_start, replay };

  /// The reference and the solver are as for `Guide`.
  Planner(const Model& model, const HorizonOptions& options, const Vector& lower,
          const Vector& upper, Reference& reference, Solver& solver);

  /// Before `update`, whose point has only the error.
  void observe(VectorIn x) { start_.head(x.size()) = x; }
  Result update(const Point& at) override;
  Result control(VectorIn z, VectorOut v) override;
  void reset() override;
  void apply_gain(VectorIn z, VectorOut v) override;
  void copy_gain(Out k) const override { copy_stage_gain(memory_.plan.gains, 0, k); }
  [[nodiscard]] const Matrix* p() const override { return nullptr; }

  /// The next step starts from this path, with a column (x, u) for each stage and for the end.
  /// Without states, it is followed in open loop.
  void suggest(In states, In inputs, Use use);

  [[nodiscard]] Status status() const;
  [[nodiscard]] const PlannerMemory& memory() const { return memory_; }
  void restore(const PlannerMemory& memory);
  /// Stops each integrator that would press harder on the limits and constraints, while those leave
  /// too few inputs free.
  void prevent_windup(VectorOut rate);
  [[nodiscard]] const Stats& stats() const { return stats_; }
  Stages& stages() { return stages_; }

 private:
  /// Where the inputs of a roll-out come from that no plan gives.
  enum class Source : std::uint8_t { last_gain, sdre, seed, lowest, highest };

  void estimate_disturbance(double time, double elapsed);
  double move_grid(double elapsed);
  bool continue_plan(double stages);
  void align_plan();
  void prepare_cold_start();
  void follow_suggestion(Use use);
  bool roll_out(Source source, Index known);
  void close();
  int descend(double tolerance, int cap);
  void polish();
  double integration_error(bool checks_all);
  void refine_integrator(bool checks_all);
  void give_up();

  // These are in planner_search.cpp.
  bool should_search(double time, double earlier_cost, bool was_feasible, int iterations);
  bool looks_unique(double first_cost);
  void search(bool is_first);
  bool start_from_seed();
  bool plan_window(Source source, Index known, Index window);
  bool extend_plan(Source source, Index known);
  void restore_problem();
  void keep_if_better();
  void guess(Index stage, double* z);
  void renew_gain(Index stage, double* z);
  void scatter(Index stage, double* z, double share);

  const Model model_;
  HorizonOptions options_;
  Reference& reference_;
  PlannerMemory memory_;
  Stages stages_;
  Guide guide_;
  Optimiser optimiser_;
  Plan candidate_, coarser_;
  Matrix suggested_states_, suggested_inputs_, ends_, gain_;
  Vector start_;           // z
  Vector solved_error_;    // the scaled one at which a roll-out last solved the SDRE
  double distance_ = 0.0;  // the norm of that at the start
  Stats stats_;
  Source source_ = Source::last_gain;
  int iterations_left_ = 0;
  Index accurate_steps_ = 0;  // in a row, that a coarser integrator would have served
  Use use_ = Use::one_start;
  bool sdre_failed_ = false;
};

}  // namespace sdrekit
