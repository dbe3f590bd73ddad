// Matrix functions: Python's, compiled ones and the native forms.
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include "common.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/general_input.hpp"
#include "sdrekit/plant/last_value.hpp"
#include "sdrekit/plant/matrix_sum.hpp"
#include "sdrekit/plant/mean_jacobian.hpp"
#include "sdrekit/plant/with_mass.hpp"

namespace sdrekit::bindings {
namespace {

/// Calls a `Callback` of _plants/callback.py, with a copy of x each time, and with t and the
/// parameters if it depends on either.
class PythonMatrix final : public MatrixFunction {
 public:
  PythonMatrix(std::string name, Index rows, Index cols, const py::object& callback)
      : MatrixFunction(std::move(name), rows, cols,
                       {true, callback.attr("takes_time").cast<bool>(),
                        callback.attr("takes_parameters").cast<bool>()}),
        callback_(callback),
        function_(py::object(callback.attr("function"))) {}

  void evaluate_sparse(const Point& at, Sparse& value) override {
    const py::gil_scoped_acquire gil;
    const py::object callback = held_callback();
    value = callback.attr("coerce_sparse")(call(callback, at), rows(), cols()).cast<Sparse>();
    if (!all_finite(Eigen::Map<const Vector>(value.valuePtr(), value.nonZeros())))
      report_non_finite(at);
  }

 private:
  [[nodiscard]] py::object held_callback() const {
    auto callback = py::reinterpret_steal<py::object>(PyObject_CallNoArgs(callback_.ptr()));
    if (callback.is_none()) throw FunctionError(name() + " was called after it had been freed");
    return callback;
  }

  void fill(const Point& at, Out value) override {
    const py::gil_scoped_acquire gil;
    const py::object callback = held_callback();
    const py::object result = call(callback, at);
    if (!read_matrix(result, value) && !read_matrix(coerced(callback, result), value)) {
      throw FunctionError(name() + " returned a value of the wrong shape");
    }
  }

  /// Outside its domain, a power of a Python float is complex.
  [[nodiscard]] py::object coerced(const py::object& callback, const py::object& result) const {
    try {
      return callback.attr("coerce")(result);
    } catch (const py::error_already_set& error) {
      if (current_probe() == Probe::none || !error.matches(PyExc_ValueError)) throw;
      throw NonFiniteError(name() + " is not defined at a probe");
    }
  }

  py::object call(const py::object& callback, const Point& at) {
    const Array x = copy_of(at.x);
    const Probe probe = current_probe();
    const py::object function = probe == Probe::far ? callback.attr("call_quietly")
                                                    : py::reinterpret_borrow<py::object>(function_);
    py::object time, parameters;  // null, which ends the arguments, unless they are wanted
    if (dependence().time || dependence().parameters) {
      time = py::float_(at.conditions.time);
      parameters = dependence().parameters ? py::object(parameters_of(at)) : py::none();
    }
    auto result = py::reinterpret_steal<py::object>(PyObject_CallFunctionObjArgs(
        function.ptr(), x.ptr(), time.ptr(), parameters.ptr(), nullptr));
    if (result) {
      has_worked_ = true;
      return result;
    }
    const py::error_already_set error;
    // These are the ways in which Python says that a point is outside a function's domain.
    const bool outside = error.matches(PyExc_ArithmeticError) || error.matches(PyExc_ValueError) ||
                         error.matches(PyExc_Warning);
    if ((probe == Probe::near && outside) ||
        (probe == Probe::far && error.matches(PyExc_Exception))) {
      throw NonFiniteError(name() + " is not defined at a probe");
    }
    if (!has_worked_) callback.attr("explain")(error.value(), x);
    throw py::error_already_set(error);
  }

