// A coefficient matrix that uses its zeros when it has enough of them.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Dense, or compressed by columns. Nothing allocates after construction.
class Operand {
 public:
  Operand(Index rows, Index cols);

  [[nodiscard]] Index rows() const { return dense_.rows(); }
  [[nodiscard]] Index cols() const { return dense_.cols(); }
  [[nodiscard]] bool is_sparse() const { return sparse_; }

  /// Dense storage to overwrite in full. Call `compress` afterwards to find its zeros.
  Matrix& overwrite();
  void compress();
  /// Compresses to the non-zeros of `pattern`, which include those of this matrix.
  void compress_to(In pattern);
  void assign(const Operand& other);

  /// The stored values, and the position among them of an entry of the pattern.
  double* values() { return sparse_ ? values_.data() : dense_.data(); }
  [[nodiscard]] Index slot(Index row, Index col) const;

  void copy_to(Out out) const;
  [[nodiscard]] Matrix to_dense() const;

  /// out ← left · this.
  void multiply_left(In left, Out out) const;
  /// out ← out − this · rightᵀ.
  void subtract_outer(In right, Out out) const;
  /// y ← y + this · x.
  void add_product(VectorIn x, VectorOut y) const;
  /// xᵀ · this · x.
  [[nodiscard]] double quadratic_form(VectorIn x) const;
  /// Adds the lower triangle to that of `out`.
  void add_lower_to(Out out) const;

  [[nodiscard]] double norm() const;
  void copy_diagonal(VectorOut diagonal) const;
  void row_norms(VectorOut norms) const;
  /// y ← y + |this|ᵀx.
  void add_magnitudes(VectorIn x, VectorOut y) const;
  /// out ← column j of |left|·|this|.
  void multiply_magnitudes(In left, Index j, VectorOut out) const;
  /// The sum over column j of this ∘ other.
  [[nodiscard]] double dot_column(Index j, In other) const;
  /// An upper bound on ‖D⁻¹(this − other)D‖₂. The last two arguments are workspace.
  double distance_bound(const Operand& other, VectorIn scale, Out difference,
                        VectorOut row_sums) const;

  /// Calls visit(row, column, value), for a compressed matrix.
  template <class Visitor>
  void for_each_stored(Visitor visit) const {
    for (Index j = 0; j < cols(); ++j) {
      for (Index k = starts_[j]; k < starts_[j + 1]; ++k) visit(row_of_[k], j, values_[k]);
    }
  }

 private:
  [[nodiscard]] Index count() const { return starts_[cols()]; }

  Matrix dense_;
  Vector values_;
  IndexVector row_of_, starts_;
  bool sparse_ = false;
};

}  // namespace sdrekit
