// Solves with a sparse matrix of any pattern, and with a mass matrix.
#pragma once

#include <memory>
#include <utility>

#include "sdrekit/sparse/sparse.hpp"

namespace sdrekit {

template <class T>
class SparseLuOf {
 public:
  using Square = Eigen::SparseMatrix<T>;

  /// False on a zero pivot.
  bool factor(const Square& a);
  /// The same with the order, pivots and pattern of other factors, which is several times faster.
  /// False if they do not suit this matrix.
  template <class Other>
  bool factor_like(const SparseLuOf<Other>& other, const Square& a);
  /// Like the factors of its last call, if those suit this matrix; else anew.
  bool refactor(const Square& a) {
    const bool had_factors = std::exchange(was_refactored_, false);
    return was_refactored_ = (had_factors && factor_like(*this, a)) || factor(a);
  }
  /// The transpose is not conjugated.
  void solve(OutOf<T> b, bool transposed = false) const;
  [[nodiscard]] double bytes() const;

 private:
  template <class Other>
  friend class SparseLuOf;
  using Column = Eigen::Matrix<T, Eigen::Dynamic, 1>;

  [[nodiscard]] bool solves_accurately(const Square& a) const;
  template <int Width>
  void solve_strip(OutOf<T> b, bool transposed) const;

  Square lower_, upper_;  // without their diagonals
  Column inverse_pivots_;
  Eigen::VectorXi row_places_, column_places_;
  bool was_refactored_ = false;
};

using SparseLu = SparseLuOf<double>;
using ComplexSparseLu = SparseLuOf<Complex>;

/// The E of Eẋ = …, which is applied and solved with, but never inverted. Copies share its factors.
class Mass {
 public:
  /// I, of this order.
  explicit Mass(Index order = 0);
  /// Throws std::invalid_argument if it is singular.
  explicit Mass(const Sparse& matrix);

  [[nodiscard]] const Sparse& matrix() const { return matrix_; }
  [[nodiscard]] bool is_identity() const { return factors_ == nullptr; }
  [[nodiscard]] bool is_diagonal() const { return is_diagonal_; }
  /// Diagonal and positive.
  [[nodiscard]] bool is_lumped() const {
    return is_diagonal_ && Vector(matrix_.diagonal()).minCoeff() > 0.0;
  }
  /// |Eᵢᵢ|, and the same less an allowance for the rest of its row.
  [[nodiscard]] const Vector& weights() const { return weights_; }
  [[nodiscard]] double least_weight(Index i) const {
    return (is_diagonal_ ? 1.0 : 0.25) * weights_[i];
  }

  /// B ← EB, or EᵀB.
  void multiply(Out b, bool transposed = false) const;
  /// B ← E⁻¹B, or E⁻ᵀB.
  void solve(Out b, bool transposed = false) const;

 private:
  Sparse matrix_;
  Vector weights_;
  std::shared_ptr<const SparseLu> factors_;
  bool is_diagonal_ = true;
};

}  // namespace sdrekit
