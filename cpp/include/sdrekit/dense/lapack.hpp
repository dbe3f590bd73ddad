#pragma once

#include <algorithm>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Below a product of this order BLAS is no faster, and its threads cost more than they give.
inline constexpr Index kBlasOrder = 160;
/// From here on LAPACK's blocked Hessenberg reduction is the faster.
inline constexpr Index kLapackOrder = 200;
/// Up to so many states the core keeps to its own kernels. The Hamiltonian has twice the order.
inline constexpr Index kOwnKernelsOrder = std::min(kBlasOrder - 1, (kLapackOrder - 1) / 2);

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
