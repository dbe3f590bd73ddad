// The graph that gives the jumps of f to the columns of its mean Jacobian.
#include <algorithm>
#include <utility>

#include "sdrekit/graph/calculus.hpp"
#include "sdrekit/graph/derivation.hpp"

namespace sdrekit {
namespace {

// An argument that changes by this much of itself within a tiny piece is at zero.
constexpr double kBesideZero = 1e-3;

bool is_comparison(Op op) { return op >= Op::less && op <= Op::equal; }

/// Whether an operation may jump, or rise with an infinite slope, at some value of its argument.
bool is_step(Op op) {
  return op == Op::sign || op == Op::floor || op == Op::remainder || op == Op::arctan2 ||
         op == Op::sqrt || op == Op::cbrt || op == Op::power || is_comparison(op);
}

/// Carries each node's jump through a graph as a row J, with J·segment its change. That is the
/// slope arithmetic of Krawczyk and Neumaier.
class JumpRows {
 public:
  using Row = std::vector<NodeId>;  // empty for a node that cannot jump

  JumpRows(const Expression& source, NodeId states)
      : source_(source), after_(source, kMaxDerivedNodes), n_(states), rows_(source.nodes.size()) {
    std::vector<NodeId> earlier(states);
    for (NodeId i = 0; i < n_; ++i) earlier[i] = variable(n_ + i).id;
    before_ = after_.graph().include(source, earlier, true);
    const std::vector<bool> varies = find_varying(source);
    std::vector<Row> normals(rows_.size());
    for (NodeId j = 0; j < n_; ++j) {
      after_.differentiate([j](NodeId i) { return i == j ? Graph::kOne : Graph::kZero; });
      for (std::size_t id = 0; id < rows_.size(); ++id) {
        const Node& node = source.nodes[id];
        if (!varies[id] || !is_step(node.op)) continue;
        const NodeId argument = node.op == Op::remainder ? static_cast<NodeId>(id) : node.a;
        const Formula slope = after_.result(argument);
        normals[id].push_back((is_comparison(node.op) ? slope - after_.result(node.b) : slope).id);
      }
    }
    for (std::size_t id = 0; id < rows_.size(); ++id) {
      const auto node = static_cast<NodeId>(id);
      rows_[id] = normals[id].empty() ? pass_on(node) : start_jump(node, normals[id]);
      if (!normals[id].empty()) drop_smooth_change(node);
    }
  }

  ExpressionPtr extract() {
    std::vector<NodeId> outputs;
    for (NodeId j = 0; j < n_; ++j) {
      for (const NodeId id : source_.outputs) {
        outputs.push_back(rows_[id].empty() ? Graph::kZero : rows_[id][j]);
      }
    }
    return after_.graph().extract(std::move(outputs), source_.rows, n_);
  }

 private:
  Formula formula(NodeId id) { return {after_.graph(), id}; }
  Formula variable(NodeId i) { return formula(after_.graph().variable(Op::state, i)); }
  Formula before(NodeId id) { return formula(before_[id]); }
  Formula change(NodeId id) { return after_.value(id) - before(id); }
  static Formula ratio(Formula a, Formula b) {
    return b.select(a.of(Op::divide, b), a.number(0.0));
  }

  /// sum ← sum + factor·row.
  void add(Row& sum, Formula factor, const Row& row) {
    if (sum.empty()) sum.resize(row.size(), Graph::kZero);
    for (std::size_t j = 0; j < row.size(); ++j) {
      sum[j] = (formula(sum[j]) + factor.of(Op::chain, formula(row[j]))).id;
    }
  }

