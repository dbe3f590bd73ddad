# The compiler's flags, and the instruction sets for which the core is built.
include(CheckCXXCompilerFlag)
include(CheckCXXSourceCompiles)
include(CheckCXXSourceRuns)

if(MSVC)
  add_compile_options(/utf-8 /bigobj /permissive-)
  set(avx2_flags /arch:AVX2)
  set(avx512_flags /arch:AVX512)
else()
  # The kernels count on fused operations across statements, which only GCC forms by default. GCC's
  # notes on the Arm ABI concern code that was built before 2020.
  add_compile_options(-fno-math-errno -ffp-contract=fast -Wno-ignored-attributes -Wno-psabi)
  if(SDREKIT_PORTABLE OR NOT SKBUILD)
    add_compile_options(-Wall -Wextra)
  endif()
  set(avx2_flags -mavx2 -mfma)
  set(avx512_flags ${avx2_flags} -mavx512f -mavx512dq -mavx512vl -mavx512bw)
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
  list(APPEND avx512_flags -Wa,-muse-unaligned-vector-move)
  check_cxx_compiler_flag(-Wa,-muse-unaligned-vector-move has_unaligned_moves)
  set(can_build_avx2 ${has_unaligned_moves})
elseif(MINGW)
  # Else Eigen 3.4 takes Clang for an old GCC, and its AVX-512 code does not compile.
  list(APPEND avx512_flags -U__GXX_ABI_VERSION -D__GXX_ABI_VERSION=1004)
endif()

# The options SDREKIT_AVX2 and SDREKIT_AVX512. The second needs the first.
set(instruction_sets baseline)
foreach(isa avx2 avx512)
  if(can_build_avx2 AND (CMAKE_CROSSCOMPILING_EMULATOR OR NOT CMAKE_CROSSCOMPILING))
    check_cxx_source_runs(
      "#include \"${PROJECT_SOURCE_DIR}/cpp/bindings/processor.hpp\"\nint main() { return !runs_${isa}(); }"
      host_runs_${isa})
  endif()
  set(is_wanted OFF)
  if(can_build_avx2 AND (host_runs_${isa} OR SDREKIT_PORTABLE OR CMAKE_CROSSCOMPILING))
    set(is_wanted ON)
  endif()
  string(TOUPPER ${isa} name)
  option(SDREKIT_${name} "Also build the core for ${name}" ${is_wanted})
  if(NOT SDREKIT_${name})
    break()
  endif()
  list(APPEND instruction_sets ${isa})
endforeach()

# Few processors need the fallback, and every user waits for its build. A package that is built for
# this machine alone runs it only when SDREKIT_ISA asks.
if(SDREKIT_AVX2 AND NOT MSVC)
  set(baseline_level -O2)
  if(SKBUILD AND host_runs_avx2 AND NOT SDREKIT_PORTABLE)
    set(baseline_level -O1)
  endif()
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
