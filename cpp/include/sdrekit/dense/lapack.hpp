#pragma once

namespace sdrekit {

/// Optional Fortran routines for large matrices. Null entries leave the work to the core's kernels.
/// Set them once, before any solver is built.
struct Lapack {
  template <class T>
  using Gemm = void (*)(const char*, const char*, const int*, const int*, const int*, const T*,
                        const T*, const int*, const T*, const int*, const T*, T*, const int*);
  using Gees = void (*)(const char*, const char*, void*, const int*, double*, const int*, int*,
                        double*, double*, double*, const int*, double*, const int*, int*, int*);

  Gemm<double> dgemm = nullptr;
  Gemm<float> sgemm = nullptr;
  Gees dgees = nullptr;
};

inline Lapack& lapack() {
  static Lapack routines;
  return routines;
}

}  // namespace sdrekit