  /// The jump follows the gradient of the step's argument, or that argument's own jump. A segment
  /// that lies within round-off of the surface does not cross it.
  Row start_jump(NodeId id, const Row& normal) {
    const Node& node = source_.nodes[id];
    const Formula one = formula(Graph::kOne);
    Row direction = rows_[node.a], row;
    add(direction, variable(3 * n_), normal);
    if (operand_count(node.op) > 1) add(direction, -one, rows_[node.b]);
    NodeId along = Graph::kZero, terms = Graph::kZero;
    for (NodeId j = 0; j < n_; ++j) {
      along = (formula(along) + formula(direction[j]) * variable(2 * n_ + j)).id;
      const Formula reach = variable(j).of(Op::absolute) + variable(2 * n_ + j).of(Op::absolute);
      terms = (formula(terms) + formula(direction[j]).of(Op::absolute) * reach).id;
    }
    const Formula noise = variable(3 * n_ + 1) * formula(terms);
    const Formula crosses = noise.of(Op::less, formula(along).of(Op::absolute));
    add(row, crosses.select(change(id).of(Op::divide, formula(along)), formula(Graph::kZero)),
        direction);
    return row;
  }

  /// Away from its step, such an operation only passes jumps on. Its own small change would turn
  /// the normal of a later one.
  void drop_smooth_change(NodeId id) {
    const Node& node = source_.nodes[id];
    if (node.op == Op::sign || node.op == Op::floor || is_comparison(node.op)) return;
    const Formula a = after_.value(node.a);
    const auto exceeds = [](Formula value, Formula bound) {
      return bound.of(Op::absolute).of(Op::less_equal, value.of(Op::absolute));
    };
    const auto is_at_step = [&] {
      if (node.op == Op::arctan2) return exceeds(change(id), a.number(1.0));
      if (node.op != Op::remainder) return exceeds(change(node.a), a.number(kBesideZero) * a);
      return exceeds(change(id) - change(node.a), a.number(0.5) * after_.value(node.b));
    }();
    Row passed = pass_on(id);
    passed.resize(n_, Graph::kZero);
    for (NodeId j = 0; j < n_; ++j)
      rows_[id][j] = is_at_step.select(formula(rows_[id][j]), formula(passed[j])).id;
  }

  /// The operands change one after another, each with its divided difference.
  Row pass_on(NodeId id) {
    const Node& node = source_.nodes[id];
    if (node.op == Op::along) return rows_[node.a];
    Row row;
    for (int k = 0; k < operand_count(node.op) && node.op != Op::is_pivot; ++k) {
      if (!rows_[node.operand(k)].empty()) add(row, slope(id, k), rows_[node.operand(k)]);
    }
    return row;
  }

  Formula slope(NodeId id, int k) {
    const Node& node = source_.nodes[id];
    const Formula one = formula(Graph::kOne), zero = formula(Graph::kZero);
    const auto a = [&] { return after_.value(node.a); };
    switch (node.op) {
      case Op::negate: return -one;
      case Op::add: return one;
      case Op::subtract: return k == 0 ? one : -one;
      case Op::multiply: return k == 0 ? before(node.b) : a();
      case Op::divide: return (k == 0 ? one : -before(id)).of(Op::divide, after_.value(node.b));
      case Op::select: {
        // A branch may be NaN where it is not taken, so a switch of branch takes the whole jump.
        const Formula was = before(node.a).select(one, zero), is = a().select(one, zero);
        if (k == 0) return (is - was).select(ratio(change(id), change(node.a)), zero);
        return k == 1 ? was * is : (one - was) * (one - is);
      }
      default: break;
    }
    const Formula halfway =
        operand_count(node.op) == 1 ? after_.value(id) : a().of(node.op, before(node.b));
    return ratio(k == 0 ? halfway - before(id) : after_.value(id) - halfway,
                 change(node.operand(k)));
  }

  const Expression& source_;
  Derivation after_;
  NodeId n_;
  std::vector<NodeId> before_;
  std::vector<Row> rows_;
};

}  // namespace

ExpressionPtr jumps_of(const Expression& column, Index states) {
  const auto steps = [](const Node& node) { return is_step(node.op); };
  const std::vector<Node>& nodes = column.nodes;
  if (std::any_of(nodes.begin(), nodes.end(), may_switch) &&
      std::any_of(nodes.begin(), nodes.end(), steps)) {
    return JumpRows(column, static_cast<NodeId>(states)).extract();
  }
  return Graph().extract(std::vector(column.rows * states, Graph::kZero), column.rows, states);
}

}  // namespace sdrekit
