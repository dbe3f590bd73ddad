#pragma once

#include <Eigen/Core>
#include <complex>
#include <limits>

namespace sdrekit {

using Eigen::Index;
using Complex = std::complex<double>;

template <class T>
using MatrixOf = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;
using Matrix = MatrixOf<double>;
using FloatMatrix = MatrixOf<float>;
using Vector = Eigen::VectorXd;
using IndexVector = Eigen::Matrix<Index, Eigen::Dynamic, 1>;

// Views of column-major storage. Kernels take these, so that blocks need no copy.
using In = const Eigen::Ref<const Matrix>&;
using Out = Eigen::Ref<Matrix>;
using FloatIn = const Eigen::Ref<const FloatMatrix>&;
using FloatOut = Eigen::Ref<FloatMatrix>;
using VectorIn = const Eigen::Ref<const Vector>&;
using VectorOut = Eigen::Ref<Vector>;

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// n·ε, the unit of most tolerances.
inline double round_off(Index n) { return static_cast<double>(n) * kEpsilon; }

}  // namespace sdrekit
