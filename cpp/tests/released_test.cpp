// The supported C++ interface, used as a released program may use it. Add to it; change nothing.
#include <gtest/gtest.h>

#include <cmath>
#include <memory>
#include <sdrekit/control/controller.hpp>
#include <string>
#include <utility>
#include <vector>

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

sk::FunctionPtr number(double value) {
  return std::make_shared<sk::ConstantMatrix>("a number", sk::Matrix::Constant(1, 1, value));
}

TEST(SecondRelease, EveryFieldKeepsItsPlace) {
  const sk::FunctionPtr one = number(1.0);
  const auto parameters = std::make_shared<const sk::Vector>(sk::Vector::Ones(1));
  const auto names = std::make_shared<const std::vector<std::string>>(1, "angle");
  const sk::Plant plant{number(0.0), one,   one,   one,   nullptr, parameters, nullptr,
                        nullptr,     names, names, false, nullptr, nullptr,    0.0,
                        false,       0,     false, one,   2.0};
  EXPECT_TRUE(!plant.drift && plant.parameters == parameters && !plant.schedule && !plant.about &&
              plant.state_names == plant.input_names && !plant.is_sparse && !plant.mass &&
              !plant.outputs && plant.sample_time == 0.0 && !plant.is_map &&
              plant.summed_states == 0 && !plant.is_dual && plant.h == one && plant.gamma == 2.0 &&
              !plant.is_discrete() && !plant.is_sampled());
  EXPECT_EQ(plant.conditions(0.5).time, 0.5);

  const sk::ControllerSettings settings{
      sk::Method::newton_kleinman, 1e-10, false, 0, {}, {}, {}, {}, true, 1e9, {}, {}, 2, 1e-3};
  EXPECT_TRUE(settings.holds_on_failure && settings.memory_limit == 1e9 &&
              settings.fixed_state.size() + settings.fixed_input.size() == 0 &&
              settings.threads == 2 && settings.residual_tolerance == 1e-3);
  sk::Controller controller(plant, settings);
  const sk::Vector x{{3.0}};
  const auto [status, eigenvalue, partner, gain_error, least_gamma, time, is_dual] =
      controller.step(x);
  EXPECT_TRUE(status == sk::Status::ok && eigenvalue == partner && gain_error == least_gamma &&
              time == sk::Time::continuous && !is_dual);
  EXPECT_NEAR(controller.solution().p(0, 0), 1.0 / std::sqrt(0.75), 1e-9);
  EXPECT_EQ(controller.frozen().coefficients().states(), 1);
  EXPECT_TRUE(!controller.is_holding() && controller.held_steps() == 0 &&
              !controller.is_inexact() && controller.hjb() == nullptr &&
              controller.target() == nullptr &&
              controller.target_state().size() + controller.feed_forward().size() == 0 &&
              controller.solver().p() != nullptr && controller.memory().has_gain &&
              controller.error() == x && controller.least_input().isZero());

  sk::Plant hopeless = plant;
  hopeless.gamma = 0.5;
  const sk::Outcome outcome = sk::Controller(hopeless).step(x);
  EXPECT_EQ(outcome.status, sk::Status::gamma_too_small);
  EXPECT_NEAR(outcome.least_gamma, 1.0, 1e-3);
}

TEST(SecondRelease, TargetsAndSamplesKeepTheirMeaning) {
  const sk::FunctionPtr one = number(1.0);
  sk::Plant plant{number(-0.75), one, one, one};
  plant.is_sparse = true;
  sk::ControllerSettings settings;
  settings.method = sk::Method::matrix_free;
  settings.fixed_state = sk::Vector{{4.0}};
  settings.fixed_input = sk::Vector{{3.0}};
  sk::Controller fixed(plant, settings);
  EXPECT_EQ(fixed.target_state()[0] + fixed.feed_forward()[0], 7.0);
  EXPECT_EQ(fixed.step(sk::Vector{{6.0}}).status, sk::Status::checked);
  EXPECT_NEAR(fixed.input()[0], 3.0 - 0.5 * 2.0, 1e-6);

  plant.is_sparse = false;
  plant.sample_time = 0.1;
  settings = {};
  settings.target = sk::TargetSpec{number(4.0), sk::Matrix::Ones(1, 1), {}, {}, {}};
  sk::Controller first(plant, settings);
  sk::Controller sampled(std::move(first));
  ASSERT_EQ(sampled.step(sk::Vector{{6.0}}).status, sk::Status::ok);
  EXPECT_NEAR(sampled.target()->feed_forward()[0], 3.0, 1e-12);
  EXPECT_NEAR(sampled.running_cost(), 4.0 + std::pow(sampled.input()[0] - 3.0, 2), 1e-12);
  sk::Vector error(1);
  sampled.measure(sk::Vector{{5.0}}, 0.0, error);
  EXPECT_EQ(error[0], 1.0);
}

TEST(SecondRelease, StatusesKeepTheirNamesAndNumbers) {
  using S = sk::Status;
  std::string names;
  for (const S status : {S::held, S::checked, S::out_of_reach, S::near_axis, S::no_low_rank,
                         S::gamma_too_small, S::too_many_steps}) {
    names += std::to_string(static_cast<int>(status)) + sk::reason_of({status}) +
             (sk::Outcome{status}.has_result() ? " " : "! ");
  }
  EXPECT_EQ(names,
            "13held 14checked 15out-of-reach! 16near-axis! 17no-low-rank! 18gamma-too-small! "
            "19integrator! ");
}

}  // namespace
