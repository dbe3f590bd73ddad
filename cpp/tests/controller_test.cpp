#include "sdrekit/control/controller.hpp"

#include "support.hpp"

namespace sdrekit::testing {
namespace {

TEST(Controller, MatchesTheClosedFormInAnyOrder) {
  for (const Method method : {Method::newton_kleinman, Method::direct}) {
    ControllerSettings settings;
    settings.method = method;
    settings.tolerance = 1e-12;
    Controller controller(cubic_spring(), settings);
    for (const double x0 : {0.0, 0.1, 0.2, 9.0, -1.0, 0.3}) {
      ASSERT_EQ(controller.step(vector_of({x0, 1.0})).status, Status::ok);
      const Matrix p = cubic_spring_solution(x0);
      EXPECT_LE(distance(controller.p(), p), 1e-10 * p.norm());
      EXPECT_NEAR(controller.input()[0], -2.0 * (p(1, 0) * x0 + p(1, 1)), 1e-8 * p.norm());
    }
  }
}

TEST(Controller, CorrectedFeedbackUsesTheGradientOfTheValue) {
  const auto value = [](double x0, double x1) {
    const Matrix p = cubic_spring_solution(x0);
    return p(0, 0) * x0 * x0 + 2 * p(0, 1) * x0 * x1 + p(1, 1) * x1 * x1;
  };
  ControllerSettings settings;
  settings.corrected = true;
  Controller controller(cubic_spring(), settings);
  ASSERT_TRUE(controller.step(vector_of({0.7, -0.4})).has_result());
  const double slope = (value(0.7 + 1e-5, -0.4) - value(0.7 - 1e-5, -0.4)) / 2e-5;
  EXPECT_NEAR(controller.hjb()->gradient()[0], slope, 1e-6);
}

TEST(Controller, RefusesWhatDoesNotFit) {
  Plant plant = cubic_spring();
  EXPECT_THROW(Controller(plant).step(vector_of({1, 2, 3})), std::invalid_argument);
  EXPECT_THROW(Controller(plant).step(vector_of({1, kInfinity})), std::invalid_argument);
  plant.q = constant(identity(3));
  EXPECT_THROW(Controller{plant}, std::invalid_argument);
}

}  // namespace
}  // namespace sdrekit::testing
