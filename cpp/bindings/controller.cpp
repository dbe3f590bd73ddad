// The controller, its settings and its HJB terms.
#include <tuple>
#include <type_traits>

#include "common.hpp"
#include "guarded_controller.hpp"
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

/// Each field of the settings that is given, under its own name.
ControllerSettings read_settings(const py::dict& options) {
  ControllerSettings settings;
  std::size_t count = 0;
  const auto read = [&](const char* name, auto& field) {
    if (!options.contains(name)) return;
    field = options[name].cast<std::remove_reference_t<decltype(field)>>();
    ++count;
  };
  py::object cold_start = py::none();
  read("method", settings.method);
  read("tolerance", settings.tolerance);
  read("corrected", settings.corrected);
  read("max_iterations", settings.max_iterations);
  read("cold_start", cold_start);
  read("lower", settings.lower);
  read("upper", settings.upper);
  read("target", settings.target);
  read("holds_on_failure", settings.holds_on_failure);
  read("memory_limit", settings.memory_limit);
  read("fixed_state", settings.fixed_state);
  read("fixed_input", settings.fixed_input);
  read("threads", settings.threads);
  read("residual_tolerance", settings.residual_tolerance);
  settings.cold_start = python_cold_start(cold_start);
  require(count == options.size(), "an option is not known to the core");
  return settings;
}

std::unique_ptr<GuardedController> make_controller(const Plant& plant, bool native,
                                                   const py::dict& options) {
  return std::make_unique<GuardedController>(plant, read_settings(options), native);
}

/// Handing over the GIL costs more than a small step takes.
bool is_worth_releasing(const GuardedController& self) {
  return self.x.size() >= (self.native ? 24 : 64);
}

/// u if all is well, (outcome, u or None) if not, and None if Python must convert or reject x.
py::object step(GuardedController& self, py::handle x, double time) {
  const Exclusive exclusive(self);
  if (!read_matrix(x, self.x) || !all_finite(self.x)) return py::none();
  {
    std::optional<PulseScope> scope;
    if (self.controller.plant().is_sparse)
      scope.emplace([heartbeat = Heartbeat(Py_None)]() mutable { heartbeat(0); });
    const OptionalRelease release(is_worth_releasing(self));
    self.last = self.controller.step(self.x, time);
  }
  if (self.last.status == Status::ok || self.last.status == Status::checked)
    return copy_of(self.controller.input());
  if (!self.last.has_result()) return py::make_tuple(Outcome(self.last), py::none());
  return py::make_tuple(Outcome(self.last), copy_of(self.controller.input()));
}

std::tuple<Outcome, Vector, Vector> evaluate(GuardedController& self, const Vector& x, double time,
                                             const Vector& integral) {
  const Exclusive exclusive(self);
  const OptionalRelease release(is_worth_releasing(self));
  self.last = self.controller.evaluate(x, time, integral);
  return {self.last, self.controller.input(), self.controller.integral_rate()};
}

/// Fills row k of `table` with V_S, E, the Riccati residual, ∇V_S, φ, the corrected u and the SDRE
/// u at row k of `states`, and stops at the first failure.
Outcome sample(GuardedController& self, const Eigen::Ref<const RowMajor>& states,
               Eigen::Ref<RowMajor> table, const py::object& tick) {
  const Exclusive exclusive(self);
  Controller& controller = self.controller;
  const HjbResidual* hjb = controller.hjb();
  const Index n = self.x.size(), m = controller.plant().inputs();
  if (hjb == nullptr || table.rows() != states.rows() || table.cols() != 3 + 2 * (n + m)) {
    throw std::invalid_argument("sampling needs the corrected feedback and a table that fits");
  }
  Heartbeat heartbeat(tick);
  const OptionalRelease release(self.native || is_worth_releasing(self));
  for (Index k = 0; k < states.rows(); ++k) {
    heartbeat(k);
    const Vector x = states.row(k).transpose();
    const Outcome outcome = controller.evaluate(x, 0.0, Vector());
    if (!outcome.has_result()) return outcome;
    const Vector& held = controller.feed_forward();
    const Vector at_rest = held.size() > 0 ? held : Vector::Zero(m);
    Vector plain = at_rest;
    product(Form::nn, controller.gain(), x, plain, -1.0, 1.0);
    Eigen::Map<Vector>(table.row(k).data(), table.cols()) << hjb->value(), hjb->residual(),
        controller.solution().residual, hjb->gradient(), hjb->phi(), hjb->control() + at_rest,
        plain;
  }
  return {};
}

