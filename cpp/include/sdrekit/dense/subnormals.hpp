// How this thread treats subnormal numbers.
#pragma once

#include <cstdint>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// The register that controls floating-point arithmetic, and its bits for flushing to zero.
struct FloatControl {
#if defined(EIGEN_VECTORIZE_SSE2)
  static constexpr std::uint64_t kFlush = 0x8040;  // MXCSR: of results, and of operands
  static std::uint64_t read() { return _mm_getcsr(); }
  static void write(std::uint64_t bits) { _mm_setcsr(static_cast<unsigned>(bits)); }
#elif defined(__aarch64__)
  static constexpr std::uint64_t kFlush = 1U << 24U;  // FPCR.FZ: of both
  static std::uint64_t read() {
    std::uint64_t bits = 0;
    asm volatile("mrs %0, fpcr" : "=r"(bits));
    return bits;
  }
  static void write(std::uint64_t bits) { asm volatile("msr fpcr, %0" : : "r"(bits) : "memory"); }
#else
  static constexpr std::uint64_t kFlush = 0;
  static std::uint64_t read() { return 0; }
  static void write(std::uint64_t /*bits*/) {}
#endif
};

/// While it lives, this thread rounds subnormal numbers to zero, or does not.
template <bool Flushes>
class SubnormalMode : Pinned {
 public:
  SubnormalMode() {
    FloatControl::write(Flushes ? saved_ | FloatControl::kFlush : saved_ & ~FloatControl::kFlush);
  }
  ~SubnormalMode() { FloatControl::write(saved_); }

 private:
  std::uint64_t saved_ = FloatControl::read();
};

/// For the core's own kernels alone. Products of subnormal numbers are slow, and the entries of an
/// inverse soon decay that far.
using FlushToZero = SubnormalMode<true>;
/// For a call out of such a kernel. A thread that the callee starts keeps the mode for good.
using GradualUnderflow = SubnormalMode<false>;

}  // namespace sdrekit
