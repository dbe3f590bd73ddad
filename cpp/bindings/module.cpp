// The extension module. It is linked once for each instruction set, to a file of its own.
#include "common.hpp"
#include "sdrekit/dense/lapack.hpp"
#include "sdrekit/sparse/sparse.hpp"

namespace sdrekit::bindings {
namespace {

template <class Routine>
void take_routine(const py::capsule& capsule, Routine& routine) {
  routine = reinterpret_cast<Routine>(capsule.get_pointer());
}

void use_lapack(const py::capsule& dgemm, const py::capsule& sgemm, const py::capsule& dgehrd,
                const py::capsule& dorghr) {
  take_routine(dgemm, lapack().dgemm);
  take_routine(sgemm, lapack().sgemm);
  take_routine(dgehrd, lapack().dgehrd);
  take_routine(dorghr, lapack().dorghr);
}

}  // namespace
}  // namespace sdrekit::bindings

// It needs no GIL. A controller or an observer refuses a second thread, an expression never
// changes, and Python gives every other object to one thread at a time.
PYBIND11_MODULE(_core, module, pybind11::mod_gil_not_used()) {
  using namespace sdrekit::bindings;
  module.attr("simd") = sdrekit::instructions_of_products();
  module.attr("own_kernels_order") = sdrekit::kOwnKernelsOrder;
  module.def("use_lapack", use_lapack);
  const py::tuple kinds =
      py::make_tuple(py::handle(PyExc_MemoryError), py::handle(PyExc_ValueError));
  py::register_local_exception<sdrekit::TooLargeError>(module, "TooLargeError", kinds);
  bind_equations(module);
  bind_graph(module);
  bind_functions(module);
  bind_plant(module);
  bind_target(module);
  bind_controller(module);
  bind_horizon(module);
  bind_observer(module);
  bind_simulation(module);
}
