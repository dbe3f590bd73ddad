// Complex numbers side by side in vector registers, one for each of a few frequencies.
#pragma once

#include "sdrekit/dense/packets.hpp"

namespace sdrekit {

struct Lanes {
  static constexpr Index kSize = kLanes<double>;
  using Real = Packet<double>;
  Real re, im;

  static Lanes all(double value) { return {repeat(value), repeat(0.0)}; }
  /// i times these values.
  static Lanes imaginary(const double* values) { return {repeat(0.0), load_packet(values)}; }

  EIGEN_ALWAYS_INLINE Lanes operator-() const { return {simd::pnegate(re), simd::pnegate(im)}; }
  EIGEN_ALWAYS_INLINE Lanes operator+(const Lanes& b) const {
    return {simd::padd(re, b.re), simd::padd(im, b.im)};
  }
  EIGEN_ALWAYS_INLINE Lanes operator*(const Real& b) const {
    return {simd::pmul(re, b), simd::pmul(im, b)};
  }
  /// A template, since `Real` is a double where the processor has no vectors of them.
  template <class = void>
  EIGEN_ALWAYS_INLINE Lanes operator*(double b) const {
    return *this * repeat(b);
  }
  EIGEN_ALWAYS_INLINE Lanes operator*(const Lanes& b) const {
    return {simd::psub(simd::pmul(re, b.re), simd::pmul(im, b.im)),
            simd::padd(simd::pmul(re, b.im), simd::pmul(im, b.re))};
  }
  EIGEN_ALWAYS_INLINE void operator+=(const Lanes& b) { *this = *this + b; }
  /// This less ab, in the order that makes four fused operations.
  EIGEN_ALWAYS_INLINE void subtract(const Lanes& a, const Lanes& b) {
    re = simd::padd(simd::psub(re, simd::pmul(a.re, b.re)), simd::pmul(a.im, b.im));
    im = simd::psub(simd::psub(im, simd::pmul(a.re, b.im)), simd::pmul(a.im, b.re));
  }

  [[nodiscard]] EIGEN_ALWAYS_INLINE Lanes conjugate() const { return {re, simd::pnegate(im)}; }
  /// The squares of the moduli.
  [[nodiscard]] EIGEN_ALWAYS_INLINE Real squares() const {
    return simd::padd(simd::pmul(re, re), simd::pmul(im, im));
  }
  [[nodiscard]] EIGEN_ALWAYS_INLINE Lanes inverse() const {
    return conjugate() * simd::pdiv(repeat(1.0), squares());
  }
};

}  // namespace sdrekit
