// Arithmetic on the small matrices of a stage, whose columns are padded with zeros to fours.
#pragma once

#include "sdrekit/dense/product.hpp"

namespace sdrekit::horizon {

using Four = Eigen::Array<double, 4, 1>;

constexpr Index padded_length(Index length) { return (length + 3) / 4 * 4; }

inline void fill(double* out, double value, Index count) {
  for (Index i = 0; i < count; i += 4) Four::Map(out + i).setConstant(value);
}

inline void copy(double* out, const double* a, Index count) {
  for (Index i = 0; i < count; i += 4) Four::Map(out + i) = Four::Map(a + i);
}

inline void add_multiple(double* out, double factor, const double* a, Index count) {
  for (Index i = 0; i < count; i += 4) Four::Map(out + i) += factor * Four::Map(a + i);
}

inline double dot(const double* a, const double* b, Index count) {
  Four sum = Four::Map(a) * Four::Map(b);
  for (Index i = 4; i < count; i += 4) sum += Four::Map(a + i) * Four::Map(b + i);
  return sum.sum();
}

/// out += AB, or ABᵀ where that is symmetric. The columns of all three are `stride` apart, and A
/// has `depth` of them.
inline void add_columns(double* out, const double* a, const double* b, bool transposes,
                        Index stride, Index columns, Index depth) {
  constexpr Index kWorthPacking = 12, kWorthMirroring = 32;
  if (stride >= kWorthPacking && columns >= 4) {
    const auto whole_b = Matrix::Map(b, stride, transposes ? depth : columns);
    const bool mirrors = transposes && columns >= kWorthMirroring;
    auto sum = Matrix::Map(out, stride, columns);
    product(transposes ? Form::nt : Form::nn, Matrix::Map(a, stride, depth),
            whole_b.topRows(transposes ? columns : depth), sum, 1.0, 1.0,
            mirrors ? Part::lower : Part::full);
    if (mirrors) mirror_lower(sum.topRows(columns));
    return;
  }
  const Index down = transposes ? stride : 1, across = transposes ? 1 : stride;
  for (Index j = 0; j < columns; ++j, b += across, out += stride) {
    for (Index i = 0; i < stride; i += 4) {
      Four sum = Four::Map(out + i);
      for (Index k = 0; k < depth; ++k) sum += b[k * down] * Four::Map(a + i + k * stride);
      Four::Map(out + i) = sum;
    }
  }
}

}  // namespace sdrekit::horizon
