// What this processor can run. The import asks, and so does CMake.
#pragma once

#include <array>

#if defined(_WIN32) && defined(_M_X64)
#include <immintrin.h>
#include <intrin.h>
#endif

/// The processor must have both, and the operating system must save the AVX registers.
#if defined(_WIN32) && defined(_M_X64)
#ifdef __GNUC__
[[gnu::target("xsave")]]
#endif
inline bool runs_avx2_fma() {
  constexpr int kFmaXsaveAvx = 1 << 12 | 1 << 27 | 1 << 28, kAvx2 = 1 << 5, kSavesSseAvx = 6;
  std::array<int, 4> leaves{}, basic{}, extended{};
  __cpuidex(leaves.data(), 0, 0);
  __cpuidex(basic.data(), 1, 0);
  __cpuidex(extended.data(), 7, 0);
  return leaves[0] >= 7 && (basic[2] & kFmaXsaveAvx) == kFmaXsaveAvx &&
         (extended[1] & kAvx2) != 0 && (_xgetbv(0) & kSavesSseAvx) == kSavesSseAvx;
}
#elif defined(__x86_64__)
inline bool runs_avx2_fma() {
  __builtin_cpu_init();
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#else
inline bool runs_avx2_fma() { return false; }
#endif
