// A plant for a horizon, which has a little of everything.
#pragma once

#include "sdrekit/control/regulator.hpp"
#include "sdrekit/graph/derivation.hpp"
#include "sdrekit/plant/graph_matrix.hpp"
#include "support.hpp"

namespace sdrekit::testing {

/// x is an angle, its rate, a torque that lags the first input, and a quaternion that the other
/// three inputs turn. The SDRE has the linearisation, and the stages the graphs.
struct TurningPendulum {
  static constexpr Index kStates = 7, kInputs = 4;

  explicit TurningPendulum(double lag, int budget = 0) {
    Graph graph;
    const auto z = [&](NodeId i) { return Formula{graph, graph.variable(Op::state, i)}; };
    const auto number = [&](double value) { return z(0).number(value); };
    const Formula time{graph, graph.variable(Op::time)}, half = number(0.5);
    const auto function = [&](const char* name, const std::vector<Formula>& entries, Index rows) {
      std::vector<NodeId> outputs;
      outputs.reserve(entries.size());
      for (const Formula& entry : entries) outputs.push_back(entry.id);
      const Index cols = static_cast<Index>(entries.size()) / rows;
      return std::make_shared<GraphMatrix>(name, graph.extract(outputs, rows, cols));
    };
    HorizonOptions& horizon = options.horizon.emplace();
    horizon.max_iterations = budget;
    horizon.stages = {20, 0.1};
    horizon.stages.rate = function(
        "f",
        {z(1),
         number(9.81) * z(0).of(Op::sin) + z(2) * (number(1) + number(0.1) * time.of(Op::sin)),
         (z(7) - z(2)) * number(1 / lag), -half * (z(4) * z(8) + z(5) * z(9) + z(6) * z(10)),
         half * (z(3) * z(8) + z(5) * z(10) - z(6) * z(9)),
         half * (z(3) * z(9) + z(6) * z(8) - z(4) * z(10)),
         half * (z(3) * z(10) + z(4) * z(9) - z(5) * z(8))},
        kStates);
    horizon.stages.constraints =
        function("g", {number(30) - z(1) * z(1), number(1) - z(8) * z(8) - z(9) * z(9)}, 2);
    std::vector<Formula> weight;
    weight.reserve(kStates * kStates);
    for (Index k = 0; k < kStates * kStates; ++k) {
      weight.push_back(k == 8 ? number(1) + z(2) * z(2) * number(0.01) : number(k % 8 == 0));
    }
    horizon.stages.q = function("Q", weight, kStates);

    Matrix a = Matrix::Zero(kStates, kStates), b = Matrix::Zero(kStates, kInputs);
    a.topLeftCorner(3, 3) = Matrix{{0, 1, 0}, {9.81, 0, 1}, {0, 0, -1 / lag}};
    b(2, 0) = 1 / lag;
    b.bottomRightCorner(3, 3) = 0.5 * identity(3);
    model = {constant(a), constant(b), constant(identity(kStates)), constant(identity(kInputs))};
    model.drift = std::make_shared<CallableMatrix>("f", kStates, 1, [a](VectorIn x, Out rate) {
      rate = a.lazyProduct(x);
      rate(1, 0) = 9.81 * std::sin(x[0]) + x[2];
    });
    model.quaternions = {{3}};
    options.target.reference = constant(Vector::Unit(kStates, 3));
    options.target.angles = {0};
    options.target.integrated = Vector::Unit(kStates, 0).transpose();
    options.target.integral_weight = scalar(0.1);
    options.upper = Vector::Constant(kInputs, 6.0);
    options.lower = -options.upper;
    options.solver.max_iterations = 30;
  }

  static Vector start() { return Vector{{2.5, 0.3, 1.0, 0.5, 0.5, -0.5, 0.5}}; }

  Model model;
  RegulatorOptions options;
};

}  // namespace sdrekit::testing
