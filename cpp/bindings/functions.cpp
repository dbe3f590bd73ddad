// Matrix functions: Python's, compiled ones and the native forms.
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include "common.hpp"
#include "sdrekit/control/matrix_sum.hpp"
#include "sdrekit/control/mean_jacobian.hpp"
#include "sdrekit/control/plant.hpp"

namespace sdrekit::bindings {
namespace {

/// Each call gets its own copy of x. `coerce` converts or rejects an unusual result.
class PythonMatrix final : public MatrixFunction {
 public:
  PythonMatrix(std::string name, Index rows, Index cols, py::object function, py::object coerce)
      : MatrixFunction(std::move(name), rows, cols),
        function_(std::move(function)),
        coerce_(std::move(coerce)) {}

 private:
  void fill(VectorIn x, Out value) override {
    const py::gil_scoped_acquire gil;
    const auto result =
        py::reinterpret_steal<py::object>(PyObject_CallOneArg(function_.ptr(), copy_of(x).ptr()));
    if (!result) throw py::error_already_set();
    if (!read_matrix(result, value) && !read_matrix(coerce_(result), value)) {
      throw FunctionError(name() + " returned a value of the wrong shape");
    }
  }

  py::object function_, coerce_;
};

/// `void f(const double* x, double* out)`, with `out` row by row.
class CompiledMatrix final : public MatrixFunction {
 public:
  using Pointer = void (*)(const double*, double*);

  CompiledMatrix(std::string name, Index rows, Index cols, std::uintptr_t address, py::object owner)
      : MatrixFunction(std::move(name), rows, cols),
        pointer_(reinterpret_cast<Pointer>(address)),  // NOLINT(performance-no-int-to-ptr)
        owner_(std::move(owner)),
        out_(rows, cols) {}

 private:
  void fill(VectorIn x, Out value) override {
    // An entry left unwritten, as after an exception in the callback, must not pass for a number.
    out_.setConstant(std::numeric_limits<double>::quiet_NaN());
    x_ = x;
    pointer_(x_.data(), out_.data());
    value = out_;
  }

  Pointer pointer_;
  py::object owner_;
  Vector x_;
  RowMajor out_;
};

FunctionPtr make_monomials(std::string name,
                           const std::vector<std::vector<std::pair<Index, int>>>& powers) {
  std::vector<std::vector<Monomials::Power>> monomials(powers.size());
  for (std::size_t j = 0; j < powers.size(); ++j) {
    for (const auto& [state, exponent] : powers[j]) monomials[j].push_back({state, exponent});
  }
  return std::make_shared<Monomials>(std::move(name), std::move(monomials));
}

/// Row k of `places` is the term, row and column of `values[k]`.
FunctionPtr make_matrix_sum(std::string name, const Matrix& constant, const MatrixOf<Index>& places,
                            const Vector& values, FunctionPtr weights) {
  std::vector<MatrixSum::Entry> entries;
  entries.reserve(values.size());
  for (Index k = 0; k < values.size(); ++k) {
    entries.push_back({places(k, 0), places(k, 1), places(k, 2), values[k]});
  }
  return std::make_shared<MatrixSum>(std::move(name), constant, std::move(entries),
                                     std::move(weights));
}

template <class Function, class... Arguments>
FunctionPtr make_function(Arguments... arguments) {
  return std::make_shared<Function>(std::move(arguments)...);
}

}  // namespace

void bind_functions(py::module_& module) {
  py::class_<MatrixFunction, FunctionPtr>(module, "MatrixFunction", py::module_local())
      .def("__call__", [](MatrixFunction& self, const Vector& x) {
        Matrix value(self.rows(), self.cols());
        self.evaluate(x, value);
        return value;
      });
  module.def("constant", make_function<ConstantMatrix, std::string, Matrix>);
  module.def("python_matrix",
             make_function<PythonMatrix, std::string, Index, Index, py::object, py::object>);
  module.def("compiled_matrix",
             make_function<CompiledMatrix, std::string, Index, Index, std::uintptr_t, py::object>);
  module.def("differentiable", make_function<DifferentiableMatrix, FunctionPtr, FunctionPtr>);
  module.def("mean_jacobian", make_function<MeanJacobian, FunctionPtr, FunctionPtr>);
  module.def("stacked", make_function<StackedColumns, std::string, std::vector<FunctionPtr>>);
  module.def("perturbed", make_function<PerturbedMatrix, FunctionPtr, FunctionPtr, double>);
  module.def("monomials", make_monomials);
  module.def("matrix_sum", make_matrix_sum);

  py::class_<Plant>(module, "Plant", py::module_local())
      .def(py::init<FunctionPtr, FunctionPtr, FunctionPtr, FunctionPtr, FunctionPtr>());
}

}  // namespace sdrekit::bindings
