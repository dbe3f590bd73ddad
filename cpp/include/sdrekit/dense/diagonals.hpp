// A matrix whose entries lie on a few diagonals, as those of a regular mesh do.
#pragma once

#include <array>

#include "sdrekit/dense/operand.hpp"

namespace sdrekit {

/// Nothing allocates after construction.
class Diagonals {
 public:
  explicit Diagonals(Index n) : values_(n, kMost) {}

  /// False unless A is of that kind.
  bool read(const Operand& a);

  /// The lower triangle of base + AᵀP + PA in one pass, for a symmetric P. The rest of `sum` is
  /// left unspecified.
  void add_lyapunov_terms(In base, const Matrix& p, Out sum) const;
  /// y ← y + factor·|diag(PA)|.
  void add_diagonal_sizes(const Matrix& p, double factor, VectorOut y) const;

 private:
  static constexpr int kMost = 7;

  template <int Count>
  void add_terms_of(In base, const Matrix& p, Out sum) const;
  /// The row of diagonal k in column j, or any row where it has none.
  [[nodiscard]] Index row(int k, Index j) const;

  Matrix values_;  // (j, k) holds A(j + offsets_[k], j)
  std::array<Index, kMost> offsets_{};
  int count_ = 0;
};

}  // namespace sdrekit
