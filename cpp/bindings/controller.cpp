// The controller, its settings and its HJB terms.
#include <algorithm>
#include <tuple>
#include <type_traits>

#include "common.hpp"
#include "guarded_controller.hpp"
#include "sdrekit/control/capabilities.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit::bindings {
namespace {

/// `function(A, G, Q, attempt)` returns P, None for no guess, or False when it has no more to try.
ColdStart python_cold_start(const py::object& function) {
  if (function.is_none()) return {};
  return [function](const BalancedEquation& equation, int attempt, Matrix& p) {
    const py::gil_scoped_acquire gil;
    const py::object result = function(equation.a, equation.g, equation.q, attempt);
    if (result.is_none()) return Guess::none;
    return read_matrix(result, p) ? Guess::given : Guess::exhausted;
  };
}

/// `given` has each option that is wanted, under the name of its field.
std::unique_ptr<GuardedController> make_controller(const Model& plant, bool native,
                                                   const py::dict& given) {
  RegulatorOptions options;
  std::size_t count = 0;
  const auto read = [&](const char* name, auto& field) {
    if (!given.contains(name)) return;
    field = given[name].cast<std::remove_reference_t<decltype(field)>>();
    ++count;
  };
  std::string method;
  py::object cold_start = py::none();
  read("method", method);
  read("tolerance", options.solver.tolerance);
  read("max_iterations", options.solver.max_iterations);
  read("cold_start", cold_start);
  read("memory_limit", options.solver.memory_limit);
  read("threads", options.solver.threads);
  read("residual_tolerance", options.solver.residual_tolerance);
  read("largest_dense", options.solver.largest_dense);
  read("is_automatic", options.solver.is_automatic);
  read("target", options.target);
  read("lower", options.lower);
  read("upper", options.upper);
  read("corrected", options.corrected);
  read("holds_on_failure", options.holds_on_failure);
  read("disturbance", options.disturbance);
  read("gamma", options.gamma);
  read("horizon", options.horizon);
  require(count == given.size(), "an option is not known to the core");
  options.solver.method = static_cast<Method>(
      std::find(kMethodNames.begin(), kMethodNames.end(), method) - kMethodNames.begin());
  options.solver.cold_start = python_cold_start(cold_start);
  return std::make_unique<GuardedController>(plant, std::move(options), native);
}

/// Handing over the GIL costs more than a small step takes.
bool is_worth_releasing(const GuardedController& self) {
  return self.x.size() >= (self.native ? 24 : 64) || (self.native && self.controller.planner());
}

/// u if all is well, (result, u or None) if not, and None if Python must convert or reject x.
py::object step(GuardedController& self, py::handle x, double time, py::handle tick) {
  const Exclusive exclusive(self);
  if (!read_matrix(x, self.x) || !all_finite(self.x)) return py::none();
  Result result;
  {
    std::optional<PulseScope> scope;
    std::optional<Heartbeat> heartbeat;
    if (self.controller.storage() == Storage::sparse || self.controller.planner()) {
      heartbeat.emplace(tick);
      scope.emplace([&] { (*heartbeat)(self.controller.stats().iterations); });
    }
    const OptionalRelease release(is_worth_releasing(self));
    result = self.controller.step(self.x, self.time = time);
  }
  if (result.is_clean()) return copy_of(self.controller.input());
  if (result.failed()) return py::make_tuple(result, py::none());
  return py::make_tuple(result, copy_of(self.controller.input()));
}

std::tuple<Result, Vector, Vector> evaluate(GuardedController& self, const Vector& x, double time,
                                            const Vector& integral) {
  const Exclusive exclusive(self);
  const OptionalRelease release(is_worth_releasing(self));
  const Result result = self.controller.evaluate(x, time, integral);
  return {result, self.controller.input(), self.controller.integral_rate()};
}

/// Copies of the state and the input, or None if Python must convert or reject them.
py::object set_target(GuardedController& self, py::handle state, py::handle input) {
  const Exclusive exclusive(self);
  Vector x(state.is_none() ? 0 : self.x.size()),
      u(input.is_none() ? 0 : self.controller.input().size());
  const auto read = [](py::handle given, Vector& value) {
    return given.is_none() || (read_matrix(given, value) && all_finite(value));
  };
  if (!read(state, x) || !read(input, u)) return py::none();
  self.controller.set_target(x, u, self.time);
  return py::make_tuple(copy_of(x), input.is_none() ? py::object(py::none()) : copy_of(u));
}

/// Fills row k of `table` with V_S, E, the Riccati residual, ∇V_S, φ, the corrected u and the SDRE
/// u at row k of `states`, and with K, row by row, if there is room. It stops at the first failure.
/// A sparse method leaves the HJB terms alone, and its residual is 0, or infinite if it falls
/// short.
Result sample(GuardedController& self, const Eigen::Ref<const RowMajor>& states,
              Eigen::Ref<RowMajor> table, const py::object& tick) {
  const Exclusive exclusive(self);
  Regulator& controller = self.controller;
  const HjbResidual* hjb = controller.hjb();
  const Index n = self.x.size(), m = controller.model().inputs();
  const Index width = 3 + 2 * (n + m);
  require((hjb != nullptr || controller.storage() == Storage::sparse) &&
              table.rows() == states.rows() &&
              (table.cols() == width || table.cols() == width + m * n),
          "sampling needs the corrected feedback or a sparse method, and a table that fits");
  Heartbeat heartbeat(tick);
  const OptionalRelease release(self.native || is_worth_releasing(self));
  for (Index k = 0; k < states.rows(); ++k) {
    heartbeat(k);
    const Vector x = states.row(k).transpose();
    const Result result = controller.evaluate(x, 0.0, Vector());
    if (result.failed()) return result;
    Eigen::Map<Vector> row(table.row(k).data(), width);
    if (table.cols() > width) RowMajor::Map(&table(k, width), m, n) = controller.gain();
    if (hjb == nullptr) {
      row[0] = controller.solver().value(x);
      row[2] = result.is_clean() ? 0.0 : kInfinity;
      row.tail(m) = controller.input();
      continue;
    }
    const Vector& at_rest = controller.reference().feed_forward();
    Vector plain = at_rest;
    product(Form::nn, controller.gain(), x, plain, -1.0, 1.0);
    row << hjb->value(), hjb->residual(), controller.solver().continuous()->solution().residual,
        hjb->gradient(), hjb->phi(), hjb->control() + at_rest, plain;
  }
  return {};
}

/// Row block i of `slopes` (n² × n) becomes ∂P/∂xᵢ.
Result differentiate(GuardedController& self, const Vector& x, Eigen::Ref<RowMajor> slopes) {
  const Exclusive exclusive(self);
  const Index n = self.x.size();
  require(self.controller.hjb() != nullptr && slopes.rows() == n * n && slopes.cols() == n,
          "this needs the corrected feedback, and slopes that are n² by n");
  Heartbeat heartbeat(Py_None);
  const OptionalRelease release(is_worth_releasing(self));
  const Result result = self.controller.evaluate(x, 0.0, Vector());
  if (result.failed()) return result;
  return differentiate_solution(*self.controller.solver().continuous(), x,
                                Eigen::Map<Matrix>(slopes.data(), n, n * n), heartbeat);
}

/// A read of the last result, which is None while there is none.
template <class Read>
auto last_result(Read read) {
  return [read](GuardedController& self) -> py::object {
    const Exclusive exclusive(self);
    return self.controller.has_result() ? py::cast(read(self)) : py::none();
  };
}

}  // namespace

