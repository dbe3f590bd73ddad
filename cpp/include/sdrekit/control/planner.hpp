// The predictive policy: at each step, the first input of an optimal plan for a horizon.
#pragma once

#include "sdrekit/control/guide.hpp"
#include "sdrekit/control/policy.hpp"

namespace sdrekit {

struct HorizonOptions {
  StageOptions stages{};
  Matrix terminal{};        ///< the weight on the last error; empty for the SDRE's value
  double tolerance = 1e-5;  ///< the share of the cost that a further iteration may still promise
  int max_iterations = 0;   ///< of one step, over all its starts; 0 for no such bound
  /// It is for one plan over a whole run, which takes more iterations and a finer integrator.
  bool is_whole_run = false;
};

/// The core's host for the C99 planner in `python/sdrekit/_export/c/horizon`. With graphs for its
/// functions, nothing allocates after the first step, short of a cold solve for a new target.
class Planner final : public Policy {
 public:
  enum class Status : std::uint8_t { converged, feasible, unresolved, infeasible, no_plan };
  /// What a step does with a suggested path.
  enum class Use : std::uint8_t { one_start, only_start, replay };

  /// The reference and the solver are as for `Guide`. Empty limits are none.
  Planner(const Model& model, const HorizonOptions& options, const Vector& lower,
          const Vector& upper, Reference& reference, Solver& solver);
  ~Planner() override;

  /// Before `update`, whose point has only the error.
  void observe(VectorIn x) { start_.head(x.size()) = x; }
  Result update(const Point& at) override;
  Result control(VectorIn z, VectorOut v) override;
  void reset() override;
  void apply_gain(VectorIn z, VectorOut v) override;
  void copy_gain(Out k) const override { k = gain_at(0); }
  [[nodiscard]] const Matrix* p() const override { return nullptr; }

  /// The next step starts from this path, with a column (x, u) for each stage and for the end.
  /// Without states, it is followed in open loop.
  void suggest(In states, In inputs, Use use);
  /// Stops each integrator that would press harder on the limits and constraints, while those leave
  /// too few inputs free.
  void prevent_windup(VectorOut rate);

  /// Whether the last step came to its end. What follows describes its plan.
  [[nodiscard]] bool has_stepped() const { return !std::isnan(time_); }
  [[nodiscard]] Status status() const;
  /// z = (x, ξ, u) in a padded column for each stage and for the end.
  [[nodiscard]] const Matrix& path() const { return path_; }
  /// The constraints there.
  [[nodiscard]] const Matrix& margins() const { return margins_; }
  /// K, with u = uₖ − K(x − xₖ). It lasts until the next call.
  [[nodiscard]] const Matrix& gain_at(Index stage) const;
  [[nodiscard]] double cost() const;
  /// What the last iteration expected to gain, beside the cost.
  [[nodiscard]] double promise() const;

  /// All that it carries from step to step.
  [[nodiscard]] std::vector<double> save();
  void restore(const std::vector<double>& saved);

  [[nodiscard]] const Stats& stats() const { return stats_; }
  Stages& stages() { return stages_; }

 private:
  struct Shared;
  void bind();
  void follow_suggestion(Use use);
  void find_feedback(bool is_gentle);
  template <class Visit>
  void visit_memory(Visit visit);

  const Model model_;
  HorizonOptions options_;
  Reference& reference_;
  Stages stages_;
  Guide guide_;
  Stats stats_;
  std::unique_ptr<Shared> shared_;
  Vector lower_, upper_, start_;
  Matrix path_, margins_, suggested_states_, suggested_inputs_;
  mutable Matrix gain_;
  double time_ = std::numeric_limits<double>::quiet_NaN();  // of the plan; NaN without one
  Use use_ = Use::one_start;
};

}  // namespace sdrekit
