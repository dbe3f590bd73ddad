// A plant that is an expression graph.
#pragma once

#include "sdrekit/graph/calculus.hpp"
#include "sdrekit/plant/mean_jacobian.hpp"
#include "support.hpp"

namespace sdrekit::testing {

/// θ̈ = −9.81 cos θ − 50 max(θ − 1, 0) − θ̇|θ̇| − friction·sign(θ + θ̇ − 0.45) + u.
inline Plant link_with_a_stop(double friction = 0.0) {
  Graph graph;
  const NodeId angle = graph.variable(Op::state), rate = graph.variable(Op::state, 1);
  const NodeId beyond = graph.apply(Op::subtract, angle, Graph::kOne);
  const NodeId slip =
      graph.apply(Op::subtract, graph.apply(Op::add, angle, rate), graph.constant(0.45));
  NodeId torque = Graph::kZero;
  for (const auto& [factor, term] :
       {std::pair{graph.constant(9.81), graph.apply(Op::cos, angle)},
        {graph.constant(50.0), graph.apply(Op::maximum, beyond, Graph::kZero)},
        {graph.constant(friction), graph.apply(Op::sign, slip)},
        {rate, graph.apply(Op::absolute, rate)}}) {
    torque = graph.apply(Op::subtract, torque, graph.apply(Op::multiply, factor, term));
  }
  const ExpressionPtr rates = graph.extract({rate, torque}, 2, 1);
  const auto drift = std::make_shared<GraphMatrix>("f(x)", rates);
  Plant plant{graph_mean_jacobian(drift, jacobian_of(*rates, 2)), constant(Matrix{{0}, {1}}),
              constant(identity(2)), constant(scalar(1)), drift};
  plant.about = plant.a;
  return plant;
}

}  // namespace sdrekit::testing
