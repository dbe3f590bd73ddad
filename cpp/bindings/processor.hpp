// What this processor can run. The import asks, and so does CMake. The operating system must save
// the wide registers too. AVX2 here includes FMA, and AVX-512 its parts F, DQ, BW and VL.
#pragma once

#if defined(_WIN32) && (defined(_M_X64) || defined(__x86_64__))
#include <immintrin.h>
#include <intrin.h>

#include <array>

/// Whether CPUID's leaf 7 has all these features, and XCR0 all these registers.
#ifdef __GNUC__
[[gnu::target("xsave")]]
#endif
inline bool runs_avx_with(unsigned features, unsigned registers) {
  constexpr int kFmaXsaveAvx = 1 << 12 | 1 << 27 | 1 << 28;
  std::array<int, 4> leaves{}, basic{}, extended{};
  __cpuidex(leaves.data(), 0, 0);
  __cpuidex(basic.data(), 1, 0);
  __cpuidex(extended.data(), 7, 0);
  return leaves[0] >= 7 && (basic[2] & kFmaXsaveAvx) == kFmaXsaveAvx &&
         (static_cast<unsigned>(extended[1]) & features) == features &&
         (_xgetbv(0) & registers) == registers;
}
inline bool runs_avx2() { return runs_avx_with(1U << 5, 0x06); }
inline bool runs_avx512() {
  return runs_avx2() && runs_avx_with(1U << 16 | 1U << 17 | 1U << 30 | 1U << 31, 0xE6);
}
#elif defined(__x86_64__)
inline bool runs_avx2() {
  __builtin_cpu_init();
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
inline bool runs_avx512() {
  return runs_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
         __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
}
#else
inline bool runs_avx2() { return false; }
inline bool runs_avx512() { return false; }
#endif
