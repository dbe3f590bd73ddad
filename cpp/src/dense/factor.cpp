#include "sdrekit/dense/factor.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/dense/packets.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr Index kPanelWidth = 8;

Index left_half(Index width) { return (width / 2 + 3) / 4 * 4; }

void subtract_multiple(double* __restrict y, const double* __restrict x, double factor, Index n) {
  for (Index i = 0; i < n; ++i) y[i] -= factor * x[i];
}

}  // namespace

// Also factors a tall panel, whose top square holds the diagonal.
bool cholesky(Out a) {
  const Index rows = a.rows(), width = a.cols();
  if (width > kPanelWidth && rows > 2 * kPanelWidth) {
    const Index left = left_half(width), right = width - left;
    if (!cholesky(a.leftCols(left))) return false;
    auto rest = a.bottomRightCorner(rows - left, right);
    product(Form::nt, a.bottomLeftCorner(rows - left, left), a.block(left, 0, right, left), rest,
            -1.0, 1.0, Part::lower);
    return cholesky(rest);
  }
  for (Index j = 0; j < width; ++j) {
    double* column = &a(j, j);
    for (Index k = 0; k < j; ++k) subtract_multiple(column, &a(j, k), a(j, k), rows - j);
    if (!(column[0] > 0.0) || std::isinf(column[0])) return false;
    const double factor = 1.0 / std::sqrt(column[0]);
    for (Index i = 0; i < rows - j; ++i) column[i] *= factor;
  }
  return true;
}

bool is_semidefinite(In a, double slack) {
  Matrix raised = a;
  for (Index i = 0; i < a.rows(); ++i) {
    raised(i, i) = a.col(i).isZero(0.0) ? 1.0 : a(i, i) + slack * std::abs(a(i, i));
  }
  return cholesky(raised);
}

bool ProfileLu::factor(Matrix a) {
  lu_ = std::move(a);
  const Index n = lu_.rows();
  Matrix terms = lu_.cwiseAbs();  // the magnitudes of what has been summed into each entry
  pivots_.resize(n);
  first_row_.resize(n);
  end_row_.resize(n);
  for (Index k = 0; k < n; ++k) {
    pivots_[k] = find_largest(&lu_(0, k), k, n);
    // Earlier columns are not swapped, which keeps L inside the band.
    for (Index j = k; j < n && pivots_[k] != k; ++j) {
      std::swap(lu_(k, j), lu_(pivots_[k], j));
      std::swap(terms(k, j), terms(pivots_[k], j));
    }
    if (!(std::abs(lu_(k, k)) > kEpsilon * terms(k, k))) return false;
    Index first = 0, end = n;
    while (lu_(first, k) == 0.0) ++first;
    while (lu_(end - 1, k) == 0.0) --end;
    first_row_[k] = first;
    end_row_[k] = end;
    const Index below = end - k - 1;
    if (below == 0) continue;
    lu_.col(k).segment(k + 1, below) /= lu_(k, k);
    for (Index j = k + 1; j < n; ++j) {
      if (lu_(k, j) == 0.0) continue;
      subtract_multiple(&lu_(k + 1, j), &lu_(k + 1, k), lu_(k, j), below);
      for (Index i = k + 1; i < end; ++i) terms(i, j) += std::abs(lu_(i, k) * lu_(k, j));
    }
  }
  return true;
}

void ProfileLu::solve(VectorOut b) const {
  const Index n = lu_.rows();
  for (Index k = 0; k < n; ++k) {
    std::swap(b[k], b[pivots_[k]]);
    subtract_multiple(b.data() + k + 1, lu_.col(k).data() + k + 1, b[k], end_row_[k] - k - 1);
  }
  for (Index k = n - 1; k >= 0; --k) {
    b[k] /= lu_(k, k);
    const Index first = first_row_[k];
    subtract_multiple(b.data() + first, lu_.col(k).data() + first, b[k], k - first);
  }
}

}  // namespace sdrekit
