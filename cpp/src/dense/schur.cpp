#include "sdrekit/dense/schur.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "sdrekit/dense/lapack.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// From here on LAPACK's multishift iteration beats the double shift.
constexpr Index kLapackOrder = 220;
constexpr Index kLapackWorkPerRow = 160;
constexpr Index kSweepsPerEigenvalue = 60;

bool uses_lapack(Index n) { return n >= kLapackOrder && lapack().dgees != nullptr; }

/// I − τ v vᵀ with v = (1, v1, v2), which maps (x, y, z) to (image, 0, 0).
struct Reflector {
  double tau = 0.0, v1 = 0.0, v2 = 0.0, image;

  Reflector(double x, double y, double z) : image(x) {
    if (y == 0.0 && z == 0.0) return;
    const double squares = x * x + y * y + z * z;
    image = -std::copysign(squares > 1e-280 ? std::sqrt(squares) : std::hypot(x, y, z), x);
    tau = (image - x) / image;
    v1 = y / (x - image);
    v2 = z / (x - image);
  }

  void apply(double& a, double& b, double& c) const {
    const double sum = tau * (a + v1 * b + v2 * c);
    a -= sum;
    b -= sum * v1;
    c -= sum * v2;
  }
};

void reflect_columns(const Reflector h, double* __restrict a, double* __restrict b,
                     double* __restrict c, Index rows) {
  for (Index i = 0; i < rows; ++i) h.apply(a[i], b[i], c[i]);
}

/// M ← (I − τ v vᵀ) M.
void reflect_from_left(Out m, VectorIn v, double tau) {
  for (Index j = 0; j < m.cols(); ++j) m.col(j) -= (tau * v.dot(m.col(j))) * v;
}

}  // namespace

Schur::Schur(Index n) : t_(n, n), u_(n, n), work_(n * (uses_lapack(n) ? kLapackWorkPerRow : 2)) {}

bool Schur::compute() {
  const double norm = frobenius(t_);
  if (!std::isfinite(norm)) return false;
  if (uses_lapack(t_.rows())) return compute_with_lapack();
  // At unit norm no square overflows.
  const double unit = std::isnormal(norm) ? std::ldexp(1.0, std::ilogb(norm)) : 1.0;
  t_ *= 1.0 / unit;
  reduce_to_hessenberg();
  const bool converged = iterate_francis();
  t_ *= unit;
  return converged;
}

Complex Schur::eigenvalue(Index i) const {
  const auto imaginary = [&](Index k) {
    return std::sqrt(std::abs(t_(k + 1, k))) * std::sqrt(std::abs(t_(k, k + 1)));
  };
  if (block_order(t_, i) == 2) return {t_(i, i), imaginary(i)};
  if (i > 0 && t_(i, i - 1) != 0.0) return {t_(i, i), -imaginary(i - 1)};
  return t_(i, i);
}

bool Schur::compute_with_lapack() {
  const Index order = t_.rows();
  const int n = static_cast<int>(order), work_size = static_cast<int>(work_.size() - 2 * order);
  int selected = 0, info = 0;
  lapack().dgees("V", "N", nullptr, &n, t_.data(), &n, &selected, work_.data(), &work_[order],
                 u_.data(), &n, &work_[2 * order], &work_size, nullptr, &info);
  return info == 0;
}

void Schur::reduce_to_hessenberg() {
  const Index n = t_.rows();
  auto taus = work_.head(n);
  auto image = work_.segment(n, n);
  // Reflector k waits in column k of U until U is formed, from the last reflector back.
  for (Index k = 0; k + 2 < n; ++k) {
    const Index length = n - k - 1;
    auto column = t_.col(k).tail(length);
    auto v = u_.col(k).tail(length);
    const double head = column[0], tail = frobenius(column.tail(length - 1));
    taus[k] = 0.0;
    if (tail == 0.0) continue;
    const double beta = -std::copysign(std::hypot(head, tail), head);
    const double tau = taus[k] = (beta - head) / beta;
    v = column / (head - beta);
    v[0] = 1.0;
    column.setZero();
    column[0] = beta;

    image.noalias() = t_.rightCols(length) * v;
    for (Index j = 0; j < length; ++j) {
      auto target = t_.col(k + 1 + j);
      target -= (tau * v[j]) * image;
      target.tail(length) -= (tau * v.dot(target.tail(length))) * v;
    }
  }
  for (Index k = n - 1; k >= 0; --k) {
    const Index length = n - k - 1;
    if (length >= 2 && taus[k] != 0.0) {
      reflect_from_left(u_.bottomRightCorner(length, length), u_.col(k).tail(length), taus[k]);
    }
    u_.col(k).setUnit(k);
  }
}

bool Schur::iterate_francis() {
  const Index n = t_.rows();
  Index sweeps_left = kSweepsPerEigenvalue * std::max<Index>(n, 10);
  int attempt = 0;
  for (Index last = n - 1; last >= 0;) {
    // A block that resists the strict test is deflated relative to ‖T‖ ≈ 1.
    const Index first = find_active_block(last, attempt > 20 ? kEpsilon : 1e-150);
    if (first + 1 >= last) {
      if (first + 1 == last) standardise_block(first);
      last = first - 1;
      attempt = 0;
    } else {
      if (--sweeps_left < 0) return false;
      sweep(first, last, ++attempt);
    }
  }
  return true;
}

