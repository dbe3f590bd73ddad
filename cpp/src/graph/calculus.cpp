#include "sdrekit/graph/calculus.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "sdrekit/graph/derivation.hpp"

namespace sdrekit {
namespace {

/// The derivative of v = op(a).
Formula unary_slope(Op op, Formula a, Formula v) {
  const Formula one = a.number(1.0);
  switch (op) {
    case Op::negate: return -one;
    case Op::absolute: return a.of(Op::sign);
    case Op::sqrt: return (v + v).inverse();
    case Op::cbrt: return (a.number(3.0) * v * v).inverse();
    case Op::exp: return v;
    case Op::expm1: return a.of(Op::exp);
    case Op::log: return a.inverse();
    case Op::log1p: return (one + a).inverse();
    case Op::sin: return a.of(Op::cos);
    case Op::cos: return -a.of(Op::sin);
    case Op::tan: return one + v * v;
    case Op::arcsin: return ((one - a) * (one + a)).of(Op::sqrt).inverse();
    case Op::arccos: return -unary_slope(Op::arcsin, a, v);
    case Op::arctan: return (one + a * a).inverse();
    case Op::sinh: return a.of(Op::cosh);
    case Op::cosh: return a.of(Op::sinh);
    case Op::tanh: return (one - v) * (one + v);
    case Op::arcsinh: return one.of(Op::hypot, a).inverse();
    case Op::arccosh: return ((a - one) * (a + one)).of(Op::sqrt).inverse();
    case Op::arctanh: return ((one - a) * (one + a)).inverse();
    case Op::erf: return a.number(2.0 / std::sqrt(kPi)) * (-(a * a)).of(Op::exp);
    case Op::erfc: return -unary_slope(Op::erf, a, v);
    default: return a.number(0.0);
  }
}

/// The whole number k of v = a − k·b.
Formula quotient_of(Formula a, Formula b, Formula v) {
  return ((a - v).of(Op::divide, b) + a.number(0.5)).of(Op::floor);
}

}  // namespace

/// Where a slope may be infinite or
/// underflow, `chain` keeps 0·∞ from it, as in ‖v‖·v at 0 and 1/(1 + exp(1000)).
Formula change_of(Op op, const std::array<Formula, 3>& operands, Formula v,
                  const std::array<Formula, 3>& changes) {
  const auto& [a, b, c] = operands;
  const auto& [da, db, dc] = changes;
  switch (op) {
    case Op::sqrt: return unary_slope(op, a, v).of(Op::chain, da);
    case Op::add: return da + db;
    case Op::subtract: return da - db;
    case Op::multiply: return da * b + a * db;
    case Op::divide: return da * b.inverse() - (v * b.inverse()).of(Op::chain, db);
    case Op::chain: return da.of(op, b) + a.of(op, db);
    case Op::power:
      return (b * a.of(op, b - a.number(1.0))).of(Op::chain, da) +
             v.of(Op::chain, a.of(Op::log)).of(Op::chain, db);
    case Op::arctan2: return (b * da - a * db).of(Op::chain, (a * a + b * b).inverse());
    case Op::hypot: return (a * da + b * db).of(Op::chain, v.inverse());
    case Op::minimum: return a.of(Op::less, b).select(da, db);
    case Op::maximum: return b.of(Op::less, a).select(da, db);
    case Op::sinc: return a.of(op, b + a.number(1.0)) * da;
    case Op::along: return db;
    case Op::select: return a.select(db, dc);
    case Op::remainder: return da - quotient_of(a, b, v) * db;
    default: return unary_slope(op, a, v) * da;
  }
}

namespace {

std::vector<NodeId> distinct(std::vector<NodeId> entries) {
  std::sort(entries.begin(), entries.end());
  entries.erase(std::unique(entries.begin(), entries.end()), entries.end());
  return entries;
}

ExpressionPtr as_column(const Graph& graph, std::vector<NodeId> entries) {
  const auto count = static_cast<Index>(entries.size());
  return graph.extract(std::move(entries), count, 1);
}

/// Whether each node is one of some variables, or depends on one.
template <class IsChosen>
std::vector<bool> find_dependent(const Expression& source, IsChosen is_chosen) {
  std::vector<bool> depends;
  for (const Node& node : source.nodes) {
    bool any = is_chosen(node);
    for (int k = 0; k < operand_count(node.op); ++k) any = any || depends[node.operand(k)];
    depends.push_back(any);
  }
  return depends;
}

/// Whether each node changes with the state, other than by jumps.
std::vector<bool> find_sloped(const Expression& source) {
  std::vector<bool> is_sloped;
  for (const Node& node : source.nodes) {
    const bool is_flat = node.op == Op::sign || node.op == Op::floor ||
                         (node.op >= Op::less && node.op <= Op::is_pivot);
    bool any = node.op == Op::state;
    for (int k = node.op == Op::select ? 1 : 0; k < operand_count(node.op) && !is_flat; ++k) {
      any = any || is_sloped[node.operand(k)];
    }
    is_sloped.push_back(any);
  }
  return is_sloped;
}

/// Zero at the whole numbers, with a sign that changes exactly where floor(a) does.
Formula parity_of(Formula a) {
  const Formula whole = a.of(Op::floor), pairs = (a.number(0.5) * whole).of(Op::floor);
  return (whole - pairs - pairs).select(whole - a, a - whole);
}

std::vector<NodeId> find_switches(const Expression& source, Derivation& derivation) {
  // A test of a whole number or a truth value flips only where the step behind that does.
  const std::vector<bool> is_sloped = find_sloped(source);
  std::vector<NodeId> switches;
  for (std::size_t id = 0; id < is_sloped.size(); ++id) {
    const Node& node = source.nodes[id];
    if (!may_switch(node)) continue;
    if (!is_sloped[node.a] && (operand_count(node.op) == 1 || !is_sloped[node.b])) continue;
    if (node.op == Op::absolute || node.op == Op::sign) {
      switches.push_back(derivation.value(node.a).id);
    } else if (node.op == Op::floor) {
      const Formula a = derivation.value(node.a);
      switches.push_back(parity_of(a).id);
    } else if (node.op == Op::arctan2) {
      const Formula a = derivation.value(node.a), b = derivation.value(node.b);
      switches.push_back(b.of(Op::less, b.number(0.0)).select(a, a.number(1.0)).id);
    } else if (node.op == Op::remainder) {
      // Like sin(πa/b), but made of the remainder, so that both round to the same side of a jump.
      const Formula a = derivation.value(node.a), b = derivation.value(node.b);
      const Formula v = derivation.value(static_cast<NodeId>(id)), part = v.of(Op::divide, b);
      const Formula parity = (a.number(kPi) * quotient_of(a, b, v)).of(Op::cos);
      switches.push_back((parity * part * (a.number(1.0) - part)).id);
    } else {
      switches.push_back((derivation.value(node.a) - derivation.value(node.b)).id);
    }
  }
  return distinct(std::move(switches));
}

bool is_exponential(const Node& node) { return node.op == Op::exp || node.op == Op::expm1; }

/// Whether it, or its inverse, comes so near to a constant that a rule's nodes can miss the rest.
bool levels_off(const Node& node) {
  return is_exponential(node) || node.op == Op::tanh || node.op == Op::cosh || node.op == Op::erf ||
         node.op == Op::erfc;
}

/// Where smooth steps and bumps begin, at a hundredth of their height, and where bumps peak.
std::vector<NodeId> find_edges(const Expression& source, Derivation& derivation) {
  constexpr double kEdgeOfStep = 2.647, kEdgeOfExponential = 4.605;
  const std::vector<bool> is_sloped = find_sloped(source);
  std::vector<NodeId> edges, exponents(is_sloped.size(), -1);  // an exponent that each is part of
  for (std::size_t id = is_sloped.size(); id-- > 0;) {
    const Node& node = source.nodes[id];
    if (!is_sloped[id] || operand_count(node.op) == 0) continue;
    const Formula a = derivation.value(node.a), one = a.number(1.0);
    if (is_exponential(node)) {
      edges.push_back((a + a.number(kEdgeOfExponential)).id);
      exponents[node.a] = node.a;
    } else if (levels_off(node)) {
      edges.push_back((a + a.number(kEdgeOfStep)).id);
      edges.push_back((a - a.number(kEdgeOfStep)).id);
    } else if (exponents[id] >= 0) {
      for (int k = 0; k < operand_count(node.op); ++k) exponents[node.operand(k)] = exponents[id];
      const bool is_square = node.op == Op::multiply && is_sloped[node.b];
      if (!is_sloped[node.a] || !(is_square || node.op == Op::power)) continue;
      const Formula size = one + derivation.value(exponents[id]).of(Op::absolute);
      edges.push_back(a.of(Op::less, a.number(0.0)).select(-size, size).id);
    }
  }
  return distinct(std::move(edges));
}

}  // namespace

ExpressionPtr jacobian_of(const Expression& column, Index count, Op variable) {
  Derivation derivation(column, Graph::kMaxNodes);
  std::vector<NodeId> outputs;
  for (Index i = 0; i < count; ++i) {
    const std::vector<NodeId> slopes = derivation.differentiate(
        [i](NodeId j) { return j == i ? Graph::kOne : Graph::kZero; }, variable);
    outputs.insert(outputs.end(), slopes.begin(), slopes.end());
  }
  return derivation.graph().extract(std::move(outputs), column.rows, count);
}

ExpressionPtr directional_derivative_of(const Expression& source) {
  Derivation derivation(source, kMaxDerivedNodes);
  Graph& graph = derivation.graph();
  const auto seed = [&](NodeId i) { return graph.variable(Op::direction, i); };
  return graph.extract(derivation.differentiate(seed), source.rows, source.cols);
}

ExpressionPtr rounding_of(const Expression& source) {
  Derivation derivation(source, kMaxDerivedNodes);
  // e(v) = |v| + Σ |∂v/∂a|·e(a)
  const auto bound = [&](NodeId id, const Node& node) {
    if (node.op == Op::along) return derivation.result(node.a).id;
    NodeId error = derivation.value(id).of(Op::absolute).id;
    for (int k = 0; k < operand_count(node.op); ++k) {
      std::array<NodeId, 3> unit{};
      unit[k] = Graph::kOne;
      const Formula slope = derivation.change(id, unit).of(Op::absolute);
      const Formula passed_on = slope.of(Op::chain, derivation.result(node.operand(k)));
      error = derivation.graph().apply(Op::add, error, passed_on.id);
    }
    return error;
  };
  return derivation.graph().extract(derivation.sweep(bound), source.rows, source.cols);
}

ExpressionPtr switches_of(const Expression& source) {
  if (std::none_of(source.nodes.begin(), source.nodes.end(), may_switch)) {
    return as_column(Graph(), {});
  }
  Derivation derivation(source, kMaxDerivedNodes);
  return as_column(derivation.graph(), find_switches(source, derivation));
}

ExpressionPtr cuts_of(const Expression& source) {
  if (std::none_of(source.nodes.begin(), source.nodes.end(), levels_off))
    return switches_of(source);
  Derivation derivation(source, kMaxDerivedNodes);
  std::vector<NodeId> cuts = find_switches(source, derivation);
  for (const NodeId edge : find_edges(source, derivation)) cuts.push_back(edge);
  return as_column(derivation.graph(), std::move(cuts));
}

ExpressionPtr denominators_of(const Expression& source) {
  const std::vector<bool> varies = find_varying(source);
  Derivation derivation(source, kMaxDerivedNodes);
  std::vector<NodeId> denominators;
  for (const Node& node : source.nodes) {
    const bool is_inverse = node.op == Op::power && source.nodes[node.b].value < 0.0;
    const NodeId below = is_inverse ? node.a : node.b;
    if ((is_inverse || node.op == Op::divide) && varies[below]) {
      denominators.push_back(derivation.value(below).id);
    }
  }
  return as_column(derivation.graph(), distinct(std::move(denominators)));
}

std::vector<std::vector<Index>> outputs_by_state(const Expression& source) {
  std::vector<std::vector<Index>> outputs(source.count(Op::state));
  for (NodeId i = 0; i < static_cast<NodeId>(outputs.size()); ++i) {
    const std::vector<bool> depends = find_dependent(
        source, [i](const Node& node) { return node.op == Op::state && node.a == i; });
    for (Index k = 0; k < source.rows * source.cols; ++k) {
      if (depends[source.outputs[k]]) outputs[i].push_back(k);
    }
  }
  return outputs;
}

std::vector<bool> find_varying(const Expression& source) {
  return find_dependent(
      source, [](const Node& node) { return node.op == Op::state || node.op == Op::direction; });
}

}  // namespace sdrekit
