#include "sdrekit/dense/factor.hpp"

#include <cmath>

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

}  // namespace sdrekit
