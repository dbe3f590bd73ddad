# The compiler's flags, and the instruction sets for which the core is built.
include(CheckCXXCompilerFlag)
include(CheckCXXSourceCompiles)
include(CheckCXXSourceRuns)

if(MSVC)
  add_compile_options(/utf-8 /bigobj /permissive-)
  set(avx2_flags /arch:AVX2)
else()
  # The kernels count on fused operations across statements, which only GCC forms by default. GCC's
  # notes on the Arm ABI concern code that was built before 2020.
  add_compile_options(-fno-math-errno -ffp-contract=fast -Wno-ignored-attributes -Wno-psabi)
  if(SDREKIT_PORTABLE OR NOT SKBUILD)
    add_compile_options(-Wall -Wextra)
  endif()
  set(avx2_flags -mavx2 -mfma)
endif()
if(SDREKIT_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

check_cxx_source_compiles(
  "#if defined(__x86_64__) || defined(_M_X64)\nint main() {}\n#endif" can_build_avx2)
if(can_build_avx2 AND MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # GCC misaligns AVX values on the stack of Windows (its bug 54412), so no move may count on it.
  add_compile_options(-Wa,-mbig-obj)
  list(APPEND avx2_flags -Wa,-muse-unaligned-vector-move)
  check_cxx_compiler_flag(-Wa,-muse-unaligned-vector-move has_unaligned_moves)
  set(can_build_avx2 ${has_unaligned_moves})
endif()
if(can_build_avx2 AND (CMAKE_CROSSCOMPILING_EMULATOR OR NOT CMAKE_CROSSCOMPILING))
  check_cxx_source_runs(
    "#include \"${PROJECT_SOURCE_DIR}/cpp/bindings/processor.hpp\"\nint main() { return !runs_avx2_fma(); }"
    host_runs_avx2)
endif()

set(wants_avx2 OFF)
if(can_build_avx2 AND (host_runs_avx2 OR SDREKIT_PORTABLE OR CMAKE_CROSSCOMPILING))
  set(wants_avx2 ON)
endif()
option(SDREKIT_AVX2 "Also build the core for AVX2 with FMA" ${wants_avx2})
set(instruction_sets baseline)
if(SDREKIT_AVX2)
  list(APPEND instruction_sets avx2)
endif()

# One compiler to a core: each takes up to 3 GB.
cmake_host_system_information(RESULT cores QUERY NUMBER_OF_LOGICAL_CORES)
cmake_host_system_information(RESULT megabytes QUERY TOTAL_PHYSICAL_MEMORY)
math(EXPR compilers "1 + ${megabytes} / 5000")
if(cores GREATER 0 AND compilers GREATER cores)
  set(compilers ${cores})
endif()
set_property(GLOBAL APPEND PROPERTY JOB_POOLS compilers=${compilers})
set(CMAKE_JOB_POOL_COMPILE compilers)
