#include "sdrekit/dense/similarity.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/triangular.hpp"

namespace sdrekit {
namespace {

constexpr Index kSweepsPerEigenvalue = 60;

/// The reflector that maps (x, y, z) to (x′, 0, 0), with x′ left in x.
Reflector reflect_onto_axis(double& x, double y, double z) {
  // Beside ‖T‖ ≈ 1 so little is nothing, and its reciprocal would overflow.
  if (std::abs(y) + std::abs(z) < 1e-300) return {};
  const double squares = x * x + y * y + z * z, head = x;
  x = -std::copysign(squares > 1e-280 ? std::sqrt(squares) : std::hypot(head, y, z), head);
  const double gap = head - x, to_v = 1.0 / gap, to_tau = -1.0 / x;
  return {gap * to_tau, y * to_v, z * to_v, y * to_tau, z * to_tau};
}

void reflect_two_columns(const Reflector h, double* __restrict a, double* __restrict b,
                         Index rows) {
  for (Index i = 0; i < rows; ++i) {
    double none = 0.0;
    h.apply(a[i], b[i], none);
  }
}

void reflect_columns(const Reflector h, double* __restrict a, double* __restrict b,
                     double* __restrict c, Index rows) {
  for (Index i = 0; i < rows; ++i) h.apply(a[i], b[i], c[i]);
}

/// M ← (I − τ v vᵀ) M.
void reflect_from_left(Out m, VectorIn v, double tau) {
  for (Index j = 0; j < m.cols(); ++j) m.col(j) -= (tau * v.dot(m.col(j))) * v;
}

}  // namespace

void Similarity::reduce_to_hessenberg(VectorOut work) {
  const Index n = t_.rows();
  auto taus = work.head(n);
  auto image = work.segment(n, n);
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

bool Similarity::iterate(Index last) {
  const Index n = t_.rows();
  Index sweeps_left = kSweepsPerEigenvalue * std::max<Index>(n, 10);
  int attempt = 0;
  while (last >= 0) {
    // A block that resists the strict test is deflated relative to its own size.
    Index first = find_active_block(last);
    if (attempt > 20) {
      const Index length = last + 1 - first;
      first = find_active_block(last, kEpsilon * frobenius(t_.block(first, first, length, length)));
    }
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

Index Similarity::find_active_block(Index last, double negligible) {
  for (Index k = last; k > 0; --k) {
    double nearby = std::abs(t_(k - 1, k - 1)) + std::abs(t_(k, k));
    if (nearby == 0.0 && k > 1) nearby = std::abs(t_(k - 1, k - 2));
    const double link = std::abs(t_(k, k - 1));
    // Ahues and Tisseur's second test keeps the digits of a small eigenvalue beside a large one.
    const auto spares_eigenvalues = [&] {
      const double smaller = std::min(std::abs(t_(k - 1, k - 1)), std::abs(t_(k, k)));
      return smaller > 1e-3 * nearby ||
             link * std::abs(t_(k - 1, k)) <= kEpsilon * smaller * nearby;
    };
    if (link <= negligible || (link <= kEpsilon * nearby && spares_eigenvalues())) {
      t_(k, k - 1) = 0.0;
      return k;
    }
  }
  return 0;
}

/// One implicit double-shift QR step on rows and columns first..last.
void Similarity::sweep(Index first, Index last, int attempt) {
  const Index n = t_.rows();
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
  for (Index k = first; k < last; ++k) {
    const Reflector h = chase(k, {a, d, w}, {first, last, 0, n});
    if (k + 1 < last) {
      reflect_columns(h, &u_(0, k), &u_(0, k + 1), &u_(0, k + 2), n);
    } else {
      reflect_two_columns(h, &u_(0, k), &u_(0, k + 1), n);
    }
  }
}

Reflector Similarity::chase(Index k, const ShiftPair& shifts, const Reach& reach) {
  const bool at_edge = k + 1 == reach.last;
  const Index stride = t_.outerStride();
  double* const corner = &t_(k, k);
  Reflector h;
  if (k == reach.first) {
    // The first column of the shift polynomial in T.
    const double top = t_(k, k), below = t_(k + 1, k);
    double x = (top - shifts.a) * (top - shifts.d) - shifts.w + below * t_(k, k + 1);
    h = reflect_onto_axis(x, below * ((top - shifts.a) + (t_(k + 1, k + 1) - shifts.d)),
                          below * t_(k + 2, k + 1));
  } else {
    double* const bulge = corner - stride;
    h = reflect_onto_axis(bulge[0], std::exchange(bulge[1], 0.0),
                          at_edge ? 0.0 : std::exchange(bulge[2], 0.0));
  }

  double* const column = corner - (k - reach.top_row);
  const Index rows = std::min(k + 3, reach.last) + 1 - reach.top_row;
  if (at_edge) {
    for (Index j = 0; j < reach.end_column - k; ++j) {
      reflect_two_columns(h, corner + j * stride, corner + j * stride + 1, 1);
    }
    reflect_two_columns(h, column, column + stride, rows);
    return h;
  }
  for (Index j = 0; j < reach.end_column - k; ++j) {
    double* const entry = corner + j * stride;
    h.apply(entry[0], entry[1], entry[2]);
  }
  reflect_columns(h, column, column + stride, column + 2 * stride, rows);
  return h;
}

/// The similarity by a plane rotation of coordinates k and k + 1.
void Similarity::rotate(Index k, double cosine, double sine, Index first_column, Index end_row) {
  const auto turn = [cosine, sine](double& a, double& b) {
    const double turned = cosine * a + sine * b;
    b = cosine * b - sine * a;
    a = turned;
  };
  for (Index j = first_column; j < t_.cols(); ++j) turn(t_(k, j), t_(k + 1, j));
  for (Index i = 0; i < end_row; ++i) turn(t_(i, k), t_(i, k + 1));
  for (Index i = 0; i < u_.rows(); ++i) turn(u_(i, k), u_(i, k + 1));
}

void Similarity::standardise_block(Index k) {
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

bool Similarity::raise_block(Index k, Index order, Index top) {
  while (k > top) {
    const Index upper = block_order_before(t_, k, top);
    k -= upper;
    if (!swap_blocks(k, upper, order)) return false;
  }
  return true;
}

bool Similarity::swap_blocks(Index k, Index upper, Index lower) {
  using Small = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor, 4, 2>;
  const Index size = upper + lower;
  const double norm = frobenius(t_.block(k, k, size, size));

  // With T₁₁X − XT₂₂ = −T₁₂, the columns of [X; I] span the invariant subspace of T₂₂.
  // The kernel solves AᵀX + XB = C, so A = T₁₁ᵀ; reversing its order keeps it quasi-triangular.
  const Small a = t_.block(k, k, upper, upper).transpose().reverse();
  const Small b = -t_.block(k + upper, k + upper, lower, lower);
  Small x = -t_.block(k, k + upper, upper, lower).colwise().reverse();
  solve_triangular_sylvester(a, b, x, kEpsilon * norm);
  Small basis(size, lower);
  basis.topRows(upper) = x.colwise().reverse();
  basis.bottomRows(lower).setIdentity();

  for (Index j = 0; j < lower; ++j) {
    for (Index i = size - 2; i >= j; --i) {
      if (basis(i + 1, j) == 0.0) continue;
      const double length = std::hypot(basis(i, j), basis(i + 1, j));
      const double cosine = basis(i, j) / length, sine = basis(i + 1, j) / length;
      for (Index column = j; column < lower; ++column) {
        const double top = basis(i, column), bottom = basis(i + 1, column);
        basis(i, column) = cosine * top + sine * bottom;
        basis(i + 1, column) = cosine * bottom - sine * top;
      }
      rotate(k + i, cosine, sine, k, k + size);
    }
  }
  auto spill = t_.block(k + lower, k, upper, lower);
  const bool clean = frobenius(spill) <= 1e-10 * norm;
  spill.setZero();
  return clean;
}

}  // namespace sdrekit
