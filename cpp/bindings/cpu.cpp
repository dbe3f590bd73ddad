// Tells which build of the core this processor can run. Built for the baseline.
#include <Python.h>

#include <array>

#include "processor.hpp"

namespace {

template <bool (*Runs)()>
PyObject* ask(PyObject* /*module*/, PyObject* /*unused*/) {
  return PyBool_FromLong(Runs() ? 1 : 0);
}

}  // namespace

PyMODINIT_FUNC PyInit__cpu() {  // NOLINT(bugprone-reserved-identifier): CPython's convention
  static std::array<PyMethodDef, 3> methods{
      {{"runs_avx2", ask<runs_avx2>, METH_NOARGS, nullptr},
       {"runs_avx512", ask<runs_avx512>, METH_NOARGS, nullptr}}};
  static std::array<PyModuleDef_Slot, 2> options{};
#ifdef Py_GIL_DISABLED
  options[0] = {Py_mod_gil, Py_MOD_GIL_NOT_USED};
#endif
  static PyModuleDef definition{PyModuleDef_HEAD_INIT, "_cpu",  nullptr, 0,      methods.data(),
                                options.data(),        nullptr, nullptr, nullptr};
  return PyModuleDef_Init(&definition);
}
