// One stage of a horizon: the next state and the cost for a held input, and their derivatives.
#pragma once

#include <array>

#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/horizon/stage_cost.hpp"

namespace sdrekit {

/// When a stage starts, and how long it lasts.
struct Interval {
  Index stage;
  double start, length;
};

/// The cost is integrated as one more state would be. The method is the classical one of order 4
/// or, for a stiff plant, the L-stable one of order 2 with two implicit stages (Alexander 1977). A
/// map is one explicit stage. Derivatives are those of the method itself (Bock 1981).
class RungeKutta {
 public:
  static constexpr Index kBatch = StageFunction::kBatch;
  /// The start of one stage of a batch, and where its derivatives go.
  struct Task {
    Interval interval;
    const double* z;
    double* next_gradients;  ///< column i is that of the next xᵢ by z
    CostSlopes cost;
    /// Unless they are null: the costates λ at its start and its end, in padded columns, and where
    /// the Hessian of λᵀx⁺ goes. That is right to second order in the step.
    const double* costates;
    double* curvature;
  };

  /// z is (x, ξ, u), with x and ξ of length `order`. The others must outlive this.
  RungeKutta(const Model& model, Index order, StageFunction& rate, StageCost& cost,
             const Vector& scales);

  /// `stiffness` is the length of a stage times the fastest rate of the plant.
  void choose(double stiffness, int least_substeps);
  [[nodiscard]] int substeps() const { return substeps_; }
  [[nodiscard]] double step_of(const Interval& interval, int substep) const;
  [[nodiscard]] bool is_implicit() const { return method_->diagonal != 0.0; }

  /// Writes the next x, and returns the cost, which is NaN if the stage cannot be taken.
  double advance(const Interval& interval, const double* z, double* next);
  /// Adds to the derivatives of the cost.
  void linearise(const std::array<Task, kBatch>& tasks, Index count);

 private:
  /// A Butcher tableau.
  struct Method {
    int stages;
    std::array<std::array<double, 3>, 4> below;
    double diagonal;
    std::array<double, 4> weights, times;
    double kept;  ///< the factor of x in the next state
  };
  static const Method kExplicit, kImplicit, kMap;

  /// The work of one stage of a batch. Columns are padded.
  struct Lane {
    Vector state;
    Matrix rates, gradients_of_rates;  // one for each stage of the method
  };

  [[nodiscard]] Moment moment(const Interval& interval, double before, double step, int i) const;
  [[nodiscard]] double share_before(int substep) const;
  void place_point(const Lane& lane, int i, double step, double* point) const;
  void finish_substep(Lane& lane, double step) const;
  void solve_implicit(double* point, double time, double step, double* rate);
  bool invert_implicit(Index lane, double step);
  void weigh_rates(const Task& task, Index lane, double share, double weight);
  void add_curvature(const Task& task, Index lane);
  void differentiate_stage(const Task& task, Index lane, int i, const Moment& at, double step);

  Index n_, m_, order_, stride_;
  StageFunction& rate_;
  StageCost& cost_;
  const Vector& scales_;
  const Method* method_;
  int substeps_ = 1;
  std::array<Lane, kBatch> lanes_;
  Matrix points_, newton_point_;  // columns (x, u, t)
  Matrix gradients_, work_;       // with a column for each of (x, u)
  Matrix weights_, inverse_;
  Vector base_, residual_, correction_;
  Inverter inverter_;
};

}  // namespace sdrekit
