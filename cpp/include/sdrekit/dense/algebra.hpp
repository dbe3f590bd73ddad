// Small expressions that allocate their result, for code that runs once.
#pragma once

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

Matrix times(Form form, In a, In b);

/// MᵀXM for symmetric X.
Matrix congruent(In m, In x);

Matrix side_by_side(In a, In b);

/// False if E is singular to working precision, in the best units for its rows and columns.
bool invert_descriptor(In e, Matrix& inverse);

}  // namespace sdrekit
