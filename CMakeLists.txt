cmake_minimum_required(VERSION 3.21...4.0)
project(sdrekit LANGUAGES CXX)

option(SDREKIT_PORTABLE "Build for every processor of this kind, as for a wheel that is given out" OFF)
option(SDREKIT_TESTS "Build the C++ tests" OFF)
option(SDREKIT_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(CMAKE_UNITY_BUILD "Compile each target as one file, which shares Eigen's templates" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
include(cpp/cmake/compiler.cmake)

if(SKBUILD)
  if(NOT CMAKE_CROSSCOMPILING)
    set(interpreter Interpreter)
  endif()
  set(PYBIND11_USE_CROSSCOMPILING ON CACHE BOOL "")
  find_package(Python 3.11 REQUIRED COMPONENTS ${interpreter} Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
else()
  find_package(Python QUIET COMPONENTS Interpreter)
endif()

# Eigen comes from the Python package cmeel-eigen where that is installed, else from the system.
if(Python_EXECUTABLE)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "from importlib.metadata import distribution; print(distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
    OUTPUT_VARIABLE cmeel_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
# Asking for a version would refuse every other major one.
find_package(Eigen3 REQUIRED NO_MODULE HINTS ${cmeel_prefix})
if(Eigen3_VERSION VERSION_LESS 3.4)
  message(FATAL_ERROR "sdrekit needs Eigen 3.4 or later, and ${Eigen3_DIR} has ${Eigen3_VERSION}")
endif()
find_package(Threads REQUIRED)

if(SDREKIT_TESTS)
  enable_testing()
endif()
add_subdirectory(cpp)
