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

/// While it lives, this thread rounds subnormal numbers to zero. Their products are slow, and in
/// single precision the entries of an inverse soon decay that far.
class FlushToZero {
 public:
  FlushToZero(const FlushToZero&) = delete;
  FlushToZero& operator=(const FlushToZero&) = delete;
#ifdef EIGEN_VECTORIZE_SSE2
  FlushToZero() { _mm_setcsr(saved_ | kBothModes); }
  ~FlushToZero() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kBothModes = 0x8040;  // of results, and of operands
  unsigned saved_ = _mm_getcsr();
#else
  FlushToZero() = default;
  ~FlushToZero() = default;
#endif
};

}  // namespace sdrekit
