// A matrix of formulas, as a graph in which equal subexpressions are one node.
#pragma once

#include <memory>
#include <stdexcept>
#include <vector>

#include "sdrekit/graph/operations.hpp"
#include "sdrekit/types.hpp"

namespace sdrekit {

using NodeId = std::int32_t;

/// Operands come before the node. A variable has its index in `a`.
struct Node {
  Op op = Op::constant;
  NodeId a = 0, b = 0, c = 0;
  double value = 0.0;

  [[nodiscard]] NodeId operand(int k) const { return k == 0 ? a : (k == 1 ? b : c); }
};

class GraphSizeError : public std::length_error {
 public:
  using std::length_error::length_error;
};

/// The nodes that some outputs need. It never changes, so threads may share it.
struct Expression {
  std::vector<Node> nodes;
  std::vector<NodeId> outputs;  ///< column by column
  Index rows = 0, cols = 0;

  /// One more than the highest index of a kind of variable.
  [[nodiscard]] Index count(Op variable) const;
};
using ExpressionPtr = std::shared_ptr<const Expression>;

/// Builds nodes. It folds constants, zeros, ones and signs, and never regroups a sum or a product.
class Graph {
 public:
  static constexpr NodeId kZero = 0, kOne = 1;
  /// Of a function together with its Jacobian.
  static constexpr Index kMaxNodes = 1'000'000;

  /// Past the limit, a new node throws GraphSizeError.
  explicit Graph(Index limit = kMaxNodes);

  NodeId constant(double value);
  NodeId variable(Op kind, NodeId index = 0);
  NodeId apply(Op op, NodeId a, NodeId b = kZero, NodeId c = kZero);

  /// Copies another expression, and returns the image of each of its nodes. `states` and `inputs`,
  /// unless empty, replace its own. With `values_only`, `along` is resolved to its value.
  std::vector<NodeId> include(const Expression& source, const std::vector<NodeId>& states = {},
                              bool values_only = false, const std::vector<NodeId>& inputs = {});

  [[nodiscard]] const Node& node(NodeId id) const { return nodes_[id]; }
  [[nodiscard]] NodeId size() const { return static_cast<NodeId>(nodes_.size()); }
  [[nodiscard]] ExpressionPtr extract(std::vector<NodeId> outputs, Index rows, Index cols) const;

 private:
  static constexpr NodeId kNone = -1;

  /// The place in `known_` that holds the node, or the free one that would.
  [[nodiscard]] std::size_t place_of(const Node& node) const;
  NodeId intern(const Node& node);
  NodeId simplify(Op op, NodeId a, NodeId b, NodeId c);
  NodeId simplify_sum(bool subtracts, NodeId a, NodeId b);
  NodeId simplify_product(Op op, NodeId a, NodeId b);
  NodeId simplify_power(NodeId base, double exponent);
  [[nodiscard]] bool is_constant(NodeId id) const { return nodes_[id].op == Op::constant; }
  [[nodiscard]] bool is_negation(NodeId id) const { return nodes_[id].op == Op::negate; }

  std::vector<Node> nodes_;
  std::vector<NodeId> known_;  // a hash table with linear probing, at most half full
  Index limit_;
};

/// The images of an expression's outputs, given those of its nodes.
std::vector<NodeId> outputs_among(const Expression& source, const std::vector<NodeId>& images);

}  // namespace sdrekit