void bind_controller(py::module_& module) {
  module.attr("methods") = kMethodNames;
  module.def("find_conflict", find_conflict);

  using Self = GuardedController;
  def_keeping_arguments(module, "controller", make_controller);
  py::class_<Self>(module, "Controller", py::module_local(), py::dynamic_attr())
      .def("set_target", set_target)
      .def("step", step, py::arg(), py::arg(), py::arg("tick") = py::none())
      .def("evaluate", evaluate)
      .def("sample", sample)
      .def("differentiate", differentiate)
      .def("reset",
           [](Self& self) {
             const Exclusive exclusive(self);
             self.controller.reset();
           })
      .def("p", last_result([](Self& self) { return RowMajor(self.controller.p()); }))
      .def("gain", last_result([](Self& self) { return RowMajor(self.controller.gain()); }))
      .def("go_dense",
           [](Self& self) {
             const Exclusive exclusive(self);
             self.controller.solver().go_dense();
           })
      .def("holds_p",
           [](Self& self) {
             const Exclusive exclusive(self);
             return self.controller.solver().p() != nullptr;
           })
      .def("root_of_p",
           last_result([](Self& self) { return self.controller.solver().root_of_p(); }))
      .def("input", last_result([](Self& self) { return self.controller.input(); }))
      .def("target", last_result([](Self& self) {
             return std::pair{self.controller.reference().state(),
                              self.controller.reference().feed_forward()};
           }))
      .def("set_parameters",
           [](Self& self, const Vector& values) {
             const Exclusive exclusive(self);
             set_parameters(self.controller.model(), values);
           })
      .def("excess", last_result([](Self& self) { return self.controller.excess(); }))
      .def("status", last_result([](Self& self) {
             return name_of(status_of(self.controller.last_result()));
           }))
      .def("stats",
           [](Self& self) {
             const Exclusive exclusive(self);
             return counts_of(self.controller.stats(), self.controller.held_steps());
           })
      .def("memory",
           [](Self& self) {
             const Exclusive exclusive(self);
             const ControlMemory& memory = self.controller.memory();
             return std::tuple{memory.integral, memory.rate,     memory.time,   memory.gain,
                               memory.p,        memory.has_gain, memory.demand, memory.spike};
           })
      .def("restore", [](Self& self, const Vector& integral, const Vector& rate, double time,
                         const Matrix& gain, const Matrix& p, bool has_gain, double demand,
                         double spike) {
        const Exclusive exclusive(self);
        const Index count = self.controller.integrators(), order = self.x.size() + count;
        const bool gain_fits = gain.rows() == self.controller.model().inputs() &&
                               gain.cols() == order && p.rows() == order && p.cols() == order;
        require(integral.size() == count && rate.size() == count && (gain_fits || !has_gain),
                "the saved state does not fit this controller");
        ControlMemory& memory = self.controller.memory();
        memory = {integral, rate, time, has_gain ? gain : memory.gain, p, has_gain, demand, spike};
      });
}

}  // namespace sdrekit::bindings
