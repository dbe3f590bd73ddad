set(SDREKIT_GOOGLETEST "" CACHE PATH "GoogleTest's source, for a platform that has no build of it")
if(SDREKIT_GOOGLETEST)
  add_library(gtest ${SDREKIT_GOOGLETEST}/src/gtest-all.cc ${SDREKIT_GOOGLETEST}/src/gtest_main.cc)
  target_include_directories(gtest SYSTEM PUBLIC ${SDREKIT_GOOGLETEST}/include ${SDREKIT_GOOGLETEST})
  target_compile_options(gtest PRIVATE -O0 -w)
  add_library(GTest::gtest_main ALIAS gtest)
else()
  find_package(GTest REQUIRED)
endif()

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

if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  list(APPEND test_sources allocation_test.cpp)
  add_link_options(LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc)
endif()

add_custom_target(sdrekit_tests)
foreach(isa IN LISTS instruction_sets)
  if(NOT isa STREQUAL baseline AND NOT host_runs_${isa})
    break()
  endif()
  string(REPLACE avx512 avx2 base ${isa})
  if(isa STREQUAL base)
    add_library(tests_${isa} OBJECT ${test_sources})
    target_link_libraries(tests_${isa} PRIVATE sdrekit_${isa} GTest::gtest_main)
    # The tests' own arithmetic is small, and optimising it takes longer than running it.
    target_compile_options(tests_${isa} PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-O0>)
  endif()
  set(tests sdrekit_tests_${isa})
  add_executable(${tests} $<TARGET_OBJECTS:tests_${base}>)
  target_link_libraries(${tests} PRIVATE sdrekit_${isa} GTest::gtest_main)
  add_dependencies(sdrekit_tests ${tests})
  add_test(NAME core_${isa} COMMAND ${tests} --gtest_brief=1)
endforeach()

if(NOT SDREKIT_SANITIZE AND NOT SKBUILD)
  set(prefix ${CMAKE_CURRENT_BINARY_DIR}/prefix)
  add_test(NAME install COMMAND ${CMAKE_COMMAND} --install ${PROJECT_BINARY_DIR} --prefix ${prefix})
  add_test(
    NAME example_on_installed_package
    COMMAND ${CMAKE_CTEST_COMMAND} --build-and-test ${PROJECT_SOURCE_DIR}/examples/cpp
            ${CMAKE_CURRENT_BINARY_DIR}/example --build-generator ${CMAKE_GENERATOR}
            --build-makeprogram ${CMAKE_MAKE_PROGRAM} --build-options -DCMAKE_PREFIX_PATH=${prefix}
            -DEigen3_DIR=${Eigen3_DIR} --test-command pendulum)
  set(example_tests example_on_installed_package)
  # With another Eigen than the library's, a program must fail to configure, and to link.
  set(SDREKIT_OTHER_EIGEN "" CACHE PATH "The prefix of an Eigen of another major version")
  if(SDREKIT_OTHER_EIGEN)
    set(example ${PROJECT_SOURCE_DIR}/examples/cpp)
    add_test(NAME other_eigen_fails_to_configure
             COMMAND ${CMAKE_COMMAND} -S ${example} -B other_eigen -DCMAKE_PREFIX_PATH=${prefix}
                     -DEigen3_DIR=${SDREKIT_OTHER_EIGEN}/share/eigen3/cmake)
    add_test(NAME other_eigen_fails_to_link
             COMMAND ${CMAKE_CXX_COMPILER} -std=c++17 -DEIGEN_MAX_ALIGN_BYTES=64 -I${prefix}/include
                     -I${SDREKIT_OTHER_EIGEN}/include/eigen3 ${example}/pendulum.cpp
                     $<TARGET_FILE:sdrekit_baseline> -o other_eigen_pendulum)
    set_tests_properties(other_eigen_fails_to_configure PROPERTIES PASS_REGULAR_EXPRESSION
                                                                   "was built with Eigen")
    set_tests_properties(other_eigen_fails_to_link PROPERTIES PASS_REGULAR_EXPRESSION
                                                              "library_was_built_with_this_eigen")
    list(APPEND example_tests other_eigen_fails_to_configure other_eigen_fails_to_link)
  endif()
  set_tests_properties(install PROPERTIES FIXTURES_SETUP installed)
  set_tests_properties(${example_tests} PROPERTIES FIXTURES_REQUIRED installed)
endif()