Index Schur::find_active_block(Index last, double negligible) {
  for (Index k = last; k > 0; --k) {
    double nearby = std::abs(t_(k - 1, k - 1)) + std::abs(t_(k, k));
    if (nearby == 0.0 && k > 1) nearby = std::abs(t_(k - 1, k - 2));
    if (std::abs(t_(k, k - 1)) <= std::max(kEpsilon * nearby, negligible)) {
      t_(k, k - 1) = 0.0;
      return k;
    }
  }
  return 0;
}

/// One implicit double-shift QR step on rows and columns first..last.
void Schur::sweep(Index first, Index last, int attempt) {
  const Index n = t_.rows();
  // The shifts are the roots of (s − a)(s − d) − w.
  double a = t_(last - 1, last - 1), d = t_(last, last);
  double w = t_(last, last - 1) * t_(last - 1, last);
  if (attempt % 10 == 0) {  // an arbitrary shift breaks a cycle
    const double size = std::abs(t_(last, last - 1)) + std::abs(t_(last - 1, last - 2));
    a = d += (0.7 + 0.003 * attempt) * size;
    w = -0.4 * size * size;
  } else if (const double half = 0.5 * (a - d), gap = half * half + w; gap > 0.0) {
    a = d -= w / (half + std::copysign(std::sqrt(gap), half));  // the nearer real root, twice
    w = 0.0;
  }
  const double top = t_(first, first), below = t_(first + 1, first);
  double x = (top - a) * (top - d) - w + below * t_(first, first + 1);
  double y = below * ((top - a) + (t_(first + 1, first + 1) - d));
  double z = below * t_(first + 2, first + 1);

  for (Index k = first; k + 1 < last; ++k) {
    const Reflector h(x, y, z);
    if (k > first) {
      t_(k, k - 1) = h.image;
      t_(k + 1, k - 1) = t_(k + 2, k - 1) = 0.0;
    }
    for (Index j = k; j < n; ++j) {
      double* entry = &t_(k, j);
      h.apply(entry[0], entry[1], entry[2]);
    }
    reflect_columns(h, &t_(0, k), &t_(0, k + 1), &t_(0, k + 2), std::min(k + 3, last) + 1);
    reflect_columns(h, &u_(0, k), &u_(0, k + 1), &u_(0, k + 2), n);
    x = t_(k + 1, k);
    y = t_(k + 2, k);
    z = k + 3 <= last ? t_(k + 3, k) : 0.0;
  }
  if (y != 0.0) {
    const double length = std::hypot(x, y);
    rotate(last - 1, x / length, y / length, last - 2, last + 1);
    t_(last, last - 2) = 0.0;
  }
}

/// The similarity by a plane rotation of coordinates k and k + 1.
void Schur::rotate(Index k, double cosine, double sine, Index first_column, Index end_row) {
  const auto turn = [cosine, sine](double& a, double& b) {
    const double turned = cosine * a + sine * b;
    b = cosine * b - sine * a;
    a = turned;
  };
  for (Index j = first_column; j < t_.cols(); ++j) turn(t_(k, j), t_(k + 1, j));
  for (Index i = 0; i < end_row; ++i) turn(t_(i, k), t_(i, k + 1));
  for (Index i = 0; i < u_.rows(); ++i) turn(u_(i, k), u_(i, k + 1));
}

void Schur::standardise_block(Index k) {
  // Equalising the diagonal first leaves the signs of b and c to tell real from complex.
  const auto block = t_.block<2, 2>(k, k);
  const double difference = block(0, 0) - block(1, 1);
  const double size = block.cwiseAbs().maxCoeff();
  const auto discriminant = [&] {
    const double half = 0.5 * (block(0, 0) - block(1, 1)) / size;
    return half * half + (block(0, 1) / size) * (block(1, 0) / size);
  };
  if (block(1, 0) == 0.0) return;
  if (difference != 0.0 && discriminant() < 0.0) {
    const double sum = block(0, 1) + block(1, 0), length = std::hypot(sum, difference);
    const double cosine = std::sqrt(0.5 * (1.0 + std::abs(sum) / length));
    rotate(k, cosine, -std::copysign(0.5, sum) * difference / (length * cosine), k, k + 2);
    t_(k, k) = t_(k + 1, k + 1) = 0.5 * (block(0, 0) + block(1, 1));
  }
  if (block(1, 0) == 0.0 || discriminant() < 0.0) return;
  // Real eigenvalues: turn the eigenvector (λ − d, c) onto the first axis.
  const double half = 0.5 * (block(0, 0) - block(1, 1));
  const double along = half + std::copysign(size * std::sqrt(discriminant()), half);
  const double length = std::hypot(along, block(1, 0));
  rotate(k, along / length, block(1, 0) / length, k, k + 2);
  t_(k + 1, k) = 0.0;
}

}  // namespace sdrekit
