#include "sdrekit/dense/sign_iteration.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <type_traits>

#include "sdrekit/dense/packets.hpp"

namespace sdrekit {
namespace {

// The moduli of the given eigenvalues may span this much.
template <class T>
constexpr double kWidestSpectrum = std::is_same_v<T, float> ? 1e6 : 1e9;
// A step leaves an eigenvalue smaller than this only if it lay close to the imaginary axis.
constexpr double kLeastLaterSize = 1e-4;
// Adding and subtracting this much of a matrix's size drops entries that would breed subnormals.
template <class T>
constexpr double kAbsorbedShare = std::is_same_v<T, float> ? 1e-7 : 1e-40;

/// y ← Mx.
template <class T>
void apply_to_vector(const T* m, Index n, const T* x, T* y) {
  constexpr Index lanes = kLanes<T>;
  for (Index i = 0; i < n && n < lanes; ++i) {
    y[i] = 0;
    for (Index j = 0; j < n; ++j) y[i] += m[i + j * n] * x[j];
  }
  // Four packets at a time. Those past the edge move back, and repeat some rows.
  for (Index i = 0; i < n && n >= lanes; i += 4 * lanes) {
    std::array<Index, 4> rows;
    simd::PacketBlock<Packet<T>, 4> sums;
    for (Index k = 0; k < 4; ++k) {
      rows[k] = std::min(i + k * lanes, n - lanes);
      sums.packet[k] = repeat<T>(0);
    }
    for (Index j = 0; j < n; ++j) {
      for (Index k = 0; k < 4; ++k) {
        sums.packet[k] =
            simd::pmadd(load_packet(m + j * n + rows[k]), repeat(x[j]), sums.packet[k]);
      }
    }
    for (Index k = 0; k < 4; ++k) simd::pstoreu(y + rows[k], sums.packet[k]);
  }
}

}  // namespace

template <class T>
SignIteration<T>::SignIteration(Index n) : z_(n, n), vectors_(n, 4), inverter_(n) {
  std::uint32_t state = 1;
  for (T& entry : vectors_.col(0)) {
    state = 1664525 * state + 1013904223;
    entry = static_cast<T>(0x1p-31 * state - 1.0);
  }
}

/// Four rounds of the power method. The last two count, as a pair ±λ or λ, λ̄ takes turns.
template <class T>
template <class Apply>
double SignIteration<T>::radius(Apply apply) {
  auto x = vectors_.col(1), y = vectors_.col(2);
  apply(vectors_.data(), y.data());
  apply(y.data(), x.data());
  const T length = x.cwiseAbs().maxCoeff();
  if (length == 0) return 0.0;
  x *= 1 / length;
  apply(x.data(), y.data());
  apply(y.data(), x.data());
  return std::sqrt(static_cast<double>(x.cwiseAbs().template maxCoeff<Eigen::PropagateNaN>()));
}

template <class T>
void SignIteration<T>::start() {
  is_first_ = true;
  largest_size_ = radius([this](const T* x, T* y) { apply_to_vector(z_.data(), z_.rows(), x, y); });
}

template <class T>
bool SignIteration<T>::step(OutOf<T> inverse) {
  const Index n = z_.rows();
  Eigen::Map<Eigen::Array<T, Eigen::Dynamic, 1>> own(z_.data(), n * n),
      other(inverse.data(), n * n);
  other = own;
  if (!inverter_.invert(inverse)) return false;
  least_size_ = 1.0 / radius([&](const T* x, T* y) { apply_to_vector(inverse.data(), n, x, y); });
  const double least = is_first_ ? largest_size_ / kWidestSpectrum<T> : kLeastLaterSize;
  mu_ = 1.0 / std::sqrt(least_size_ * largest_size_);
  if (!(least_size_ > least && std::isnormal(mu_))) return false;
  const auto absorber = static_cast<T>(kAbsorbedShare<T> / least_size_);
  other = (other + absorber) - absorber;
  own = static_cast<T>(0.5 * mu_) * own + static_cast<T>(0.5 / mu_) * other;
  start();
  is_first_ = false;
  return true;
}

template <class T>
double SignIteration<T>::shifted_radius(double factor) {
  return radius([this, factor = static_cast<T>(factor)](const T* x, T* y) {
    apply_to_vector(z_.data(), z_.rows(), x, y);
    for (Index i = 0; i < z_.rows(); ++i) y[i] = x[i] + factor * y[i];
  });
}

template <class T>
double SignIteration<T>::error() {
  return radius([this](const T* x, T* y) {
    apply_to_vector(z_.data(), z_.rows(), x, &vectors_(0, 3));
    apply_to_vector(z_.data(), z_.rows(), &vectors_(0, 3), y);
    for (Index i = 0; i < z_.rows(); ++i) y[i] -= x[i];
  });
}

template class SignIteration<float>;
template class SignIteration<double>;

}  // namespace sdrekit
