// The processor's vector registers, for the kernels.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

namespace simd = Eigen::internal;

template <class T>
using Packet = typename simd::packet_traits<T>::type;
/// Each file has its own, since the products may be compiled for wider registers than the rest.
template <class T>
static constexpr Index kLanes = simd::packet_traits<T>::size;

template <class T>
EIGEN_ALWAYS_INLINE Packet<T> load_packet(const T* source) {
  return simd::ploadu<Packet<T>>(source);
}

template <class T>
EIGEN_ALWAYS_INLINE Packet<T> repeat(T value) {
  return simd::pset1<Packet<T>>(value);
}

/// The first of the largest entries from `first` on.
template <class T>
Index find_largest(const T* column, Index first, Index end) {
  Index best = first;
  if (end - first < 2 * kLanes<T>) {
    for (Index i = first + 1; i < end; ++i) {
      best = std::abs(column[i]) > std::abs(column[best]) ? i : best;
    }
    return best;
  }
  Packet<T> scales = simd::pabs(load_packet(column + end - kLanes<T>));
  for (Index i = first; i + kLanes<T> < end; i += kLanes<T>) {
    scales = simd::pmax(scales, simd::pabs(load_packet(column + i)));
  }
  const T largest = simd::predux_max(scales);
  while (best + 1 < end && std::abs(column[best]) < largest) ++best;
  return best;
}

}  // namespace sdrekit
