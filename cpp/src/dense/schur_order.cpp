// Reordering of a real Schur form by direct swaps of neighbouring blocks.
#include <cmath>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/schur.hpp"
#include "sdrekit/dense/triangular.hpp"

namespace sdrekit {

Index Schur::order_by_real_part(double bound) {
  const Index n = t_.rows();
  Index placed = 0;
  for (Index k = 0; k < n;) {
    const Index order = block_order(t_, k);
    if (t_(k, k) < bound) {
      for (Index at = k; at > placed;) {
        const Index upper = at - 2 >= placed && t_(at - 1, at - 2) != 0.0 ? 2 : 1;
        at -= upper;
        if (!swap_blocks(at, upper, order)) return -1;
      }
      placed += order;
    }
    k += order;
  }
  for (Index k = 0; k + 1 < n; ++k) standardise_block(k);
  return placed;
}

bool Schur::swap_blocks(Index k, Index upper, Index lower) {
  using Small = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor, 4, 2>;
  const Index size = upper + lower;
  const double norm = frobenius(t_.block(k, k, size, size));

  // With T₁₁X − XT₂₂ = −T₁₂, the columns of [X; I] span the invariant subspace of T₂₂.
  // The kernel solves AᵀX + XB = C, so A = T₁₁ᵀ; reversing its order keeps it quasi-triangular.
  const Small a = t_.block(k, k, upper, upper).transpose().reverse();
  const Small b = -t_.block(k + upper, k + upper, lower, lower);
  Small x = -t_.block(k, k + upper, upper, lower).colwise().reverse();
  substitute_sylvester(a, b, x, kEpsilon * norm);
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
