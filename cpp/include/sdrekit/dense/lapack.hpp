#pragma once

namespace sdrekit {

/// Optional Fortran routines for large matrices. Null entries leave the work to the core's kernels.
/// Set them once, before any solver is built.
struct Lapack {
  template <class T>
  using Gemm = void (*)(const char*, const char*, const int*, const int*, const int*, const T*,
                        const T*, const int*, const T*, const int*, const T*, T*, const int*);
  using Hessenberg = void (*)(const int*, const int*, const int*, double*, const int*, double*,
                              double*, const int*, int*);

  Gemm<double> dgemm = nullptr;
  Gemm<float> sgemm = nullptr;
  Hessenberg dgehrd = nullptr, dorghr = nullptr;  ///< both or neither
};

inline Lapack& lapack() {
  static Lapack routines;
  return routines;
}

}  // namespace sdrekit
