// The supported C++ interface, used as a released program may use it. Add to it; change nothing.
#include <gtest/gtest.h>

#include <cmath>
#include <memory>
#include <sdrekit/control/controller.hpp>
#include <string>

namespace {

namespace sk = sdrekit;

TEST(Released, ProgramStillCompilesAndRuns) {
  const auto one = std::make_shared<sk::ConstantMatrix>("one", sk::Matrix::Identity(1, 1));
  const auto a = std::make_shared<sk::CallableMatrix>(
      "A(x)", 1, 1, [](sk::VectorIn x, sk::Out value) { value(0, 0) = x[0]; });
  const sk::Plant plant{a, one, one, one};
  const sk::Vector x{{0.75}}, limit{{9.0}};
  sk::Matrix value(a->rows(), a->cols());
  a->evaluate(x, value);
  a->derivative(2.0 * x, 0, value);
  EXPECT_NEAR(value(0, 0), 1.0, 1e-9);
  EXPECT_TRUE(one->is_constant() && a->name() == "A(x)");
  EXPECT_EQ(plant.checked().states() + plant.inputs(), 2);

  sk::ControllerSettings settings{sk::Method::direct, 1e-10, false, 0, {}, -limit, limit, {}};
  EXPECT_TRUE(settings.method != sk::Method::newton_kleinman &&
              settings.method != sk::Method::offline_online && settings.tolerance == 1e-10 &&
              !settings.corrected && settings.max_iterations == 0 && !settings.cold_start &&
              settings.lower[0] < settings.upper[0] && !settings.target);
  sk::Controller controller(plant, settings);
  const sk::Outcome outcome = controller.step(x, 0.0);
  EXPECT_TRUE(outcome.has_result() && controller.has_result());
  EXPECT_EQ(outcome.eigenvalue + outcome.partner, 0.0);
  EXPECT_EQ(sk::describe(outcome), "solved");
  EXPECT_NEAR(controller.p()(0, 0), 2.0, 1e-9);
  EXPECT_NEAR(controller.gain()(0, 0), 2.0, 1e-9);
  EXPECT_NEAR(controller.input()[0] + controller.excess()[0], -1.5, 1e-9);
  EXPECT_NEAR(controller.running_cost(), 0.75 * 0.75 + 1.5 * 1.5, 1e-8);
  EXPECT_EQ(controller.evaluate(x, 0.0, controller.integral_rate()).status, sk::Status::ok);
  EXPECT_EQ(controller.integrators() + controller.memory().integral.size(), 0);
  EXPECT_EQ(controller.plant().a, a);

  const auto [solves, iterations, factorisations, restarts, cold_solves, inexact, uncertified] =
      sk::Stats(controller.stats());
  EXPECT_EQ(solves + cold_solves, 4);
  EXPECT_GE(iterations + factorisations, restarts + inexact + uncertified);
  controller.reset();
  EXPECT_EQ(controller.stats().solves, 0);
}

TEST(Released, StatusesKeepTheirNames) {
  using S = sk::Status;
  std::string names;
  for (const S status :
       {S::ok, S::inexact, S::marginal, S::budget_certified, S::uncertified, S::not_stabilisable,
        S::unweighted_mode, S::imaginary_hamiltonian, S::singular_r, S::indefinite_r, S::singular_e,
        S::singular_lyapunov, S::no_convergence}) {
    names += std::string(sk::name_of(status)) + (sk::Outcome{status}.has_result() ? " " : "! ");
  }
  EXPECT_EQ(names,
            "ok inexact marginal budget-certified uncertified not-stabilisable! unweighted-mode! "
            "imaginary-hamiltonian! singular-R! indefinite-R! singular-E! singular-lyapunov! "
            "no-convergence! ");
}

}  // namespace
