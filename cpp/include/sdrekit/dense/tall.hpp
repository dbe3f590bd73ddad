// Products and orthonormal bases of matrices with far more rows than columns. These allocate.
#pragma once

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

/// op(A)·op(B), as a new matrix.
Matrix multiplied(Form form, In a, In b);

/// Vᵀ·diag(d)·V.
Matrix project_diagonal(In v, VectorIn d);

/// L with Y ≈ LLᵀ, by Cholesky's method with pivoting, down to a pivot of `least`.
Matrix find_root(Matrix y, double least);

/// Appends to the first `count` orthonormal columns of `basis` what `block` adds to their span, and
/// returns their new number. The basis grows as needed.
Index extend_basis(Matrix& basis, Index count, Matrix block);

}  // namespace sdrekit
