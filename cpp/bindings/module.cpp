// The extension module, built once per instruction set.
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
PYBIND11_MODULE(SDREKIT_MODULE, module, pybind11::mod_gil_not_used()) {
  using namespace sdrekit::bindings;
#if defined(EIGEN_VECTORIZE_AVX2) && defined(EIGEN_VECTORIZE_FMA)
  module.attr("simd") = "AVX2, FMA";
#else
  module.attr("simd") = Eigen::SimdInstructionSetsInUse();
#endif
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
