file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS src/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "/src/dense/product[.]cpp$")
set(sparse_sources ${core_sources})
list(FILTER sparse_sources INCLUDE REGEX "/src/(sparse/.*|riccati/large/.*|horizon/.*|control/(guide|planner)|[a-z]+/sparse_.*)[.]cpp$")
list(REMOVE_ITEM core_sources ${sparse_sources})
# The two lists share few of Eigen's templates, so they compile side by side.
set_source_files_properties(${core_sources} PROPERTIES UNITY_GROUP dense)
set_source_files_properties(${sparse_sources} PROPERTIES UNITY_GROUP sparse)

function(use_core_headers target)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                              $<INSTALL_INTERFACE:include>)
  target_compile_features(${target} PUBLIC cxx_std_17)
  # One alignment for every instruction set, so that a user's flags cannot change Eigen's ABI. The
  # bindings share objects of fixed size with the core too.
  target_compile_definitions(${target} PUBLIC EIGEN_MAX_ALIGN_BYTES=64
                                              $<$<BOOL:${SKBUILD}>:EIGEN_MAX_STATIC_ALIGN_BYTES=32>)
  target_link_libraries(${target} PUBLIC Eigen3::Eigen Threads::Threads)
endfunction()

# The bindings only copy numbers, so every instruction set shares them.
if(SKBUILD)
  file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
  list(FILTER binding_sources EXCLUDE REGEX "/cpu[.]cpp$")
  add_library(bindings OBJECT ${binding_sources})
  use_core_headers(bindings)
  target_compile_options(bindings PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-O2>)
  target_link_libraries(bindings PRIVATE pybind11::module)
endif()

# AVX-512 speeds up the matrix products alone, so that build takes its solvers from AVX2's.
foreach(isa IN LISTS instruction_sets)
  string(REPLACE avx512 avx2 base ${isa})
  if(isa STREQUAL base)
    add_library(solvers_${isa} OBJECT ${core_sources} ${sparse_sources})
    use_core_headers(solvers_${isa})
    set_target_properties(solvers_${isa} PROPERTIES UNITY_BUILD_MODE GROUP)
    # The planner is C99, which exported controllers share.
    target_include_directories(solvers_${isa} PRIVATE ${PROJECT_SOURCE_DIR}/python/sdrekit/_export/c)
    target_compile_options(solvers_${isa} PRIVATE ${${isa}_flags} $<$<CONFIG:Release>:${${isa}_level}>)
  endif()
  add_library(products_${isa} OBJECT src/dense/product.cpp)
  use_core_headers(products_${isa})
  target_compile_options(products_${isa} PRIVATE ${${isa}_flags})

  set(core sdrekit_${isa})
  set(objects $<TARGET_OBJECTS:solvers_${base}> $<TARGET_OBJECTS:products_${isa}>)
  add_library(${core} STATIC ${objects})
  use_core_headers(${core})
  set_target_properties(${core} PROPERTIES EXPORT_NAME ${isa})
  target_compile_options(${core} INTERFACE ${${base}_flags})

  if(SKBUILD)
    # Of an inline function the linker keeps the first copy, so the core's objects come first.
    pybind11_add_module(_core_${isa} NO_EXTRAS ${objects} $<TARGET_OBJECTS:bindings>)
    target_link_libraries(_core_${isa} PRIVATE Threads::Threads)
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
