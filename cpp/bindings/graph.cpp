// Expression graphs, as Python builds, joins and pickles them.
#include "common.hpp"
#include "sdrekit/graph/calculus.hpp"
#include "sdrekit/graph/tape.hpp"

namespace sdrekit::bindings {
namespace {

/// In the order of `Op`.
constexpr const char* kOperations =
    "constant state time parameter input direction negate absolute sign floor sqrt cbrt exp expm1 "
    "log log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh erf erfc "
    "add subtract multiply divide chain power arctan2 hypot minimum maximum less less_equal equal "
    "is_pivot sinc along select remainder";

using NodeTable = Eigen::Matrix<double, Eigen::Dynamic, 5>;

SharedExpression share(const ExpressionPtr& expression) {
  return std::const_pointer_cast<Expression>(expression);
}

NodeId checked(const Graph& graph, NodeId id) {
  if (id < 0 || id >= graph.size()) throw std::invalid_argument("no such node in this graph");
  return id;
}

Op operation(int code, bool is_variable) {
  const int first = static_cast<int>(is_variable ? Op::state : Op::negate);
  const int last = static_cast<int>(is_variable ? Op::input : Op::remainder);
  if (code < first || code > last) throw std::invalid_argument("no such operation");
  return static_cast<Op>(code);
}

NodeId add_operation(Graph& graph, int code, NodeId a, NodeId b, NodeId c) {
  return graph.apply(operation(code, false), checked(graph, a), checked(graph, b),
                     checked(graph, c));
}

NodeId add_variable(Graph& graph, int code, NodeId index) {
  if (index < 0) throw std::invalid_argument("no such variable");
  return graph.variable(operation(code, true), index);
}

SharedExpression extract(const Graph& graph, std::vector<NodeId> outputs, Index rows, Index cols) {
  if (rows < 0 || cols < 0 || rows * cols != static_cast<Index>(outputs.size())) {
    throw std::invalid_argument("the outputs do not fill the matrix");
  }
  return share(graph.extract(std::move(outputs), rows, cols));
}

/// The values, finite or not.
Matrix evaluate_once(const Expression& source, VectorIn x, double time, const Vector& parameters) {
  Tape tape(source, 1);
  Matrix values(source.rows, source.cols);
  tape.set_conditions(time, &parameters, nullptr);
  tape.run(x, values);
  return values;
}

py::tuple save_expression(const Expression& self) {
  NodeTable table(self.nodes.size(), 5);
  for (Index k = 0; k < table.rows(); ++k) {
    const Node& node = self.nodes[k];
    table.row(k) << static_cast<int>(node.op), node.a, node.b, node.c, node.value;
  }
  return py::make_tuple(table, self.outputs, self.rows, self.cols);
}

/// Builds each node anew, so that a damaged table is an error.
SharedExpression load_expression(const py::tuple& saved) {
  const auto table = saved[0].cast<NodeTable>();
  Graph graph(std::numeric_limits<NodeId>::max());
  std::vector<NodeId> images;
  for (Index k = 0; k < table.rows(); ++k) {
    const auto code = static_cast<int>(table(k, 0));
    const int count = operand_count(static_cast<Op>(code));
    const auto operand = [&](int which) {
      return which < count ? images.at(static_cast<std::size_t>(table(k, 1 + which)))
                           : Graph::kZero;
    };
    if (count > 0) {
      images.push_back(add_operation(graph, code, operand(0), operand(1), operand(2)));
    } else {
      images.push_back(code == 0 ? graph.constant(table(k, 4))
                                 : add_variable(graph, code, static_cast<NodeId>(table(k, 1))));
    }
  }
  auto outputs = saved[1].cast<std::vector<NodeId>>();
  for (NodeId& output : outputs) output = images.at(output);
  return extract(graph, std::move(outputs), saved[2].cast<Index>(), saved[3].cast<Index>());
}

}  // namespace

void bind_graph(py::module_& module) {
  module.attr("operations") = kOperations;
  module.def("evaluate", evaluate_once);
  py::register_local_exception<GraphSizeError>(module, "GraphSizeError", PyExc_ValueError);

  py::class_<Expression, SharedExpression>(module, "Expression", py::module_local())
      .def("__len__", [](const Expression& self) { return self.nodes.size(); })
      .def_property_readonly("shape",
                             [](const Expression& self) { return std::pair{self.rows, self.cols}; })
      .def("uses",
           [](const Expression& self, int code) { return self.count(operation(code, true)) > 0; })
      .def(
          "jacobian",
          [](const Expression& self, Index count, int code) {
            if (self.cols != 1) throw std::invalid_argument("only a column has a Jacobian");
            return share(jacobian_of(self, count, operation(code, true)));
          },
          py::arg(), py::arg("variable") = static_cast<int>(Op::state))
      .def("denominators", [](const Expression& self) { return share(denominators_of(self)); })
      .def("switches", [](const Expression& self) { return share(switches_of(self)); })
      .def("cuts", [](const Expression& self) { return share(cuts_of(self)); })
      .def("jumps", [](const Expression& self) { return share(jumps_of(self, self.rows)); })
      .def("rounding", [](const Expression& self) { return share(rounding_of(self)); })
      .def("table", save_expression)
      .def(py::pickle(&save_expression, &load_expression));

  py::class_<Graph>(module, "Graph", py::module_local())
      .def(py::init<>())
      .def("constant", &Graph::constant)
      .def("variable", add_variable)
      .def("apply", add_operation)
      .def("extract", extract)
      .def("include",
           [](Graph& self, const Expression& source, const std::vector<NodeId>& states,
              const std::vector<NodeId>& inputs) {
             for (const NodeId id : states) checked(self, id);
             for (const NodeId id : inputs) checked(self, id);
             return outputs_among(source, self.include(source, states, false, inputs));
           })
      .def("value", [](const Graph& self, NodeId id) -> std::optional<double> {
        const Node& node = self.node(checked(self, id));
        return node.op == Op::constant ? std::optional(node.value) : std::nullopt;
      });
}

}  // namespace sdrekit::bindings
