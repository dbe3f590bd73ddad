// The processor's vector registers, for the kernels.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

namespace simd = Eigen::internal;

template <class T>
using Packet = typename simd::packet_traits<T>::type;
template <class T>
inline constexpr Index kLanes = simd::packet_traits<T>::size;

template <class T>
EIGEN_ALWAYS_INLINE Packet<T> load_packet(const T* source) {
  return simd::ploadu<Packet<T>>(source);
}

template <class T>
EIGEN_ALWAYS_INLINE Packet<T> repeat(T value) {
  return simd::pset1<Packet<T>>(value);
}

}  // namespace sdrekit
