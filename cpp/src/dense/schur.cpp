#include "sdrekit/dense/schur.hpp"

#include <cmath>

#include "sdrekit/dense/lapack.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr Index kLapackWorkPerRow = 64;

bool uses_lapack(Index n) { return n >= kLapackOrder && lapack().dgehrd != nullptr; }

}  // namespace

Schur::Schur(Index n)
    : t_(n, n), u_(n, n), work_(n * (uses_lapack(n) ? kLapackWorkPerRow : 2)), iteration_(n) {}

bool Schur::compute() {
  const double norm = frobenius(t_);
  if (!std::isfinite(norm)) return false;
  // At unit norm no square overflows.
  const double unit = std::isnormal(norm) ? std::ldexp(1.0, std::ilogb(norm)) : 1.0;
  t_ *= 1.0 / unit;
  Similarity form(t_, u_);
  if (uses_lapack(t_.rows())) {
    reduce_with_lapack();
  } else {
    form.reduce_to_hessenberg(work_);
  }
  const bool converged = iteration_.iterate(form);
  t_ *= unit;
  return converged;
}

void Schur::reduce_with_lapack() {
  const int n = static_cast<int>(t_.rows()), one = 1;
  const int work_size = static_cast<int>(work_.size()) - n;
  int info = 0;  // it reports bad arguments only
  lapack().dgehrd(&n, &one, &n, t_.data(), &n, work_.data(), &work_[n], &work_size, &info);
  u_ = t_;
  lapack().dorghr(&n, &one, &n, u_.data(), &n, work_.data(), &work_[n], &work_size, &info);
  for (Index j = 0; j + 2 < n; ++j) t_.col(j).tail(n - j - 2).setZero();
}

void Schur::permute_rows(const IndexVector& order) {
  for (Index j = 0; j < u_.cols(); ++j) {
    work_.head(u_.rows()) = u_.col(j);
    for (Index k = 0; k < u_.rows(); ++k) u_(order[k], j) = work_[k];
  }
}

Complex Schur::eigenvalue(Index i) const {
  const auto imaginary = [&](Index k) {
    return std::sqrt(std::abs(t_(k + 1, k))) * std::sqrt(std::abs(t_(k, k + 1)));
  };
  if (block_order(t_, i) == 2) return {t_(i, i), imaginary(i)};
  if (i > 0 && t_(i, i - 1) != 0.0) return {t_(i, i), -imaginary(i - 1)};
  return t_(i, i);
}

Index Schur::order_by_real_part(double bound) {
  Similarity form(t_, u_);
  Index placed = 0;
  for (Index k = 0; k < t_.rows();) {
    const Index order = block_order(t_, k);
    if (t_(k, k) < bound) {
      if (!form.raise_block(k, order, placed)) return -1;
      placed += order;
    }
    k += order;
  }
  for (Index k = 0; k + 1 < t_.rows(); ++k) form.standardise_block(k);
  return placed;
}

}  // namespace sdrekit
