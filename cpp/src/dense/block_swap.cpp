// Reordering of a real Schur form by direct swaps of neighbouring blocks.
#include <cmath>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/similarity.hpp"
#include "sdrekit/dense/triangular.hpp"

namespace sdrekit {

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
