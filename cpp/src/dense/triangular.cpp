#include "sdrekit/dense/triangular.hpp"

#include <array>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/similarity.hpp"

namespace sdrekit {
namespace {

constexpr Index kLeafOrder = 12;

/// Gaussian elimination with partial pivoting. The last column goes from right side to solution.
template <int N>
void solve_tiny(std::array<std::array<double, N + 1>, N>& rows, double min_pivot) {
  for (int k = 0; k < N; ++k) {
    for (int i = k + 1; i < N; ++i) {
      if (std::abs(rows[i][k]) > std::abs(rows[k][k])) std::swap(rows[i], rows[k]);
    }
    rows[k][k] = 1.0 / (std::abs(rows[k][k]) < min_pivot ? min_pivot : rows[k][k]);
    for (int i = k + 1; i < N; ++i) {
      const double factor = rows[i][k] * rows[k][k];
      for (int j = k + 1; j <= N; ++j) rows[i][j] -= factor * rows[k][j];
    }
  }
  for (int k = N - 1; k >= 0; --k) {
    for (int j = k + 1; j < N; ++j) rows[k][N] -= rows[k][j] * rows[j][N];
    rows[k][N] *= rows[k][k];
  }
}

/// The P×Q block of X at (i, j), given the blocks above it; those to its left are already applied.
template <int P, int Q>
void solve_block(In a, In b, Out& c, Index i, Index j, double min_pivot) {
  std::array<std::array<double, P * Q + 1>, std::size_t{P} * Q> rows{};
  for (int q = 0; q < Q; ++q) {
    for (int p = 0; p < P; ++p) {
      auto& row = rows[p + P * q];
      double sum = c(i + p, j + q);
      for (Index k = 0; k < i; ++k) sum -= a(k, i + p) * c(k, j + q);
      row.back() = sum;
      for (int k = 0; k < P; ++k) row[k + P * q] += a(i + k, i + p);
      for (int k = 0; k < Q; ++k) row[p + P * k] += b(j + k, j + q);
    }
  }
  solve_tiny<P * Q>(rows, min_pivot);
  for (int k = 0; k < P * Q; ++k) c(i + k % P, j + k / P) = rows[k].back();
}

template <int Q>
void solve_block_column(In a, In b, Out& c, Index j, double min_pivot) {
  for (Index q = j; q < j + Q; ++q) {
    for (Index k = 0; k < j; ++k) c.col(q) -= b(k, q) * c.col(k);
  }
  for (Index i = 0; i < a.rows(); ++i) {
    if (block_order(a, i) == 2) {
      solve_block<2, Q>(a, b, c, i++, j, min_pivot);
    } else {
      solve_block<1, Q>(a, b, c, i, j, min_pivot);
    }
  }
}

/// The P×Q block of X at (i, j) in TᵀH + Z = C, where Z = XT and H = X + Z. In `h`, the rows above
/// i hold H, and its own rows the part of Z that the columns to the left give.
template <int P, int Q>
void solve_stein_block(In t, Out& c, Out& h, Index i, Index j, double min_pivot) {
  std::array<std::array<double, P * Q + 1>, std::size_t{P} * Q> rows{};
  for (int q = 0; q < Q; ++q) {
    for (int p = 0; p < P; ++p) {
      auto& row = rows[p + P * q];
      double sum = c(i + p, j + q) - h(i + p, q);
      if (i > kLeafOrder) {
        sum -= t.col(i + p).head(i + P).dot(h.col(q).head(i + P));
      } else {
        for (Index k = 0; k < i + P; ++k) sum -= t(k, i + p) * h(k, q);
      }
      row.back() = sum;
      for (int k = 0; k < P; ++k) row[k + P * q] += t(i + k, i + p);
      for (int l = 0; l < Q; ++l) {
        row[p + P * l] += t(j + l, j + q);
        for (int k = 0; k < P; ++k) row[k + P * l] += t(i + k, i + p) * t(j + l, j + q);
      }
    }
  }
  solve_tiny<P * Q>(rows, min_pivot);
  for (int k = 0; k < P * Q; ++k) {
    const double x = c(i + k % P, j + k / P) = rows[k].back();
    h(i + k % P, k / P) += x;
    for (int q = 0; q < Q; ++q) h(i + k % P, q) += x * t(j + k / P, j + q);
  }
}

template <int Q>
void solve_stein_column(In t, Out& c, bool symmetric, Out h, Index j, double min_pivot) {
  const Index known = symmetric ? j : 0;
  for (Index q = 0; q < Q; ++q) {
    for (Index i = 0; i < known; ++i) c(i, j + q) = c(j + q, i);
  }
  if (symmetric && Q == 2) c(j, j + 1) = c(j + 1, j);
  if (j > 0) {
    product(Form::nn, c.leftCols(j), t.block(0, j, j, Q), h);
  } else {
    h.setZero();
  }
  for (Index q = 0; q < Q; ++q) {
    for (Index i = 0; i < known; ++i) {
      double sum = h(i, q) + c(i, j + q);
      for (Index l = 0; l < Q; ++l) sum += c(i, j + l) * t(j + l, j + q);
      h(i, q) = sum;
    }
  }
  for (Index i = known; i < t.rows(); ++i) {
    if (block_order(t, i) == 2) {
      solve_stein_block<2, Q>(t, c, h, i++, j, min_pivot);
    } else {
      solve_stein_block<1, Q>(t, c, h, i, j, min_pivot);
    }
  }
  if (symmetric && Q == 2) c(j, j + 1) = c(j + 1, j) = 0.5 * (c(j, j + 1) + c(j + 1, j));
}

/// A place near the middle that does not cut a 2×2 block.
Index split_point(In t) {
  const Index half = t.rows() / 2;
  return t(half, half - 1) != 0.0 ? half + 1 : half;
}

}  // namespace

void solve_triangular_sylvester(In a, In b, Out c, double min_pivot) {
  if (a.rows() <= kLeafOrder && b.rows() <= kLeafOrder) {
    for (Index j = 0; j < b.rows(); ++j) {
      if (block_order(b, j) == 2) {
        solve_block_column<2>(a, b, c, j++, min_pivot);
      } else {
        solve_block_column<1>(a, b, c, j, min_pivot);
      }
    }
  } else if (a.rows() >= b.rows()) {
    // A₁₁ᵀX₁ + X₁B = C₁, then A₂₂ᵀX₂ + X₂B = C₂ − A₁₂ᵀX₁
    const Index k = split_point(a), rest = a.rows() - k;
    solve_triangular_sylvester(a.topLeftCorner(k, k), b, c.topRows(k), min_pivot);
    product(Form::tn, a.topRightCorner(k, rest), c.topRows(k), c.bottomRows(rest), -1.0, 1.0);
    solve_triangular_sylvester(a.bottomRightCorner(rest, rest), b, c.bottomRows(rest), min_pivot);
  } else {
    // AᵀX₁ + X₁B₁₁ = C₁, then AᵀX₂ + X₂B₂₂ = C₂ − X₁B₁₂
    const Index k = split_point(b), rest = b.rows() - k;
    solve_triangular_sylvester(a, b.topLeftCorner(k, k), c.leftCols(k), min_pivot);
    product(Form::nn, c.leftCols(k), b.topRightCorner(k, rest), c.rightCols(rest), -1.0, 1.0);
    solve_triangular_sylvester(a, b.bottomRightCorner(rest, rest), c.rightCols(rest), min_pivot);
  }
}

void solve_triangular_stein(In t, Out c, bool symmetric, Out work, double min_pivot) {
  for (Index j = 0; j < t.rows(); ++j) {
    if (block_order(t, j) == 2) {
      solve_stein_column<2>(t, c, symmetric, work.leftCols(2), j++, min_pivot);
    } else {
      solve_stein_column<1>(t, c, symmetric, work.leftCols(1), j, min_pivot);
    }
  }
}

void solve_triangular_lyapunov(In t, Out c, double min_pivot) {
  if (t.rows() <= kLeafOrder) {
    mirror_lower(c);
    solve_triangular_sylvester(t, t, c, min_pivot);
    symmetrise(c);
    return;
  }
  const Index k = split_point(t), rest = t.rows() - k;
  const auto t11 = t.topLeftCorner(k, k), t12 = t.topRightCorner(k, rest);
  const auto t22 = t.bottomRightCorner(rest, rest);
  auto x11 = c.topLeftCorner(k, k), x21 = c.bottomLeftCorner(rest, k);
  auto x22 = c.bottomRightCorner(rest, rest);
  solve_triangular_lyapunov(t11, x11, min_pivot);
  // T₂₂ᵀX₂₁ + X₂₁T₁₁ = C₂₁ − T₁₂ᵀX₁₁
  product(Form::tn, t12, x11, x21, -1.0, 1.0);
  solve_triangular_sylvester(t22, t11, x21, min_pivot);
  c.topRightCorner(k, rest) = x21.transpose();
  // T₂₂ᵀX₂₂ + X₂₂T₂₂ = C₂₂ − X₂₁T₁₂ − (X₂₁T₁₂)ᵀ
  product(Form::nn, x21, t12, x22, -1.0, 1.0, Part::lower);
  product(Form::tt, t12, x21, x22, -1.0, 1.0, Part::lower);
  solve_triangular_lyapunov(t22, x22, min_pivot);
}

}  // namespace sdrekit