  py::weakref callback_;
  py::handle function_;  // the callback keeps it
  bool has_worked_ = false;
};

/// Row k of `places` is the term, row and column of `values[k]`.
FunctionPtr make_matrix_sum(std::string name, const Sparse& constant, const MatrixOf<Index>& places,
                            const Vector& values, std::vector<FunctionPtr> weights) {
  std::vector<MatrixSum::Entry> entries;
  entries.reserve(values.size());
  for (Index k = 0; k < values.size(); ++k) {
    entries.push_back({places(k, 0), places(k, 1), places(k, 2), values[k]});
  }
  return std::make_shared<MatrixSum>(std::move(name), constant, std::move(entries),
                                     std::move(weights));
}

/// `void f(const double* x, double* out)`, with `out` row by row.
FunctionPtr make_compiled(std::string name, Index rows, Index cols, std::uintptr_t address,
                          const py::object& /*owner*/) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  const auto pointer = reinterpret_cast<void (*)(const double*, double*)>(address);
  const auto call = [pointer, x = Vector(), out = RowMajor(rows, cols)](const Point& at,
                                                                        Out value) mutable {
    // An entry left unwritten, as after an exception in the callback, must not pass for a number.
    out.setConstant(std::numeric_limits<double>::quiet_NaN());
    pointer((x = at.x).data(), out.data());
    value = out;
  };
  return std::make_shared<ComputedMatrix>(std::move(name), rows, cols, kOfState, call);
}

// Python's, which lives as long as the process.
PyObject* warning_function = nullptr;

void send_warnings_to(py::object function) {
  warning_function = function.release().ptr();
  set_warning_handler([](const std::string& message) {
    const py::gil_scoped_acquire gil;
    py::reinterpret_borrow<py::function>(warning_function)(message);
  });
}

Matrix value_at(MatrixFunction& self, const Vector& x, const GivenConditions& given) {
  Matrix value(self.rows(), self.cols());
  self.refresh({x, given.view()});
  self.evaluate({x, given.view()}, value);
  return value;
}

template <class Function, class... Arguments>
FunctionPtr make_function(Arguments... arguments) {
  return std::make_shared<Function>(std::move(arguments)...);
}

}  // namespace

void bind_functions(py::module_& module) {
  py::class_<GivenConditions>(module, "Conditions", py::module_local())
      .def(py::init<double, Vector, std::vector<std::string>>());

  using Given = const GivenConditions&;
  py::class_<MatrixFunction, FunctionPtr>(module, "MatrixFunction", py::module_local(),
                                          py::dynamic_attr())
      .def("__call__", value_at)
      .def("sparse",
           [](MatrixFunction& self, const Vector& x, Given given) {
             Sparse value;
             self.evaluate_sparse({x, given.view()}, value);
             return value;
           })
      .def("variation",
           [](MatrixFunction& self, Index states, Given given) {
             return self.differences({Vector::Zero(states), given.view()}).variation();
           })
      .def("steps",
           [](MatrixFunction& self, Index states, Given given) {
             Differences& differences = self.differences({Vector::Zero(states), given.view()});
             Vector steps(states);
             for (Index i = 0; i < states; ++i) steps[i] = differences.step(i);
             return steps;
           })
      .def("find_wrong_slope",
           [](MatrixFunction& self, const Vector& x, Given given, const Matrix& slopes) {
             return find_wrong_slope(self, {x, given.view()}, slopes);
           });
  const auto def = [&](const char* name, auto make) { def_keeping_arguments(module, name, make); };
  module.def("constant", make_function<ConstantMatrix, std::string, Matrix>);
  def("python_matrix", make_function<PythonMatrix, std::string, Index, Index, py::object>);
  def("compiled_matrix", make_compiled);
  def("graph_matrix", make_function<GraphMatrix, std::string, SharedExpression, FunctionPtr>);
  def("differentiable", make_function<DifferentiableMatrix, FunctionPtr, FunctionPtr>);
  def("forced", forced_drift);
  def("forced_jacobian", forced_jacobian);
  def("mean_jacobian", mean_jacobian);
  def("of_state", of_state);
  def("of_input", of_input);
  def("input_form", input_form);
  def("graph_mean_jacobian", [](const FunctionPtr& drift, const SharedExpression& jacobian) {
    return graph_mean_jacobian(drift, jacobian);
  });
  def("last_value", make_function<LastValue, FunctionPtr>);
  def("secant", secant);
  def("with_mass", [](FunctionPtr inner, const Sparse& mass) {
    return make_function<WithMass>(std::move(inner), Mass(mass));
  });
  def("perturbed", make_function<PerturbedMatrix, FunctionPtr, FunctionPtr, double>);
  module.def("monomials",
             make_function<Monomials, std::string, std::vector<std::vector<Monomials::Power>>>);
  def("matrix_sum", make_matrix_sum);
  module.def("check_jacobian", [](MatrixFunction& drift, MatrixFunction& jacobian, Given given) {
    return check_jacobian(drift, jacobian, given.view());
  });
  module.def("send_warnings_to", send_warnings_to);
}

}  // namespace sdrekit::bindings
