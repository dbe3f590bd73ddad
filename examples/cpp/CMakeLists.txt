cmake_minimum_required(VERSION 3.21...4.0)
project(pendulum LANGUAGES CXX)

find_package(sdrekit CONFIG REQUIRED)
add_executable(pendulum pendulum.cpp)
# sdrekit::avx2 is faster where the processor has AVX2 and FMA.
target_link_libraries(pendulum PRIVATE sdrekit::baseline)
