#include "sdrekit/dense/sign_iteration.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <type_traits>

#include "sdrekit/dense/packets.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/subnormals.hpp"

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

// For a stable Z of radius ρ, that of I + Z/2ρ is at most √5/2.
constexpr double kUnstableRadius = 1.25;
// The test for that waits so long in single precision, which serves loops that should be stable.
template <class T>
constexpr int kTrustingLevels = sizeof(T) == sizeof(float) ? 2 : 0;
// Real poles take no more levels than this. Each further one stands for half the damping.
constexpr int kDampedLevels = 5;
// With a mean damping ratio below this, the levels would cost more than a Schur form.
constexpr double kLeastDamping = 0.03;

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

template <class T>
SignLyapunov<T>::SignLyapunov(Index n)
    : iteration_(n),
      inverses_(n, kMostLevels * n),
      w_(n, n),
      first_(n, n),
      second_(n, n),
      scales_(n),
      inverse_scales_(n) {}

/// Z = (SCS⁻¹)ᵀ/norm, with S = diag(scales).
template <class T>
bool SignLyapunov<T>::read_matrix(In c, VectorIn scales) {
  const double largest = scales.maxCoeff();
  scales_ = (scales.array() > 0.0).select((scales / largest).cwiseMax(1e-100), 1.0);
  inverse_scales_ = scales_.cwiseInverse();
  norm_ = 0.0;
  for (Index j = 0; j < c.cols(); ++j) {
    norm_ = std::max(norm_, c.col(j).cwiseAbs().dot(scales_) * inverse_scales_[j]);
  }
  if (!(norm_ > 1e-100 && norm_ < 1e100)) return false;
  for (Index j = 0; j < c.cols(); ++j) {
    const double factor = inverse_scales_[j] / norm_;
    for (Index i = 0; i < c.rows(); ++i) w_(i, j) = static_cast<T>(c(i, j) * scales_[i] * factor);
  }
  iteration_.z() = w_.transpose();
  return true;
}

/// Each level keeps ZX + XZᵀ + W = 0, while Z tends to a multiple of −I.
template <class T>
bool SignLyapunov<T>::factor(In c, VectorIn scales, double accuracy) {
  if (!(c.trace() < 0.0) || !read_matrix(c, scales)) return false;
  [[maybe_unused]] const FlushToZero flush;
  MatrixOf<T>& z = iteration_.z();
  const double trace = z.trace(), squares = z.cwiseProduct(w_).sum();  // Σλ and Σλ²
  if (trace * trace < -kLeastDamping * kLeastDamping * static_cast<double>(z.rows()) * squares) {
    return false;
  }
  iteration_.start();
  for (levels_ = 1; levels_ <= kMostLevels; ++levels_) {
    if (!iteration_.step(inverse(levels_ - 1))) return false;
    mus_[levels_ - 1] = iteration_.mu();
    if (levels_ == 1) decay_ = norm_ * iteration_.least_size();
    if (levels_ > kDampedLevels) decay_ *= 0.5;

    centre_ = -static_cast<double>(z.rows()) / z.trace();
    const bool is_near = centre_ > 0.0 && centre_ * iteration_.largest_size() < 1.5;
    const double error = is_near ? iteration_.shifted_radius(centre_) : 1.0;
    // Each polish gains a factor `error`, and costs under half a level.
    if (error * error * error <= accuracy) {
      polishes_ = error <= accuracy ? 0 : (error * error <= accuracy ? 1 : 2);
      z *= static_cast<T>(centre_);
      z.diagonal().array() += 1;
      return true;
    }
    if (levels_ > kTrustingLevels<T> && error >= 1.0 &&
        iteration_.shifted_radius(0.5 / iteration_.largest_size()) > kUnstableRadius) {
      return false;
    }
  }
  return false;
}

template <class T>
double SignLyapunov<T>::solve_scaled(In w, bool symmetric) {
  const Index n = w.rows();
  double norm = std::numeric_limits<double>::min();
  for (Index j = 0; j < n; ++j) {
    const Index rows = symmetric ? n - j : n;
    const double sum = w.col(j).tail(rows).cwiseAbs().dot(inverse_scales_.tail(rows));
    norm = std::max(norm, sum * inverse_scales_[j]);
  }
  for (Index j = 0; j < n; ++j) {
    const double factor = inverse_scales_[j] / norm;
    for (Index i = symmetric ? j : 0; i < n; ++i) {
      w_(i, j) = static_cast<T>(w(i, j) * inverse_scales_[i] * factor);
    }
  }
  [[maybe_unused]] const FlushToZero flush;
  if (symmetric) mirror_lower(w_);
  for (int level = 0; level < levels_; ++level) {
    // W ← (μW + Z⁻¹WZ⁻ᵀ/μ)/2
    product(Form::nn, inverse(level), w_, first_);
    product(Form::nt, first_, inverse(level), w_, static_cast<T>(0.5 / mus_[level]),
            static_cast<T>(0.5 * mus_[level]), symmetric ? Part::lower : Part::full);
    if (symmetric) mirror_lower(w_);
  }
  // With centre·Z = E − I, Y = 2X/centre solves Y = W + (EY + YEᵀ)/2.
  if (polishes_ > 0) second_ = w_;
  for (int polish = 0; polish < polishes_; ++polish) {
    product(Form::nn, iteration_.z(), w_, first_, T{0.5});
    if (symmetric) {
      add_with_transpose(second_, first_, w_);
      mirror_lower(w_);
    } else {
      product(Form::nt, w_, iteration_.z(), first_, T{0.5}, T{1});
      w_ = second_ + first_;
    }
  }
  return 0.5 * centre_ * norm / norm_;
}

template <class T>
void SignLyapunov<T>::solve(Out w, bool symmetric) {
  const double unit = solve_scaled(w, symmetric);
  for (Index j = 0; j < w.cols(); ++j) {
    const double factor = unit * scales_[j];
    for (Index i = symmetric ? j : 0; i < w.rows(); ++i) w(i, j) = factor * scales_[i] * w_(i, j);
  }
  if (symmetric) mirror_lower(w);
}

template <class T>
void SignLyapunov<T>::add_solution(In w, In base, Out sum) {
  const double unit = solve_scaled(w, true);
  for (Index j = 0; j < w.cols(); ++j) {
    const double factor = unit * scales_[j];
    for (Index i = j; i < w.rows(); ++i) sum(i, j) = base(i, j) + factor * scales_[i] * w_(i, j);
  }
  mirror_lower(sum);
}

template class SignLyapunov<float>;
template class SignLyapunov<double>;

}  // namespace sdrekit
