// Tells which build of the core this processor can run. Built for the baseline.
#include <Python.h>

#include <array>

namespace {

PyObject* has_avx2_fma(PyObject* /*module*/, PyObject* /*unused*/) {
#if defined(__GNUC__) && defined(__x86_64__)
  // The builtin also asks whether the operating system saves the AVX registers.
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) Py_RETURN_TRUE;
#endif
  Py_RETURN_FALSE;
}

}  // namespace

PyMODINIT_FUNC PyInit__cpu() {  // NOLINT(bugprone-reserved-identifier): CPython's convention
  static std::array<PyMethodDef, 2> methods{{{"has_avx2_fma", has_avx2_fma, METH_NOARGS, nullptr}}};
  static PyModuleDef definition{PyModuleDef_HEAD_INIT,
                                "_cpu",
                                nullptr,
                                0,
                                methods.data(),
                                nullptr,
                                nullptr,
                                nullptr,
                                nullptr};
  return PyModuleDef_Init(&definition);
}