/// Row block i of `slopes` (n² × n) becomes ∂P/∂xᵢ.
Outcome differentiate(GuardedController& self, const Vector& x, Eigen::Ref<RowMajor> slopes) {
  const Exclusive exclusive(self);
  const Index n = self.x.size();
  if (slopes.rows() != n * n || slopes.cols() != n)
    throw std::invalid_argument("slopes is n² by n");
  Heartbeat heartbeat(Py_None);
  const OptionalRelease release(is_worth_releasing(self));
  const Outcome outcome = self.controller.evaluate(x, 0.0, Vector());
  if (!outcome.has_result()) return outcome;
  return differentiate_solution(self.controller.frozen(), self.controller.solution(), x,
                                Eigen::Map<Matrix>(slopes.data(), n, n * n), heartbeat);
}

/// A, B, Q and R of the plant about a target, at the state x, and the feed-forward input.
std::vector<Matrix> freeze_about(const Plant& plant, const TargetSpec& spec, const Vector& x) {
  require(x.size() == plant.states(), "x has the wrong length");
  plant.a->refresh({x, plant.conditions(0.0)});
  Target target(plant, spec);
  target.move_to(0.0);
  const Vector error = x - target.state();
  const Plant regulated = target.error_plant();
  std::vector<Matrix> values;
  for (const FunctionPtr& function : {regulated.a, regulated.b, regulated.q, regulated.r}) {
    function->evaluate({error, plant.conditions(0.0)},
                       values.emplace_back(function->rows(), function->cols()));
  }
  values.emplace_back(target.feed_forward());
  return values;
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
  py::enum_<Method>(module, "Method", py::module_local())
      .value("newton_kleinman", Method::newton_kleinman)
      .value("offline_online", Method::offline_online)
      .value("direct", Method::direct)
      .value("matrix_free", Method::matrix_free)
      .value("low_rank", Method::low_rank);

  py::class_<TargetSpec>(module, "TargetSpec", py::module_local(), py::dynamic_attr())
      .def_readwrite("is_trajectory", &TargetSpec::is_trajectory)
      .def_readwrite("angles", &TargetSpec::angles)
      .def_readwrite("is_volatile", &TargetSpec::is_volatile)
      .def_readwrite("is_lenient", &TargetSpec::is_lenient)
      .def_readwrite("advice", &TargetSpec::advice);
  def_keeping_arguments(module, "target_spec",
                        [](FunctionPtr reference, FunctionPtr feed_forward, Matrix lift,
                           Matrix free, Matrix integrated, Matrix weight) {
                          TargetSpec spec{std::move(reference), std::move(lift), std::move(free),
                                          std::move(integrated), std::move(weight)};
                          spec.feed_forward = std::move(feed_forward);
                          return spec;
                        });
  module.def("freeze_about", freeze_about);
  module.def("place_target", [](const Plant& plant, const TargetSpec& spec) {
    Target target(plant, spec);
    target.move_to(0.0);
    return std::pair{target.state(), target.feed_forward()};
  });

  using Self = GuardedController;
  def_keeping_arguments(module, "controller", make_controller);
  py::class_<Self>(module, "Controller", py::module_local(), py::dynamic_attr())
      .def("is_inexact", [](const Self& self) { return self.controller.is_inexact(); })
      .def("step", step)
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
      .def("root_of_p",
           last_result([](Self& self) { return self.controller.solver().root_of_p(); }))
      .def("input", last_result([](Self& self) { return self.controller.input(); }))
      .def("target", last_result([](Self& self) {
             return std::pair{self.controller.target_state(), self.controller.feed_forward()};
           }))
      .def("set_parameters",
           [](Self& self, const Vector& values) {
             const Exclusive exclusive(self);
             set_parameters(self.controller.plant(), values);
           })
      .def("excess", last_result([](Self& self) { return self.controller.excess(); }))
      .def("status", last_result([](Self& self) { return name_of(self.last.status); }))
      .def("stats",
           [](Self& self) {
             const Exclusive exclusive(self);
             return counts_of(self.controller.stats(), self.controller.held_steps());
           })
      .def("memory",
           [](Self& self) {
             const Exclusive exclusive(self);
             const Controller::Memory& memory = self.controller.memory();
             return std::tuple{memory.integral, memory.rate,     memory.time,   memory.gain,
                               memory.p,        memory.has_gain, memory.demand, memory.spike};
           })
      .def("restore",
           [](Self& self, const Vector& integral, const Vector& rate, double time,
              const Matrix& gain, const Matrix& p, bool has_gain, double demand, double spike) {
             const Exclusive exclusive(self);
             const Index count = self.controller.integrators(), order = self.x.size() + count;
             const bool gain_fits = gain.rows() == self.controller.plant().inputs() &&
                                    gain.cols() == order && p.rows() == order && p.cols() == order;
             require(integral.size() == count && rate.size() == count && (gain_fits || !has_gain),
                     "the saved state does not fit this controller");
             self.controller.memory() = {integral, rate, time, gain, p, has_gain, demand, spike};
           });
}

}  // namespace sdrekit::bindings
