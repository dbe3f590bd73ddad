#include "sdrekit/graph/graph.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <string>
#include <utility>

namespace sdrekit {
namespace {

// A whole power up to this is a few products.
constexpr double kLargestUnrolledPower = 64.0;
// Of the table of known nodes. It is a power of two.
constexpr std::size_t kFirstPlaces = 256;

std::uint64_t bits_of(double value) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

std::size_t hash_of(const Node& node) {
  std::uint64_t mixed = bits_of(node.value);
  for (const NodeId part : {static_cast<NodeId>(node.op), node.a, node.b, node.c}) {
    mixed = ((mixed ^ (mixed >> 32U)) + static_cast<std::uint64_t>(part)) * 0x9e3779b97f4a7c15U;
  }
  return static_cast<std::size_t>(mixed >> 32U);
}

bool are_equal(const Node& first, const Node& second) {
  return first.op == second.op && first.a == second.a && first.b == second.b &&
         first.c == second.c && bits_of(first.value) == bits_of(second.value);
}

bool commutes(Op op) {
  return op == Op::add || op == Op::multiply || op == Op::chain || op == Op::equal;
}

}  // namespace

double sinc_derivative(double x, int order) {
  if (!(std::abs(x) < 1.0)) {
    // x·s⁽ᵏ⁾ + k·s⁽ᵏ⁻¹⁾ = sin⁽ᵏ⁾
    double result = 0.0;
    for (int k = 0; k <= order; ++k) {
      const double wave = k % 2 == 0 ? std::sin(x) : std::cos(x);
      result = ((k % 4 < 2 ? wave : -wave) - k * result) / x;
    }
    return result;
  }
  // Σ (−1)ʲ x^(2j − k) / ((2j + 1)·(2j − k)!)
  const int first = (order + 1) / 2;
  double term = (first % 2 == 0 ? 1.0 : -1.0) * (order % 2 == 0 ? 1.0 : x), sum = 0.0;
  for (int j = first; j < first + 10; ++j) {
    sum += term / (2 * j + 1);
    term *= -x * x / ((2 * j - order + 1) * (2 * j - order + 2));
  }
  return sum;
}

double floored_remainder(double a, double b) {
  const double rest = std::fmod(a, b);
  if (rest == 0.0) return std::copysign(0.0, b);
  return (rest < 0.0) == (b < 0.0) ? rest : rest + b;
}

Index Expression::count(Op variable) const {
  Index result = 0;
  for (const Node& node : nodes) {
    if (node.op == variable) result = std::max<Index>(result, node.a + 1);
  }
  return result;
}

Graph::Graph(Index limit) : known_(kFirstPlaces, kNone), limit_(limit) {
  constant(0.0);
  constant(1.0);
}

std::size_t Graph::place_of(const Node& node) const {
  const std::size_t mask = known_.size() - 1;
  std::size_t place = hash_of(node) & mask;
  while (known_[place] != kNone && !are_equal(nodes_[known_[place]], node)) {
    place = (place + 1) & mask;
  }
  return place;
}

NodeId Graph::intern(const Node& node) {
  const std::size_t place = place_of(node);
  if (known_[place] != kNone) return known_[place];
  if (size() >= limit_) {
    throw GraphSizeError("its graph, with the derivatives, has more than " +
                         std::to_string(limit_) + " operations");
  }
  known_[place] = size();
  nodes_.push_back(node);
  if (2 * nodes_.size() > known_.size()) {
    known_.assign(4 * known_.size(), kNone);
    for (NodeId id = 0; id < size(); ++id) known_[place_of(nodes_[id])] = id;
  }
  return size() - 1;
}

NodeId Graph::constant(double value) { return intern({Op::constant, 0, 0, 0, value + 0.0}); }

NodeId Graph::variable(Op kind, NodeId index) { return intern({kind, index}); }

NodeId Graph::apply(Op op, NodeId a, NodeId b, NodeId c) {
  if (is_constant(a) && is_constant(b) && is_constant(c)) {
    double value = nodes_[a].value;  // as `along` leaves it
    with_arithmetic(op, [&](auto compute) {
      value = compute(nodes_[a].value, nodes_[b].value, nodes_[c].value);
    });
    return constant(value);
  }
  if (commutes(op) && a > b) std::swap(a, b);
  const NodeId simpler = simplify(op, a, b, c);
  return simpler != kNone ? simpler : intern({op, a, b, c});
}

NodeId Graph::simplify(Op op, NodeId a, NodeId b, NodeId c) {
  switch (op) {
    case Op::negate: return is_negation(a) ? nodes_[a].a : kNone;
    case Op::absolute:
    case Op::cos: return is_negation(a) ? apply(op, nodes_[a].a) : kNone;
    case Op::sin: return is_negation(a) ? apply(Op::negate, apply(op, nodes_[a].a)) : kNone;
    case Op::add:
    case Op::subtract: return simplify_sum(op == Op::subtract, a, b);
    case Op::multiply:
    case Op::divide:
    case Op::chain: return simplify_product(op, a, b);
    case Op::power: return is_constant(b) ? simplify_power(a, nodes_[b].value) : kNone;
    case Op::is_pivot: return a == kZero ? kZero : kNone;
    case Op::select:
      if (is_constant(a)) return a == kZero ? c : b;
      return b == c ? b : kNone;
    default: return kNone;
  }
}

NodeId Graph::simplify_sum(bool subtracts, NodeId a, NodeId b) {
  if (b == kZero) return a;
  if (a == kZero) return subtracts ? apply(Op::negate, b) : b;
  if (subtracts && a == b) return kZero;
  if (is_negation(b)) return apply(subtracts ? Op::add : Op::subtract, a, nodes_[b].a);
  if (!is_negation(a)) return kNone;
  const NodeId positive = nodes_[a].a;
  return subtracts ? apply(Op::negate, apply(Op::add, positive, b))
                   : apply(Op::subtract, b, positive);
}

NodeId Graph::simplify_product(Op op, NodeId a, NodeId b) {
  const auto is_minus_one = [this](NodeId id) { return is_constant(id) && nodes_[id].value == -1; };
  if (a == kZero) return kZero;
  if (b == kOne) return a;
  if (is_minus_one(b)) return apply(Op::negate, a);
  if (op != Op::divide && a == kOne) return b;
  if (op != Op::divide && is_minus_one(a)) return apply(Op::negate, b);
  if (is_negation(a)) return apply(Op::negate, apply(op, nodes_[a].a, b));
  if (is_negation(b)) return apply(Op::negate, apply(op, a, nodes_[b].a));
  return kNone;
}

NodeId Graph::simplify_power(NodeId base, double exponent) {
  if (exponent == 0.5) return apply(Op::sqrt, base);
  if (exponent != std::floor(exponent) || std::abs(exponent) > kLargestUnrolledPower) return kNone;
  NodeId result = kOne;
  for (auto left = static_cast<int>(std::abs(exponent)); left > 0; left /= 2) {
    if (left % 2 == 1) result = apply(Op::multiply, result, base);
    if (left > 1) base = apply(Op::multiply, base, base);
  }
  return exponent < 0.0 ? apply(Op::divide, kOne, result) : result;
}

std::vector<NodeId> Graph::include(const Expression& source, const std::vector<NodeId>& states,
                                   bool values_only, const std::vector<NodeId>& inputs) {
  std::vector<NodeId> images;
  images.reserve(source.nodes.size());
  for (const Node& node : source.nodes) {
    std::array<NodeId, 3> operands{};
    for (int k = 0; k < operand_count(node.op); ++k) operands[k] = images[node.operand(k)];
    if (node.op == Op::state && !states.empty()) {
      images.push_back(states.at(node.a));
    } else if (node.op == Op::input && !inputs.empty()) {
      images.push_back(inputs.at(node.a));
    } else if (operand_count(node.op) == 0) {
      images.push_back(intern(node));
    } else if (node.op == Op::along && values_only) {
      images.push_back(operands[0]);
    } else {
      images.push_back(apply(node.op, operands[0], operands[1], operands[2]));
    }
  }
  return images;
}

ExpressionPtr Graph::extract(std::vector<NodeId> outputs, Index rows, Index cols) const {
  std::vector<NodeId> places(nodes_.size(), kNone);
  for (const NodeId output : outputs) places.at(output) = 0;
  for (NodeId id = size() - 1; id >= 0; --id) {
    for (int k = 0; places[id] != kNone && k < operand_count(nodes_[id].op); ++k) {
      places[nodes_[id].operand(k)] = 0;
    }
  }
  std::vector<Node> kept;
  for (NodeId id = 0; id < size(); ++id) {
    if (places[id] == kNone) continue;
    places[id] = static_cast<NodeId>(kept.size());
    Node& node = kept.emplace_back(nodes_[id]);
    const std::array<NodeId*, 3> operands{&node.a, &node.b, &node.c};
    for (int k = 0; k < operand_count(node.op); ++k) *operands[k] = places[*operands[k]];
  }
  for (NodeId& output : outputs) output = places[output];
  return std::make_shared<Expression>(Expression{std::move(kept), std::move(outputs), rows, cols});
}

std::vector<NodeId> outputs_among(const Expression& source, const std::vector<NodeId>& images) {
  std::vector<NodeId> outputs = source.outputs;
  for (NodeId& output : outputs) output = images[output];
  return outputs;
}

}  // namespace sdrekit
