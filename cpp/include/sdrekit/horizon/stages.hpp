// An optimal control problem in stages, as its optimiser sees it.
#pragma once

#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/horizon/runge_kutta.hpp"

namespace sdrekit {

struct StageOptions {
  Index stages = 0;
  double step = 0.0;
  double last_step = 0.0;  ///< 0 if it is like the others
  /// f and the constraints g ≥ 0 take the vector (x, u), and Q and R take x. Those that are null
  /// come from the model. Graphs are far faster than callbacks.
  FunctionPtr rate = nullptr, constraints = nullptr, q = nullptr, r = nullptr;
};

/// Stage k takes z = (x, ξ, u) to the next x and ξ. The one after the last has only the terminal
/// cost and the constraints. A path has a padded column z for each. Nothing allocates after the
/// first refresh.
class Stages {
 public:
  /// The integrators follow ξ⁺ = ξ + h·integrated·e, and have the weight `integral_weight`.
  Stages(const Model& model, const StageOptions& options, std::vector<Index> angles,
         Matrix integrated, Matrix integral_weight);
  Stages(const Stages&) = delete;
  Stages& operator=(const Stages&) = delete;
  ~Stages() = default;

  /// Once a step. The horizon starts at z, under these conditions. Returns whether a function may
  /// have changed.
  bool refresh(const double* z, const Conditions& conditions);
  /// Then: the length of the first stage.
  void set_first_step(double length) {
    first_step_ = length;
    relief_.setZero();
  }
  /// A short first stage would need a violent input to undo a disturbance by its end. So where the
  /// input of z leaves a constraint violated there, or off a bound that `is_active`, the stage is
  /// only to mend its own share of that.
  void relieve_first_stage(const double* z, const double* next_input,
                           const std::uint8_t* is_active);
  /// What that adds to the constraints of the second stage.
  [[nodiscard]] const Vector& relief() const { return relief_; }
  /// Takes the scales of the states from the weights and from the plant's slopes at z.
  void find_scales(const double* z);
  /// Chooses the integrator for the fastest rate at the columns of a path.
  void fit_integrator(In path, int least_substeps);

  /// Returns the stage's cost, which is not finite if the stage cannot be taken.
  double advance(Index k, const double* z, double* next, double* margins);
  void constrain(const double* x, const double* u, double time, double* margins);
  /// Takes a stage again with finer substeps, and adds what that changes to the largest error of
  /// a state, beside its `spread`, and to the sum of those of the cost.
  void add_error(Index k, const double* z, const double* spread, double& of_states,
                 double& of_cost);
  /// The model's own x after a time, for a held input.
  const Vector& predict(const double* z, double start, double length);
  /// A constant that each stage adds to x, over its length.
  Vector& disturbance() { return disturbance_; }
  /// Fills the matrices of derivatives, which have a block of columns for each stage. Given the
  /// costates and the constraints' multipliers, the curvatures are what the Hessian of the
  /// Lagrangian adds to that of Gauss and Newton.
  void linearise(In path, const double* costates = nullptr, const double* multipliers = nullptr);
  [[nodiscard]] bool has_curvature() const {
    return rate_.has_curvature() || (constraints_ && constraints_->has_curvature());
  }
  [[nodiscard]] bool has_affine_constraints() const {
    return !constraints_ || constraints_->is_affine();
  }
  /// Whether the problem is a quadratic programme, whose local optimum is the global one.
  [[nodiscard]] bool is_quadratic() const {
    return rate_.is_affine() && has_affine_constraints() && cost_.is_quadratic();
  }
  /// (e, ξ, v).
  const Vector& deviation(Index k, const double* z);

  [[nodiscard]] const Matrix& slopes() const { return slopes_; }
  [[nodiscard]] const Matrix& hessians() const { return hessians_; }
  [[nodiscard]] const Matrix& curvatures() const { return curvatures_; }
  [[nodiscard]] const Matrix& gradients() const { return gradients_; }
  [[nodiscard]] const Matrix& normals() const { return normals_; }

  /// Leaves out the stages after so many, until it is called again.
  void shorten(Index count) { count_ = std::min(count, options_.stages); }
  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index order() const { return order_; }
  [[nodiscard]] Index inputs() const { return m_; }
  [[nodiscard]] Index stride() const { return stride_; }
  [[nodiscard]] Index constraints() const { return constraints_ ? constraints_->size() : 0; }
  [[nodiscard]] Interval interval(Index k) const;
  /// The length of the horizon: in time, or for a map in samples.
  [[nodiscard]] double span() const;
  /// sᵢ·zᵢ is about the root of what an error zᵢ costs over the horizon. All are positive.
  [[nodiscard]] const Vector& scales() const { return scales_; }
  /// Over (e, ξ): the last Q, and the integrators' weight.
  const Matrix& state_weights();
  [[nodiscard]] const RungeKutta& integrator() const { return integrator_; }
  StageCost& cost() { return cost_; }

 private:
  void place_point(const double* x, const double* u, double time, Index lane);
  void place_point(const double* z, double time, Index lane) {
    place_point(z, z + order_, time, lane);
  }
  void linearise_constraints(In path, Index first, Index count, const double* multipliers);
  void linearise_integrators(Index k, const double* z, CostSlopes cost);

  StageOptions options_;
  Index count_, n_, m_, order_, stride_;
  bool is_map_;
  Matrix integrated_, integral_weight_;
  StageFunction rate_;
  std::unique_ptr<StageFunction> constraints_;
  StageCost cost_;
  Vector scales_;
  RungeKutta integrator_;
  Scaling scaling_;
  double start_ = 0.0, first_step_ = 0.0, stiffness_ = 0.0;
  Matrix slopes_, hessians_, curvatures_, gradients_, normals_;
  Matrix points_, weights_, a_, b_, turned_, state_weights_;
  Vector relief_, disturbance_, deviation_, work_, next_work_;
};

}  // namespace sdrekit
