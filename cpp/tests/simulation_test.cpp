#include "sdrekit/simulation/simulation.hpp"

#include "support.hpp"

namespace sdrekit::testing {
namespace {

/// The ending and the last recorded state of a run over [0, 1].
std::pair<Ending, double> run_scalar(const Plant& plant, const World& world, Index steps) {
  Controller controller(plant);
  Matrix x(1, steps + 1), u(1, steps + 1), cost(1, steps + 1), none(0, 0);
  const Ending ending = Simulation(controller, world)
                            .run(vector_of({1}), Vector::LinSpaced(steps + 1, 0.0, 1.0),
                                 {x, u, cost, none, none, none, none});
  return {ending, ending.recorded > 0 ? x(0, ending.recorded - 1) : 0.0};
}

Plant scalar_plant(double a, double b) {
  return {constant(scalar(a)), constant(scalar(b)), constant(scalar(1)), constant(scalar(1))};
}

TEST(Simulation, IntegratorsShowTheirOrders) {
  const auto order = [](const World& world) {
    const auto error = [&](Index steps) {
      return run_scalar(scalar_plant(-1, 0), world, steps).second - std::exp(-1.0);
    };
    return std::log2(error(20) / error(40));
  };
  World world;
  EXPECT_NEAR(order(world), 4.0, 0.05);
  world.stiff = std::make_shared<Sparse>(scalar(-1).sparseView());
  EXPECT_NEAR(order(world), 1.0, 0.05);
}

TEST(Simulation, EndsAtABlowUp) {
  World world;
  world.plant = scalar_plant(50, 1).model();
  const Ending ending = run_scalar(scalar_plant(0, 1), world, 100).first;
  EXPECT_EQ(ending.kind, Ending::Kind::diverged);
  EXPECT_LT(ending.recorded, 60);
}

TEST(Simulation, EndsWithTheCauseOfAFailure) {
  const Ending ending = run_scalar(scalar_plant(1, 0), {}, 10).first;
  EXPECT_EQ(ending.kind, Ending::Kind::failed);
  EXPECT_EQ(ending.result.failure, Failure::not_stabilisable);
}

}  // namespace
}  // namespace sdrekit::testing
