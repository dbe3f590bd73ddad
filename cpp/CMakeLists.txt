file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS src/*.cpp)
set(sparse_sources ${core_sources})
list(FILTER sparse_sources INCLUDE REGEX "/src/(sparse/.*|riccati/large/.*|horizon/.*|control/(guide|planner)|[a-z]+/sparse_.*)[.]cpp$")
list(REMOVE_ITEM core_sources ${sparse_sources})
# The two lists share few of Eigen's templates, so they compile side by side.
set_source_files_properties(${core_sources} PROPERTIES UNITY_GROUP dense)
set_source_files_properties(${sparse_sources} PROPERTIES UNITY_GROUP sparse)

# The same sources are built once per instruction set.
foreach(isa IN LISTS instruction_sets)
  set(core sdrekit_${isa})
  set(level -O2)
  add_library(${core} STATIC ${core_sources} ${sparse_sources})
  set_target_properties(${core} PROPERTIES POSITION_INDEPENDENT_CODE ON EXPORT_NAME ${isa}
                                           UNITY_BUILD_MODE GROUP)
  target_include_directories(${core} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                            $<INSTALL_INTERFACE:include>)
  # The planner is C99, which exported controllers share.
  target_include_directories(${core} PRIVATE ${PROJECT_SOURCE_DIR}/python/sdrekit/_export/c)
  target_compile_features(${core} PUBLIC cxx_std_17)
  # One alignment for every instruction set, so that a user's flags cannot change Eigen's ABI.
  target_compile_definitions(${core} PUBLIC EIGEN_MAX_ALIGN_BYTES=64)
  target_link_libraries(${core} PUBLIC Eigen3::Eigen Threads::Threads)
  if(isa STREQUAL avx2)
    target_compile_options(${core} PUBLIC ${avx2_flags})
  elseif(SDREKIT_AVX2 AND NOT MSVC)
    # Few processors need the fallback, and every user waits for its build. A package that is built
    # for this machine alone runs it only when SDREKIT_ISA asks.
    if(SKBUILD AND host_runs_avx2 AND NOT SDREKIT_PORTABLE)
      set(level -O1)
    endif()
    target_compile_options(${core} PRIVATE $<$<CONFIG:Release>:${level}>)
  endif()

  if(SKBUILD)
    pybind11_add_module(_core_${isa} NO_EXTRAS bindings/controller.cpp bindings/equations.cpp
                        bindings/functions.cpp bindings/graph.cpp bindings/horizon.cpp
                        bindings/module.cpp
                        bindings/observer.cpp bindings/plant.cpp bindings/simulation.cpp
                        bindings/target.cpp)
    target_compile_definitions(_core_${isa} PRIVATE SDREKIT_MODULE=_core_${isa})
    target_compile_options(_core_${isa} PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:${level}>)
    target_link_libraries(_core_${isa} PRIVATE ${core})
    install(TARGETS _core_${isa} LIBRARY DESTINATION sdrekit/_support)
  else()
    install(TARGETS ${core} EXPORT sdrekitTargets ARCHIVE DESTINATION lib)
  endif()
endforeach()

if(SKBUILD)
  pybind11_add_module(_cpu NO_EXTRAS bindings/cpu.cpp)
  install(TARGETS _cpu LIBRARY DESTINATION sdrekit/_support)
else()
  install(DIRECTORY include/sdrekit DESTINATION include)
  install(EXPORT sdrekitTargets NAMESPACE sdrekit:: DESTINATION lib/cmake/sdrekit)
  configure_file(cmake/sdrekitConfig.cmake.in sdrekitConfig.cmake @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/sdrekitConfig.cmake DESTINATION lib/cmake/sdrekit)
endif()

if(SDREKIT_TESTS AND SKBUILD)
  add_subdirectory(tests EXCLUDE_FROM_ALL) # the target sdrekit_tests builds them
elseif(SDREKIT_TESTS)
  add_subdirectory(tests)
endif()
