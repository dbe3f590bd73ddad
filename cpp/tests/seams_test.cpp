// A new equation, solver or kind of plant needs no change to the rest.
#include "sdrekit/control/simulation.hpp"
#include "sdrekit/riccati/sequence.hpp"
#include "support.hpp"

namespace sdrekit::testing {
namespace {

/// p = a²p/(1 + p) + 1, the discrete Riccati equation of x⁺ = ax + u, with the pole a/(1 + p).
class ScalarMapEquation final : public Equation {
 public:
  explicit ScalarMapEquation(const double& a) : a_(a), candidate_{scalar(0)} {}

  Candidate& candidate() override { return candidate_; }
  void forget() override {}
  Outcome solve_cold(Newton& newton, const Goal& goal) override {
    p() = a_ * a_ + 1;
    return {newton.refine(goal) == Newton::End::converged ? Status::ok : Status::no_convergence};
  }

  void evaluate() override {
    candidate_.residual = candidate_.defect_norm = std::abs(defect() / p());
  }
  bool evaluate_again() override { return false; }

  Loop factor() override {
    slope_ = 1 - pole() * pole();
    return slope_ > 0 ? Loop::stable : Loop::unstable;
  }
  void take_exact_step() override { take_kept_step(); }
  void take_kept_step() override {
    before_ = p();
    p() += defect() / slope_;
  }
  void undo_kept_step() override { p() = before_; }
  bool stabilise(Out /*scratch*/) override { return false; }

  bool proves_stability() override { return std::abs(pole()) < 1; }
  void renew_proof() override {}
  bool poles_are_reproducible() override { return false; }
  bool proves_existence() override { return true; }

  double bound_gain_error(double /*kept_step_move*/) override {
    return candidate_.defect_norm / (1 - pole() * pole());
  }
  void mark_gain() override { marked_ = p(); }
  [[nodiscard]] double gain_move_since_mark() const override {
    return std::abs(candidate_.p(0, 0) / marked_ - 1);
  }

 private:
  double& p() { return candidate_.p(0, 0); }
  double pole() { return a_ / (1 + p()); }
  double defect() { return a_ * pole() * p() + 1 - p(); }

  const double& a_;
  Candidate candidate_;
  double slope_ = 1, before_ = 0, marked_ = 0;
};

TEST(Seams, TheCascadeSolvesAnotherKindOfEquation) {
  double a = 0;
  ScalarMapEquation equation(a);
  Cascade cascade(equation, 1e-12);
  for (int step = 0; step < 50; ++step) {
    a = 1.5 + 0.01 * step;
    ASSERT_EQ(cascade.solve().status, Status::ok);
    EXPECT_NEAR(equation.candidate().p(0, 0), 0.5 * (a * a + std::sqrt(std::pow(a, 4) + 4)), 1e-10);
  }
  EXPECT_EQ(cascade.stats().cold_solves, 1);
  EXPECT_LT(cascade.stats().factorisations, 10);
}

/// For ẋ = ax + u with unit weights, from the closed form of the gain.
class ClosedFormSolver final : public Solver {
 public:
  explicit ClosedFormSolver(Plant plant) : plant_(std::move(plant)) {}

  Outcome solve(const Point& at) override {
    plant_.a->evaluate(at, a_);
    ++stats_.solves;
    return {};
  }
  void reset() override { stats_ = {}; }
  [[nodiscard]] const Stats& stats() const override { return stats_; }
  void control(VectorIn x, VectorOut u) override { u = -(a_[0] + std::hypot(a_[0], 1.0)) * x; }
  const Vector& state_sizes() override { return sizes_; }
  [[nodiscard]] double cost(VectorIn x, VectorIn u) const override {
    return x[0] * x[0] + u[0] * u[0];
  }
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const override {
    rate[0] += a_[0] * x[0] + u[0];
  }
  void copy_input_weights(VectorOut weights) const override { weights.setOnes(); }

 private:
  Plant plant_;
  Vector a_ = vector_of({0}), sizes_ = vector_of({1});
  Stats stats_;
};

/// A = parameter·t.
class RampMatrix final : public MatrixFunction {
 public:
  RampMatrix() : MatrixFunction("A(t)", 1, 1, {false, true, true}) {}

 private:
  void fill(const Point& at, Out value) override {
    value(0, 0) = (*at.conditions.parameters)[0] * at.conditions.time;
  }
};

Plant ramp_plant(double b) {
  return {std::make_shared<RampMatrix>(),
          constant(scalar(b)),
          constant(scalar(1)),
          constant(scalar(1)),
          nullptr,
          std::make_shared<Vector>(vector_of({-3}))};
}

/// The state at t = 1, from 1 at t = 0.
double final_state(Controller& controller, const World& world = {}) {
  Matrix x(1, 101), u(1, 101), cost(1, 101), none(0, 0);
  Simulation(controller, world)
      .run(vector_of({1}), Vector::LinSpaced(101, 0, 1), {x, u, cost, none, none, none, none});
  return x(0, 100);
}

TEST(Seams, ASolverNeedsNoP) {
  ControllerSettings settings;
  settings.lower = vector_of({-0.5});
  settings.upper = vector_of({0.5});
  const auto factory = [](const Plant& plant, const ControllerSettings& /*settings*/) {
    return std::make_unique<ClosedFormSolver>(plant);
  };
  Controller own(ramp_plant(1), settings, factory), dense(ramp_plant(1), settings);
  EXPECT_NEAR(final_state(own), final_state(dense), 1e-7);
  EXPECT_THROW(static_cast<void>(own.p()), std::invalid_argument);
}

TEST(Seams, APlantGetsTheTimeAndItsParameters) {
  Controller regulator(ramp_plant(1));
  World unforced;
  unforced.plant = ramp_plant(0);
  EXPECT_NEAR(final_state(regulator, unforced), std::exp(-1.5), 1e-8);

  ControllerSettings settings;
  settings.target = TargetSpec{constant(scalar(2)), scalar(1), {}, {}, {}};
  Controller holder(ramp_plant(1), settings);
  for (const double time : {0.5, 2.0}) {
    ASSERT_EQ(holder.step(vector_of({2}), time).status, Status::ok);
    EXPECT_NEAR(holder.input()[0], 6 * time, 1e-12);
  }
}

}  // namespace
}  // namespace sdrekit::testing
