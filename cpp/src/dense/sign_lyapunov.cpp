#include "sdrekit/dense/sign_lyapunov.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/subnormals.hpp"

namespace sdrekit {
namespace {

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
  const FlushToZero flush;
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
  const FlushToZero flush;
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
