// How this thread treats subnormal numbers.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// While it lives, this thread rounds subnormal numbers to zero, or does not.
template <bool Flushes>
class SubnormalMode : Pinned {
 public:
#ifdef EIGEN_VECTORIZE_SSE2
  SubnormalMode() { _mm_setcsr(Flushes ? saved_ | kBothModes : saved_ & ~kBothModes); }
  ~SubnormalMode() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kBothModes = 0x8040;  // of results, and of operands
  unsigned saved_ = _mm_getcsr();
#endif
};

/// For the core's own kernels alone. Products of subnormal numbers are slow, and the entries of an
/// inverse soon decay that far.
using FlushToZero = SubnormalMode<true>;
/// For a call out of such a kernel. A thread that the callee starts keeps the mode for good.
using GradualUnderflow = SubnormalMode<false>;

}  // namespace sdrekit
