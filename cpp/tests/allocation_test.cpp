// The linker sends every malloc of the core here, and operator new is replaced to use it.
#include <cstdlib>
#include <new>

#include "horizon_plant.hpp"
#include "robot.hpp"
#include "sdrekit/control/controller.hpp"
#include "sdrekit/control/estimator.hpp"

namespace {
// Volatile, since the compiler may assume that malloc changes nothing else.
volatile std::size_t allocations = 0;
}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier): the linker's convention
extern "C" {
void* __real_malloc(std::size_t size);
void* __real_calloc(std::size_t count, std::size_t size);
void* __real_realloc(void* block, std::size_t size);

void* __wrap_malloc(std::size_t size) {
  allocations = allocations + 1;
  return __real_malloc(size);
}
void* __wrap_calloc(std::size_t count, std::size_t size) {
  allocations = allocations + 1;
  return __real_calloc(count, size);
}
void* __wrap_realloc(void* block, std::size_t size) {
  allocations = allocations + 1;
  return __real_realloc(block, size);
}
}
// NOLINTEND(bugprone-reserved-identifier)

void* operator new(std::size_t size) {
  if (void* block = std::malloc(size)) return block;
  throw std::bad_alloc();
}
void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  return std::malloc(size);
}
void operator delete(void* block) noexcept { std::free(block); }
void operator delete(void* block, std::size_t /*size*/) noexcept { std::free(block); }

