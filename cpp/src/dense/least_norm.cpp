#include "sdrekit/dense/least_norm.hpp"

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

LeastNorm::LeastNorm(Index unknowns)
    : rows_(unknowns, unknowns), lengths_(unknowns), stretches_(unknowns), right_side_(unknowns) {}

void LeastNorm::solve(Out a, VectorOut b, VectorIn scales, VectorOut y) {
  constexpr double kDependent = 1e-10;
  const Index unknowns = a.cols();
  for (Index j = 0; j < unknowns; ++j) {
    lengths_[j] = frobenius(a.col(j));
    if (lengths_[j] > 0.0) a.col(j) /= lengths_[j];
    // The rank is judged on columns of unit length, whatever norm y is to have.
    stretches_[j] = scales.size() == 0 ? 1.0 : lengths_[j] / scales[j];
  }
  y.setZero();
  for (Index s = 0; s < unknowns; ++s) {
    auto row = rows_.col(s).head(unknowns);
    for (Index j = 0; j < unknowns; ++j) row[j] = a.col(j).norm();
    Index pivot = 0;
    const double length = row.maxCoeff(&pivot);
    if (!(length > kDependent)) break;
    auto direction = a.col(pivot);
    direction /= length;
    for (Index j = 0; j < unknowns; ++j) {
      if (j == pivot || row[j] == 0.0) continue;
      row[j] = direction.dot(a.col(j));
      a.col(j) -= row[j] * direction;
    }
    right_side_[s] = direction.dot(b);
    b -= right_side_[s] * direction;
    direction.setZero();
    row.array() *= stretches_.head(unknowns).array();

    for (Index t = 0; t < s; ++t) {
      const double overlap = rows_.col(t).head(unknowns).dot(row);
      row -= overlap * rows_.col(t).head(unknowns);
      right_side_[s] -= overlap * right_side_[t];
    }
    right_side_[s] /= row.norm();
    row /= row.norm();
    y += right_side_[s] * row;
  }
  for (Index j = 0; j < unknowns; ++j)
    y[j] = lengths_[j] > 0.0 ? y[j] * stretches_[j] / lengths_[j] : 0.0;
}

}  // namespace sdrekit
