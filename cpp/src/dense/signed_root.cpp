#include "sdrekit/dense/signed_root.hpp"

#include <cmath>

#include "sdrekit/dense/balance.hpp"

namespace sdrekit {
namespace {

constexpr int kEquilibrationSweeps = 30;

}  // namespace

SignedRoot::SignedRoot(Index order) : work_(order, order), scales_(order) {}

bool SignedRoot::factor(In r, Out root, const Vector* scales) {
  positive_ = r.rows();
  return factor_definite(r, root) || (all_finite(r) && factor_with_pivots(r, root, scales));
}

/// R = LDLᵀ by elimination; the same column operations on I give L⁻ᵀ, and M = L⁻ᵀD^(−1/2).
bool SignedRoot::factor_definite(In r, Out root) {
  const Index m = r.rows();
  root.setIdentity();
  symmetrise(work_ = r);
  for (Index k = 0; k < m; ++k) {
    const double pivot = work_(k, k);
    if (!(pivot > 2.0 * round_off(m) * std::abs(r(k, k)))) return false;
    for (Index j = k + 1; j < m; ++j) {
      if (work_(j, k) == 0.0) continue;
      const double factor = work_(j, k) / pivot;
      work_.col(j).tail(m - j) -= factor * work_.col(k).tail(m - j);
      root.col(j).head(k + 1) -= factor * root.col(k).head(k + 1);
    }
    root.col(k).head(k + 1) /= std::sqrt(pivot);
  }
  return true;
}

bool SignedRoot::factor_with_pivots(In r, Out root, const Vector* scales) {
  const Index m = r.rows();
  symmetrise(work_ = r);
  root.setIdentity();
  if (scales != nullptr) {
    unscale_both_sides(work_, *scales);
    root.diagonal() = scales->cwiseInverse();
  }
  // In these units the largest entry of each row is about 1.
  find_row_scales(work_, scales_);
  for (int sweep = 0; sweep < kEquilibrationSweeps; ++sweep) {
    if (!(scales_.minCoeff() > 0.0)) return false;
    unscale_both_sides(work_, scales_);
    root.diagonal().array() /= scales_.array();
    for (Index j = 0; j < m; ++j) scales_[j] = std::sqrt(work_.col(j).cwiseAbs().maxCoeff());
    if (scales_.minCoeff() > 0.5) break;
  }
  for (Index k = 0; k < m; ++k) {
    bring_pivot_forward(k, root);
    const double pivot = work_(k, k);
    if (!(std::abs(pivot) > 8.0 * round_off(m))) return false;
    for (Index j = k + 1; j < m; ++j) {
      const double factor = work_(k, j) / pivot;
      work_.col(j).tail(m - k - 1) -= factor * work_.col(k).tail(m - k - 1);
      root.col(j) -= factor * root.col(k);
    }
    root.col(k) /= std::sqrt(std::abs(pivot));
  }
  positive_ = 0;
  for (Index k = 0; k < m; ++k) {
    if (work_(k, k) > 0.0) root.col(positive_++).swap(root.col(k));
  }
  return true;
}

/// The largest diagonal entry. Where an entry beside them is much larger, adding its column to its
/// row makes one.
void SignedRoot::bring_pivot_forward(Index k, Out root) {
  const Index rest = work_.rows() - k;
  auto block = work_.bottomRightCorner(rest, rest);
  Index best = 0, row = 0, column = 0;
  const double diagonal = block.diagonal().cwiseAbs().maxCoeff(&best);
  if (block.cwiseAbs().maxCoeff(&row, &column) > 2.0 * diagonal) {
    block.col(row) += block.col(column);
    block.row(row) += block.row(column);
    root.col(k + row) += root.col(k + column);
    best = row;
  }
  block.col(0).swap(block.col(best));
  block.row(0).swap(block.row(best));
  root.col(k).swap(root.col(k + best));
}

void signed_square(In f, Index positive, Out square, double alpha, Part part) {
  const auto plus = f.leftCols(positive), minus = f.rightCols(f.cols() - positive);
  if (positive > 0) product(Form::nt, plus, plus, square, alpha, 0.0, part);
  if (minus.cols() > 0)
    product(Form::nt, minus, minus, square, -alpha, positive > 0 ? 1.0 : 0.0, part);
}

}  // namespace sdrekit
