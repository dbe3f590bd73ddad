set(core_sources
    src/status.cpp
    src/dense/algebra.cpp
    src/dense/balance.cpp
    src/dense/block_order.cpp
    src/dense/block_swap.cpp
    src/dense/diagonals.cpp
    src/dense/eigenbasis.cpp
    src/dense/factor.cpp
    src/dense/inverse.cpp
    src/dense/least_norm.cpp
    src/dense/lyapunov.cpp
    src/dense/multishift.cpp
    src/dense/operand.cpp
    src/dense/product.cpp
    src/dense/refined_lyapunov.cpp
    src/dense/schur.cpp
    src/dense/sampling.cpp
    src/dense/sign_iteration.cpp
    src/dense/sign_lyapunov.cpp
    src/dense/signed_root.cpp
    src/dense/similarity.cpp
    src/dense/triangular.cpp
    src/riccati/attenuation.cpp
    src/riccati/care.cpp
    src/riccati/certificate.cpp
    src/riccati/coefficients.cpp
    src/riccati/cold.cpp
    src/riccati/continuous.cpp
    src/riccati/dare.cpp
    src/riccati/diagnosis.cpp
    src/riccati/discrete.cpp
    src/riccati/discrete_cold.cpp
    src/riccati/doubling.cpp
    src/riccati/extrapolator.cpp
    src/riccati/gauge.cpp
    src/riccati/hamiltonian_sign.cpp
    src/riccati/iterate.cpp
    src/riccati/loop_proof.cpp
    src/riccati/newton.cpp
    src/riccati/offline_online.cpp
    src/riccati/sequence.cpp
    src/riccati/state_sizes.cpp
    src/graph/calculus.cpp
    src/graph/graph.cpp
    src/graph/jump_rows.cpp
    src/graph/tape.cpp
    src/plant/differences.cpp
    src/plant/flow.cpp
    src/plant/forced.cpp
    src/plant/function.cpp
    src/plant/graph_matrix.cpp
    src/plant/increment.cpp
    src/plant/jumps.cpp
    src/plant/ladder.cpp
    src/plant/matrix_sum.cpp
    src/plant/mean_jacobian.cpp
    src/plant/numerical_jacobian.cpp
    src/plant/plant.cpp
    src/plant/quadrature.cpp
    src/plant/secant.cpp
    src/plant/time_derivative.cpp
    src/control/controller.cpp
    src/control/dense_solver.cpp
    src/control/diffusion.cpp
    src/control/discrete_solver.cpp
    src/control/equilibrium.cpp
    src/control/error_plant.cpp
    src/control/estimator.cpp
    src/control/hjb.cpp
    src/control/hold.cpp
    src/control/observer_model.cpp
    src/control/plant_check.cpp
    src/control/settings.cpp
    src/control/simulation.cpp
    src/control/solver.cpp
    src/control/target.cpp
    src/control/true_cost.cpp)

set(sparse_sources
    src/dense/tall.cpp
    src/sparse/lu.cpp
    src/sparse/resolvents.cpp
    src/sparse/sign_rule.cpp
    src/sparse/sparse.cpp
    src/riccati/low_rank.cpp
    src/riccati/matrix_free.cpp
    src/riccati/projected.cpp
    src/riccati/rightmost.cpp
    src/riccati/scaled_plant.cpp
    src/riccati/sign_function.cpp
    src/riccati/sparse_equation.cpp
    src/control/sparse_solver.cpp)
# The two lists share few of Eigen's templates, so they compile side by side.
set_source_files_properties(${core_sources} PROPERTIES UNITY_GROUP dense)
set_source_files_properties(${sparse_sources} PROPERTIES UNITY_GROUP sparse)

# The same sources are built once per instruction set.
set(instruction_sets baseline)
if(SDREKIT_AVX2)
  list(APPEND instruction_sets avx2)
endif()

foreach(isa IN LISTS instruction_sets)
  set(core sdrekit_${isa})
  add_library(${core} STATIC ${core_sources} ${sparse_sources})
  set_target_properties(${core} PROPERTIES POSITION_INDEPENDENT_CODE ON EXPORT_NAME ${isa}
                                           UNITY_BUILD_MODE GROUP)
  target_include_directories(${core} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                            $<INSTALL_INTERFACE:include>)
  target_compile_features(${core} PUBLIC cxx_std_17)
  # One alignment for every instruction set, so that a user's flags cannot change Eigen's ABI.
  target_compile_definitions(${core} PUBLIC EIGEN_MAX_ALIGN_BYTES=64)
  target_link_libraries(${core} PUBLIC Eigen3::Eigen Threads::Threads)
  if(isa STREQUAL avx2)
    target_compile_options(${core} PUBLIC -mavx2 -mfma)
  elseif(SDREKIT_AVX2)
    # Few processors need the fallback, and every user waits for its build.
    target_compile_options(${core} PRIVATE $<$<CONFIG:Release>:-O2>)
  endif()

  if(SKBUILD)
    pybind11_add_module(_core_${isa} NO_EXTRAS bindings/controller.cpp bindings/equations.cpp
                        bindings/functions.cpp bindings/graph.cpp bindings/module.cpp
                        bindings/observer.cpp bindings/plant.cpp bindings/simulation.cpp)
    target_compile_definitions(_core_${isa} PRIVATE SDREKIT_MODULE=_core_${isa})
    target_compile_options(_core_${isa} PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-O2>)
    target_link_libraries(_core_${isa} PRIVATE ${core})
    install(TARGETS _core_${isa} LIBRARY DESTINATION sdrekit/_support)
  else()
    install(TARGETS ${core} EXPORT sdrekitTargets ARCHIVE DESTINATION lib)
  endif()
endforeach()

if(SKBUILD)
  python_add_library(_cpu MODULE WITH_SOABI bindings/cpu.cpp)
  install(TARGETS _cpu LIBRARY DESTINATION sdrekit/_support)
else()
  install(DIRECTORY include/sdrekit DESTINATION include)
  install(EXPORT sdrekitTargets NAMESPACE sdrekit:: DESTINATION lib/cmake/sdrekit)
  install(FILES cmake/sdrekitConfig.cmake DESTINATION lib/cmake/sdrekit)
endif()

if(SDREKIT_TESTS)
  add_subdirectory(tests)
endif()