namespace sdrekit::testing {
namespace {

/// All four matrices depend on the state.
Plant varying_plant(Index n, Index m) {
  const auto varying = [](const Matrix& base, double strength) -> FunctionPtr {
    return std::make_shared<CallableMatrix>("M(x)", base.rows(), base.cols(),
                                            [base, strength](VectorIn x, Out value) {
                                              value = base;
                                              value(0, 0) += strength * x[0] * x[0];
                                            });
  };
  return {varying(stable_matrix(n, 1) + 2.0 * identity(n), 2.0),
          varying(random_matrix(n, m, 2), 0.1), varying(identity(n), 1.0),
          varying(identity(m), 0.1)};
}

/// The allocations of the steps after the first, along a path with a jump in it.
std::size_t count_after_warm_up(Controller& controller, double jump = 1.5) {
  Vector x = Vector::Constant(controller.plant().states(), 0.1);
  const std::size_t at_start = allocations;
  controller.step(x, 0.0);
  const std::size_t warmed_up = allocations;
  EXPECT_GT(warmed_up, at_start) << "the counter must see the cold solve";
  int results = 0;
  for (int step = 1; step <= 60; ++step) {
    x[0] = 0.01 * step + (step > 40 ? jump : 0.0);
    results += controller.step(x, 0.01 * step).has_result() ? 1 : 0;
  }
  const std::size_t count = allocations - warmed_up;
  EXPECT_EQ(results, 60);
  return count;
}

TEST(Allocation, NoneInAWarmStep) {
  for (const Index n : {2, 4, 12, 40}) {
    Controller controller(varying_plant(n, n / 2));
    EXPECT_EQ(count_after_warm_up(controller), 0U) << n << " states";
    EXPECT_GT(controller.stats().factorisations, 1);
  }
}

TEST(Allocation, NoneWithABudgetOrTheCorrectedFeedback) {
  ControllerSettings settings;
  settings.max_iterations = 1;
  Controller budgeted(varying_plant(6, 2), settings);
  EXPECT_EQ(count_after_warm_up(budgeted), 0U);
  settings = {};
  settings.corrected = true;
  Controller corrected(varying_plant(6, 2), settings);
  EXPECT_EQ(count_after_warm_up(corrected), 0U);
}

TEST(Allocation, NoneInAPlanWithABudget) {
  for (const auto& [lag, budget] : {std::pair{0.1, 2}, {0.1, 100}, {1e-6, 5}}) {
    TurningPendulum plant(lag, budget);
    Regulator controller(plant.model, plant.options);
    Vector x = TurningPendulum::start();
    controller.step(x, 0.0);
    const std::size_t warmed_up = allocations;
    // It goes through a jump to an infeasible state, and a gap after which it plans afresh.
    for (int step = 1; step <= 30; ++step) {
      x = controller.planner()->path().col(1).head(x.size());
      if (step == 10) x[1] = 9.0;
      controller.step(x, 0.1 * step + (step > 20 ? 5.0 : 0.0));
    }
    EXPECT_EQ(allocations - warmed_up, 0U) << lag << ' ' << budget;
    EXPECT_GT(controller.stats().uncertified, 0);
    EXPECT_EQ(controller.stats().cold_solves, 2);
  }
}

TEST(Allocation, NoneInDiscreteTimeOrWithAttenuation) {
  for (const Index n : {2, 12}) {
    std::vector<Plant> plants(4, varying_plant(n, n / 2));
    plants[0].sample_time = plants[1].sample_time = plants[3].sample_time = 0.01;
    plants[1].is_map = true;
    plants[2].h = plants[3].h = constant(identity(n));
    plants[2].gamma = plants[3].gamma = 100.0;
    for (const Plant& plant : plants) {
      Controller controller(plant);
      // With an indefinite G, a warm start that has become unstable needs a cold solve.
      EXPECT_EQ(count_after_warm_up(controller, plant.h ? 0.0 : 1.5), 0U) << n << " states";
    }
  }
}

TEST(Allocation, NoneInAnObserver) {
  std::vector<Plant> plants(3, varying_plant(4, 2));
  plants[0].sample_time = plants[1].sample_time = 0.01;
  plants[1].is_map = true;
  for (const Plant& plant : plants) {
    const Sensors sensors{constant(identity(4).topRows(2)), plant.q, plant.r};
    Estimator estimator(plant.model(), sensors, Vector::Zero(4));
    Vector y = Vector::Zero(2);
    estimator.step(y, y, 0.0);
    const std::size_t warmed_up = allocations;
    for (int step = 1; step <= 60; ++step) {
      y[0] = 0.01 * step;
      ASSERT_TRUE(estimator.step(y, y, 0.01 * step).is_clean());
    }
    EXPECT_EQ(allocations, warmed_up);
    EXPECT_GT(estimator.stats().iterations, 5);
  }
}

TEST(Allocation, NoneWithLimitsAMovingReferenceAndIntegralAction) {
  ControllerSettings settings;
  settings.lower = vector_of({-0.1});
  settings.upper = vector_of({0.1});
  const auto ramp = std::make_shared<CallableMatrix>(
      "r(t)", 1, 1, [](VectorIn t, Out value) { value(0, 0) = 0.1 + t[0]; });
  settings.target = TargetSpec{ramp, Matrix{{1}, {0}}, Matrix{{0}, {1}}, Matrix{{1, 0}}, scalar(1)};
  Controller controller(cubic_spring(), settings);
  EXPECT_EQ(count_after_warm_up(controller), 0U);
}

TEST(Allocation, NoneForAGraphOnATrajectoryThroughItsKinks) {
  Graph graph;
  const NodeId time = graph.variable(Op::state);
  const NodeId rate = graph.apply(Op::add, time, time);
  const auto path = std::make_shared<GraphMatrix>(
      "trajectory(t)", graph.extract({graph.apply(Op::multiply, time, time), rate}, 2, 1));
  for (const Index integrators : {0, 1}) {
    ControllerSettings settings;
    settings.holds_on_failure = true;
    settings.target =
        TargetSpec{path, identity(2), {}, identity(2).topRows(integrators), identity(integrators)};
    settings.target->is_trajectory = true;
    settings.target->angles = {0};
    Controller controller(link_with_a_stop(0.1), settings);
    EXPECT_EQ(count_after_warm_up(controller), 0U) << integrators << " integrators";
  }
}

}  // namespace
}  // namespace sdrekit::testing
