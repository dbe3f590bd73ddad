// Expressions that allocate their result: for code that runs once, and for the orthonormal bases of
// matrices with far more rows than columns.
#pragma once

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

/// op(A)·op(B), as a new matrix.
Matrix times(Form form, In a, In b);

/// MᵀXM for symmetric X.
Matrix congruent(In m, In x);

Matrix side_by_side(In a, In b);

/// False if E is singular to working precision, in the best units for its rows and columns.
bool invert_descriptor(In e, Matrix& inverse);

/// Vᵀ·diag(d)·V.
Matrix project_diagonal(In v, VectorIn d);

/// L with Y ≈ LLᵀ, by Cholesky's method with pivoting, down to a pivot of `least`.
Matrix find_root(Matrix y, double least);

/// Appends to the first `count` orthonormal columns of `basis` what `block` adds to their span, and
/// returns their new number. The basis grows as needed.
Index extend_basis(Matrix& basis, Index count, Matrix block);

}  // namespace sdrekit
