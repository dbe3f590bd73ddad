#include "robot.hpp"

namespace sdrekit::testing {
namespace {

/// op(x₀) on the lanes base + s·offset.
Tape::Lanes wide_values(Op op, double base, double offset, const Tape::Lanes& s) {
  Graph graph;
  Tape tape(*graph.extract({graph.apply(op, graph.variable(Op::state))}, 1, 1), Tape::kWide);
  const Vector start = vector_of({base});
  tape.run(&start, vector_of({offset}), s);
  return tape.lanes(tape.outputs()[0]);
}

TEST(Graph, WideSinesAreThoseOfTheLibrary) {
  const Matrix draws = random_matrix(Tape::kWide, 300, 1);
  for (Index k = 0; k < draws.cols(); ++k) {
    const Tape::Lanes s = draws.col(k);
    const double offset = std::ldexp(1.0, static_cast<int>(k % 50) - 25);
    const double base = k % 3 == 0 ? 0.0 : std::acos(0.0) * static_cast<double>(k);
    const Tape::Lanes sines = wide_values(Op::sin, base, offset, s);
    const Tape::Lanes cosines = wide_values(Op::cos, base, offset, s);
    for (Index lane = 0; lane < Tape::kWide; ++lane) {
      const double x = base + offset * s[lane];
      EXPECT_NEAR(sines[lane], std::sin(x), 4 * kEpsilon * std::abs(std::sin(x))) << x;
      EXPECT_NEAR(cosines[lane], std::cos(x), 4 * kEpsilon * std::abs(std::cos(x))) << x;
    }
  }
  EXPECT_TRUE(std::isnan(wide_values(Op::sin, kInfinity, 1.0, Tape::Lanes::Ones())[0]));
}

TEST(Graph, EqualExpressionsAreOneNodeAndTheSizeIsCapped) {
  Graph graph(6);
  const NodeId x = graph.variable(Op::state), y = graph.variable(Op::state, 1);
  const NodeId sum = graph.apply(Op::add, x, y);
  EXPECT_EQ(graph.apply(Op::add, y, x), sum);
  EXPECT_EQ(graph.apply(Op::multiply, sum, Graph::kOne), sum);
  const NodeId sixth = graph.apply(Op::sin, sum);
  EXPECT_THROW(graph.apply(Op::sin, sixth), GraphSizeError);
}

TEST(Graph, DifferentiatesByAnyVariable) {
  Graph graph;
  const NodeId x = graph.variable(Op::state), u = graph.variable(Op::input),
               p = graph.variable(Op::parameter);
  const NodeId angle = graph.apply(Op::multiply, p, graph.variable(Op::time));
  const NodeId sine = graph.apply(Op::sin, angle), square = graph.apply(Op::multiply, u, u);
  const ExpressionPtr rate =
      graph.extract({graph.apply(Op::multiply, x, graph.apply(Op::add, sine, square))}, 1, 1);
  const Vector parameters = vector_of({3}), input = vector_of({5});
  Conditions conditions{0.5, &parameters};
  conditions.held_input = &input;
  for (const auto& [variable, slope] : {std::pair{Op::state, std::sin(1.5) + 25},
                                        {Op::input, 20.0},
                                        {Op::time, 6 * std::cos(1.5)},
                                        {Op::parameter, std::cos(1.5)}}) {
    Matrix value(1, 1);
    GraphMatrix("slope", jacobian_of(*rate, 1, variable))
        .evaluate({vector_of({2}), conditions}, value);
    EXPECT_NEAR(value(0, 0), slope, 1e-13);
  }
}

TEST(Graph, MeanJacobianHasItsClosedFormAcrossAKink) {
  const Plant plant = link_with_a_stop();
  Matrix a(2, 2);
  for (const double angle : {-2.5, 0.3, 2.0}) {
    plant.a->evaluate(vector_of({angle, 0.7}), a);
    const double rise = -9.81 * (std::cos(angle) - 1.0) - 50.0 * std::max(angle - 1.0, 0.0);
    EXPECT_LT(distance(a, Matrix{{0, 1}, {rise / angle, -0.7}}), 1e-10) << angle;
  }
}

TEST(Graph, JumpInASumGoesToBothStatesWithOrWithoutTheGraph) {
  const Plant plant = link_with_a_stop(0.1);
  const FunctionPtr numerical = mean_jacobian(plant.drift, nullptr);
  const double share = -0.2 / (0.3 + 0.7);
  const Matrix expected{{0, 1}, {-9.81 * (std::cos(0.3) - 1.0) / 0.3 + share, -0.7 + share}};
  Matrix a(2, 2);
  for (const FunctionPtr& form : {plant.a, numerical}) {
    form->evaluate(vector_of({0.3, 0.7}), a);
    EXPECT_LT(distance(a, expected), 1e-6);
  }
}

}  // namespace
}  // namespace sdrekit::testing
