#pragma once

#include <Eigen/Core>
#include <complex>
#include <cstdint>
#include <limits>
#include <stdexcept>

namespace sdrekit {

/// Eigen's allocator differs between versions and alignments, so a program and the library must
/// agree on both. The library defines this for its own Eigen alone: any other fails to link.
template <int World, int Major, bool IsWidelyAligned>
bool library_was_built_with_this_eigen();
inline const bool kEigenAgrees =  // NOLINT(bugprone-throwing-static-initialization)
    library_was_built_with_this_eigen<EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION,
                                      (EIGEN_MAX_ALIGN_BYTES > 16)>();

using Eigen::Index;
using Complex = std::complex<double>;

template <class T>
using MatrixOf = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;
using Matrix = MatrixOf<double>;
using FloatMatrix = MatrixOf<float>;
using Vector = Eigen::VectorXd;
using IndexVector = Eigen::Matrix<Index, Eigen::Dynamic, 1>;

// Views of column-major storage. Kernels take these, so that blocks need no copy.
template <class T>
using OutOf = Eigen::Ref<MatrixOf<T>>;
using In = const Eigen::Ref<const Matrix>&;
using Out = Eigen::Ref<Matrix>;
using FloatIn = const Eigen::Ref<const FloatMatrix>&;
using FloatOut = Eigen::Ref<FloatMatrix>;
using VectorIn = const Eigen::Ref<const Vector>&;
using VectorOut = Eigen::Ref<Vector>;

/// In discrete time, kernels take the increment C − I of a map C, which keeps the digits of fast
/// sampling.
enum class Time : std::uint8_t { continuous, discrete };

/// For an eigenvalue μ of a rate or an increment: Re μ, or |1 + μ| − 1.
inline double growth_of(Complex eigenvalue, Time time) {
  if (time == Time::continuous) return eigenvalue.real();
  return (2.0 * eigenvalue.real() + std::norm(eigenvalue)) /
         (1.0 + std::sqrt(std::norm(1.0 + eigenvalue)));
}

inline constexpr double kPi = 3.14159265358979323846;
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// n·ε, the unit of most tolerances.
inline double round_off(Index n) { return static_cast<double>(n) * kEpsilon; }

/// In (−π, π].
inline double wrapped_angle(double angle) {
  if (angle > -kPi && angle <= kPi) return angle;
  angle = std::remainder(angle, 2.0 * kPi);
  return angle == -kPi ? kPi : angle;
}

/// The base of a class that is neither copied nor moved, since others refer to it.
struct Pinned {
  Pinned() = default;
  Pinned(const Pinned&) = delete;
  Pinned& operator=(const Pinned&) = delete;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace sdrekit
