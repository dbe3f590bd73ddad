// The means to derive one expression from another.
#pragma once

#include <array>

#include "sdrekit/graph/graph.hpp"

namespace sdrekit {

// What is derived from a Jacobian is a few times its size.
inline constexpr Index kMaxDerivedNodes = 10 * Graph::kMaxNodes;

/// A node with arithmetic, so that the rules read as formulas.
struct Formula {
  Graph& graph;
  NodeId id;

  [[nodiscard]] Formula number(double value) const { return {graph, graph.constant(value)}; }
  [[nodiscard]] Formula of(Op op) const { return {graph, graph.apply(op, id)}; }
  [[nodiscard]] Formula of(Op op, Formula b) const { return {graph, graph.apply(op, id, b.id)}; }
  [[nodiscard]] Formula select(Formula b, Formula c) const {
    return {graph, graph.apply(Op::select, id, b.id, c.id)};
  }
  [[nodiscard]] Formula inverse() const { return number(1.0).of(Op::divide, *this); }
  Formula operator-() const { return of(Op::negate); }
  Formula operator+(Formula b) const { return of(Op::add, b); }
  Formula operator-(Formula b) const { return of(Op::subtract, b); }
  Formula operator*(Formula b) const { return of(Op::multiply, b); }
};

/// The change of v = op(a, b, c), given those of its operands.
Formula change_of(Op op, const std::array<Formula, 3>& operands, Formula v,
                  const std::array<Formula, 3>& changes);

/// Whether its operation has a kink or a jump.
inline bool may_switch(const Node& node) {
  return (node.op >= Op::absolute && node.op <= Op::floor) ||
         (node.op >= Op::minimum && node.op <= Op::equal) || node.op == Op::remainder ||
         node.op == Op::arctan2;
}

/// A new graph that starts with the values of a source.
class Derivation {
 public:
  Derivation(const Expression& source, Index limit)
      : source_(source),
        graph_(limit),
        images_(graph_.include(source, {}, true)),
        results_(source.nodes.size()) {}

  Graph& graph() { return graph_; }
  Formula value(NodeId id) { return {graph_, images_[id]}; }
  Formula result(NodeId id) { return {graph_, results_[id]}; }

  Formula change(NodeId id, const std::array<NodeId, 3>& changes) {
    const Node& node = source_.nodes[id];
    return change_of(node.op, {value(node.a), value(node.b), value(node.c)}, value(id),
                     {{{graph_, changes[0]}, {graph_, changes[1]}, {graph_, changes[2]}}});
  }

  /// Gives each node the result `rule(id, node)`, in order, and returns those of the outputs.
  template <class Rule>
  std::vector<NodeId> sweep(Rule rule) {
    for (std::size_t id = 0; id < results_.size(); ++id) {
      results_[id] = rule(static_cast<NodeId>(id), source_.nodes[id]);
    }
    return outputs_among(source_, results_);
  }

  /// Forward mode. `seed(i)` is the change of the i-th variable of this kind.
  template <class Seed>
  std::vector<NodeId> differentiate(Seed seed, Op variable = Op::state) {
    return sweep([&](NodeId id, const Node& node) {
      if (node.op == variable) return seed(node.a);
      std::array<NodeId, 3> changes{};
      for (int k = 0; k < operand_count(node.op); ++k) changes[k] = results_[node.operand(k)];
      return changes == std::array<NodeId, 3>{} ? Graph::kZero : change(id, changes).id;
    });
  }

 private:
  const Expression& source_;
  Graph graph_;
  std::vector<NodeId> images_, results_;
};

}  // namespace sdrekit
