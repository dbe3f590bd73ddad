// A new equation, solver, transform, policy or kind of plant needs no change to the rest.
#include "sdrekit/riccati/dense/sequence.hpp"
#include "sdrekit/simulation/simulation.hpp"
#include "support.hpp"

namespace sdrekit::testing {
namespace {

/// p = a²p/(1 + p) + 1, the discrete Riccati equation of x⁺ = ax + u, with the pole a/(1 + p).
class ScalarMapEquation final : public Equation {
 public:
  explicit ScalarMapEquation(const double& a) : a_(a), candidate_{scalar(0)} {}

  Candidate& candidate() override { return candidate_; }
  void forget() override {}
  Result solve_cold(Newton& newton, const Goal& goal) override {
    p() = a_ * a_ + 1;
    return newton.refine(goal) == Newton::End::converged ? Failure::none : Failure::no_convergence;
  }

  void evaluate() override {
    candidate_.residual = candidate_.defect_norm = std::abs(defect() / p());
  }
  bool evaluate_again() override { return false; }

  Loop factor() override {
    slope_ = 1 - pole() * pole();
    return slope_ > 0 ? Loop::stable : Loop::unstable;
  }
  void take_newton_step() override { take_chord_step(); }
  void take_chord_step() override {
    before_ = p();
    p() += defect() / slope_;
  }
  void undo_chord_step() override { p() = before_; }
  bool stabilise(Out /*scratch*/) override { return false; }

  bool proves_stability() override { return std::abs(pole()) < 1; }
  void renew_proof() override {}
  bool poles_are_reproducible() override { return false; }
  bool proves_existence() override { return true; }

  double bound_gain_error(double /*chord_step_move*/) override {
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
    ASSERT_TRUE(cascade.solve().is_clean());
    EXPECT_NEAR(equation.candidate().p(0, 0), 0.5 * (a * a + std::sqrt(std::pow(a, 4) + 4)), 1e-10);
  }
  EXPECT_EQ(cascade.stats().cold_solves, 1);
  EXPECT_LT(cascade.stats().factorisations, 10);
}

/// For ẋ = ax + u with unit weights, from the closed form of the gain.
class ClosedFormSolver final : public Solver {
 public:
  explicit ClosedFormSolver(LqProblem problem) : problem_(std::move(problem)) {}

  Result solve(const Point& at) override {
    problem_.a->evaluate(at, a_);
    ++stats_.solves;
    return {};
  }
  void reset() override { stats_ = {}; }
  Stats& stats() override { return stats_; }
  void control(VectorIn x, VectorOut u) override { u = -(a_[0] + std::hypot(a_[0], 1.0)) * x; }
  const Vector& state_scales() override { return scales_; }
  [[nodiscard]] double cost(VectorIn x, VectorIn u) const override {
    return x[0] * x[0] + u[0] * u[0];
  }
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const override {
    rate[0] += a_[0] * x[0] + u[0];
  }
  void copy_input_weights(VectorOut weights) const override { weights.setOnes(); }

 private:
  LqProblem problem_;
  Vector a_ = vector_of({0}), scales_ = vector_of({1});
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
double final_state(Regulator& controller, const World& world = {}) {
  Matrix x(1, 101), u(1, 101), cost(1, 101), none(0, 0);
  Simulation(controller, world)
      .run(vector_of({1}), Vector::LinSpaced(101, 0, 1), {x, u, cost, none, none, none, none});
  return x(0, 100);
}

TEST(Seams, ASolverNeedsNoP) {
  const RegulatorOptions options{{}, {}, vector_of({-0.5}), vector_of({0.5})};
  const auto factory = [](const LqProblem& problem, const SolverOptions& /*options*/) {
    return std::make_unique<ClosedFormSolver>(problem);
  };
  Regulator own(ramp_plant(1).model(), options, factory), dense(ramp_plant(1).model(), options);
  EXPECT_NEAR(final_state(own), final_state(dense), 1e-7);
  EXPECT_THROW(static_cast<void>(own.p()), std::invalid_argument);
}

/// The problem whose loop decays at least at this rate, with A + rate·I.
LqProblem with_decay(LqProblem problem, double rate) {
  problem.a =
      std::make_shared<PerturbedMatrix>(problem.a, constant(identity(problem.states())), rate);
  return problem;
}

/// Twice the input of the inner policy, which the gain margin of an LQ loop allows.
class DoubledPolicy final : public Policy {
 public:
  using Policy::Policy;
  Result control(VectorIn z, VectorOut v) override {
    const Result result = Policy::control(z, v);
    v *= 2.0;
    return result;
  }
};

TEST(Seams, ATransformAndAPolicyJoinTheOthers) {
  const FunctionPtr one = constant(scalar(1));
  const LqProblem problem = with_disturbance(with_decay({one, one, one, one}, 2.0), one, 2.0);
  const auto solver = make_solver(problem, {});
  DoubledPolicy policy(sdre_policy(*solver));
  Vector z = vector_of({1}), v(1);
  ASSERT_TRUE(policy.update(z).is_clean() && !policy.control(z, v).failed());
  // 6p − (1 − 1/4)p² + 1 = 0
  EXPECT_NEAR(v[0], -2.0 * (3.0 + std::sqrt(9.75)) / 0.75, 1e-7);
}

TEST(Seams, APlantGetsTheTimeAndItsParameters) {
  Controller regulator(ramp_plant(1));
  World unforced;
  unforced.plant = ramp_plant(0).model();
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
