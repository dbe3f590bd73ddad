find_package(GTest REQUIRED)

set(test_sources
    controller_test.cpp
    dense_test.cpp
    function_test.cpp
    graph_test.cpp
    horizon_test.cpp
    lyapunov_test.cpp
    released_test.cpp
    riccati_test.cpp
    seams_test.cpp
    sequence_test.cpp
    simulation_test.cpp
    sparse_test.cpp)

include(CheckCXXSourceRuns)
check_cxx_source_runs(
  "int main() { return !(__builtin_cpu_supports(\"avx2\") && __builtin_cpu_supports(\"fma\")); }"
  host_runs_avx2)
if(NOT host_runs_avx2)
  list(REMOVE_ITEM instruction_sets avx2)
endif()

foreach(isa IN LISTS instruction_sets)
  set(tests sdrekit_tests_${isa})
  add_executable(${tests} ${test_sources})
  target_link_libraries(${tests} PRIVATE sdrekit_${isa} GTest::gtest_main)
  # The tests' own arithmetic is small, and optimising it takes longer than running it.
  target_compile_options(${tests} PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-O0>)
  if(CMAKE_SYSTEM_NAME STREQUAL Linux)
    target_sources(${tests} PRIVATE allocation_test.cpp)
    target_link_options(${tests} PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc)
  endif()
  add_test(NAME core_${isa} COMMAND ${tests} --gtest_brief=1)
endforeach()

if(NOT SDREKIT_SANITIZE)
  set(prefix ${CMAKE_CURRENT_BINARY_DIR}/prefix)
  add_test(NAME install COMMAND ${CMAKE_COMMAND} --install ${PROJECT_BINARY_DIR} --prefix ${prefix})
  add_test(
    NAME example_on_installed_package
    COMMAND ${CMAKE_CTEST_COMMAND} --build-and-test ${PROJECT_SOURCE_DIR}/examples/cpp
            ${CMAKE_CURRENT_BINARY_DIR}/example --build-generator ${CMAKE_GENERATOR}
            --build-makeprogram ${CMAKE_MAKE_PROGRAM} --build-options -DCMAKE_PREFIX_PATH=${prefix}
            -DEigen3_DIR=${Eigen3_DIR} --test-command pendulum)
  set_tests_properties(install PROPERTIES FIXTURES_SETUP installed)
  set_tests_properties(example_on_installed_package PROPERTIES FIXTURES_REQUIRED installed)
endif()
