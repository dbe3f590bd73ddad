// Conversions and guards that the binding files share.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <chrono>
#include <cstdint>
#include <cstring>
#include <optional>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/graph/graph.hpp"
#include "sdrekit/plant/point.hpp"

namespace sdrekit::bindings {

namespace py = pybind11;
using Array = py::array_t<double>;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
/// Python cannot hold a pointer to const, and changes no expression.
using SharedExpression = std::shared_ptr<Expression>;

void bind_equations(py::module_& module);
void bind_graph(py::module_& module);
void bind_functions(py::module_& module);
void bind_plant(py::module_& module);
void bind_target(py::module_& module);
void bind_controller(py::module_& module);
void bind_horizon(py::module_& module);
void bind_observer(py::module_& module);
void bind_simulation(py::module_& module);

/// Defines a function whose result keeps its arguments, in an attribute. The core itself owns no
/// Python object, so the garbage collector sees every cycle through it.
template <class Make>
void def_keeping_arguments(py::module_& module, const char* name, Make make) {
  module.def(name, [make = py::cpp_function(make)](const py::args& arguments) {
    py::object made = make(*arguments);
    made.attr("parts") = arguments;
    return made;
  });
}

/// A float64 array of up to three axes, with any strides. It does not own the data.
struct Stack {
  const char* data = nullptr;
  Index axes = 0, count = 1, rows = 1, cols = 1;
  Index member_step = 0, row_step = 0, column_step = 0;

  /// Empty for anything but a plain float64 ndarray; Python converts the rest.
  static std::optional<Stack> of(py::handle object) {
    const auto& api = py::detail::npy_api::get();
    if (Py_TYPE(object.ptr()) != api.PyArray_Type_ || !py::array_t<double, 0>::check_(object)) {
      return std::nullopt;
    }
    const auto array = py::reinterpret_borrow<py::array>(object);
    Stack stack{static_cast<const char*>(array.data()), array.ndim()};
    if (stack.axes > 3) return std::nullopt;
    Index axis = 0;
    const auto take = [&](Index& length, Index& step) {
      length = array.shape()[axis];
      step = array.strides()[axis++];
    };
    if (stack.axes == 3) take(stack.count, stack.member_step);
    if (stack.axes >= 1) take(stack.rows, stack.row_step);
    if (stack.axes >= 2) take(stack.cols, stack.column_step);
    return stack;
  }

  void read(Index member, Out out) const {
    const char* start = data + member * member_step;
    for (Index j = 0; j < cols; ++j) {
      const char* column = start + j * column_step;
      for (Index i = 0; i < rows; ++i) {
        std::memcpy(&out(i, j), column + i * row_step, sizeof(double));
      }
    }
  }

  [[nodiscard]] Matrix member(Index index) const {
    Matrix result(rows, cols);
    read(index, result);
    return result;
  }
};

/// Reads a float or a small int.
inline bool read_number(PyObject* object, double& number) {
  if (PyFloat_Check(object)) {
    number = PyFloat_AsDouble(object);
    return true;
  }
  if (!PyLong_CheckExact(object)) return false;
  int overflow = 0;
  number = static_cast<double>(PyLong_AsLongAndOverflow(object, &overflow));
  return overflow == 0;
}

/// A list or tuple of that length, which no other thread can change; else null.
inline py::object items_of(PyObject* object, Index length) {
  if (!PyList_CheckExact(object) && !PyTuple_CheckExact(object)) return {};
  auto items = py::reinterpret_borrow<py::object>(object);
#ifdef Py_GIL_DISABLED
  items = py::tuple(items);
#endif
  return PySequence_Fast_GET_SIZE(items.ptr()) == length ? items : py::object();
}

inline PyObject* item(const py::object& items, Index i) {
  return PySequence_Fast_ITEMS(items.ptr())[i];
}

/// Reads the common forms of a matrix: a float64 array, lists of numbers, or a number. False for
/// any other form or shape, which Python then converts or rejects.
inline bool read_matrix(py::handle object, Out out) {
  if (const py::object rows = items_of(object.ptr(), out.rows())) {
    const bool flat = out.cols() == 1 && out.rows() > 0 && !items_of(item(rows, 0), 1);
    for (Index i = 0; i < out.rows(); ++i) {
      const py::object row = flat ? rows : items_of(item(rows, i), out.cols());
      for (Index j = 0; j < out.cols(); ++j) {
        if (!row || !read_number(item(row, flat ? i : j), out(i, j))) return false;
      }
    }
    return true;
  }
  if (out.size() == 1 && read_number(object.ptr(), out(0, 0))) return true;
  const auto stack = Stack::of(object);
  if (!stack || stack->axes > 2 || stack->rows != out.rows() || stack->cols != out.cols())
    return false;
  stack->read(0, out);
  return true;
}

/// With the last so many axes of the shape. pybind11's constructor would allocate vectors for the
/// shape and the strides.
inline Array new_array(Index axes, std::array<Py_intptr_t, 3> shape) {
  const auto& api = py::detail::npy_api::get();
  PyObject* array = api.PyArray_NewFromDescr_(
      api.PyArray_Type_, py::dtype::of<double>().release().ptr(), static_cast<int>(axes),
      &shape[3 - axes], nullptr, nullptr, 0, nullptr);
  if (array == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<Array>(array);
}

inline Array copy_of(VectorIn vector) {
  Array result = new_array(1, {0, 0, vector.size()});
  std::memcpy(result.mutable_data(), vector.data(), sizeof(double) * vector.size());
  return result;
}

/// Releases the GIL for its lifetime, if asked to.
class OptionalRelease {
 public:
  explicit OptionalRelease(bool release) {
    if (release) released_.emplace();
  }

 private:
  std::optional<py::gil_scoped_release> released_;
};

/// Ten times a second, lets Python see Ctrl-C and tells `tick` how much is done.
class Heartbeat {
 public:
  explicit Heartbeat(py::handle tick) : tick_(tick) {}

  void operator()(Index done) {
    if (Clock::now() < next_) return;
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!tick_.is_none()) tick_(done);
    next_ = Clock::now() + kPeriod;
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kPeriod{100};

  py::handle tick_;
  Clock::time_point next_ = Clock::now() + kPeriod;
};

/// Owns what `Conditions` points to.
struct GivenConditions {
  double time;
  Vector parameters;
  std::vector<std::string> state_names;

  [[nodiscard]] Conditions view() const { return {time, &parameters, &state_names}; }
};

inline Array parameters_of(const Point& at) {
  const Vector* parameters = at.conditions.parameters;
  return parameters == nullptr ? Array(0) : copy_of(*parameters);
}

}  // namespace sdrekit::bindings
