// The inverse of a symmetric matrix as MJMᵀ, with J = diag(1, …, 1, −1, …, −1).
#pragma once

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

/// Elimination by congruence. Nothing allocates after construction.
class SignedRoot {
 public:
  explicit SignedRoot(Index order);

  /// Writes M. False if R is singular to working precision. An indefinite R need not show the
  /// units of its rows, so `scales` may suggest them.
  bool factor(In r, Out root, const Vector* scales = nullptr);
  /// The number of +1s in J.
  [[nodiscard]] Index positive() const { return positive_; }

 private:
  bool factor_definite(In r, Out root);
  bool factor_with_pivots(In r, Out root, const Vector* scales);
  void bring_pivot_forward(Index k, Out root);

  Matrix work_;
  Vector scales_;
  Index positive_ = 0;
};

/// square ← α·FJFᵀ.
void signed_square(In f, Index positive, Out square, double alpha = 1.0, Part part = Part::full);

}  // namespace sdrekit
