#include "horizon_plant.hpp"

namespace sdrekit::testing {
namespace {

/// The next x and ξ, and below them the cost.
Vector take_stage(Stages& stages, Index k, const Vector& z) {
  Vector result = Vector::Zero(z.size()), margins(stages.constraints());
  result[stages.order()] = stages.advance(k, z.data(), result.data(), margins.data());
  return result.head(stages.order() + 1);
}

TEST(Horizon, DerivativesAreThoseOfTheIntegrator) {
  for (const double lag : {0.5, 0.02, 1e-6}) {
    TurningPendulum plant(lag);
    Regulator controller(plant.model, plant.options);
    controller.step(TurningPendulum::start(), 1.0);
    Stages& stages = controller.planner()->stages();
    const Matrix path = controller.planner()->path();
    EXPECT_EQ(stages.integrator().is_implicit(), lag < 1e-3);
    stages.linearise(path);
    const Index order = stages.order();
    for (const Index k : {Index{0}, Index{9}, stages.count()}) {
      for (Index j = 0; j < order + stages.inputs(); ++j) {
        const Vector change = 1e-5 * Vector::Unit(path.rows(), j);
        const Vector slope = (take_stage(stages, k, path.col(k) + change) -
                              take_stage(stages, k, path.col(k) - change)) /
                             2e-5;
        EXPECT_NEAR(stages.gradients()(j, k), slope[order], 1e-5) << lag << ' ' << k << ' ' << j;
        for (Index i = 0; i < order && k < stages.count(); ++i) {
          EXPECT_NEAR(stages.slopes()(j, k * order + i), slope[i], 1e-5) << lag << ' ' << k;
        }
      }
    }
  }
}

TEST(Horizon, APlanEndsAtTheTargetWithinItsConstraints) {
  TurningPendulum plant(0.05);
  Regulator controller(plant.model, plant.options);
  Vector x = TurningPendulum::start();
  for (int step = 0; step < 150; ++step) {
    controller.step(x, 0.1 * step);
    ASSERT_EQ(controller.planner()->status(), Planner::Status::converged) << step;
    ASSERT_LE(controller.input().cwiseAbs().maxCoeff(), 6.0);
    ASSERT_LE(controller.input().segment(1, 2).norm(), 1.0 + 1e-4);
    x = controller.planner()->path().col(1).head(x.size());
  }
  EXPECT_LT(controller.error().head(x.size()).norm(), 0.1);
}

}  // namespace
}  // namespace sdrekit::testing
