#include "sdrekit/plant/quaternions.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

using Quaternion = Eigen::Vector4d;

Quaternion compose(const Quaternion& p, const Quaternion& q) {
  return {p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
          p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
          p[0] * q[2] - p[1] * q[3] + p[2] * q[0] + p[3] * q[1],
          p[0] * q[3] + p[1] * q[2] - p[2] * q[1] + p[3] * q[0]};
}

Quaternion quaternion_at(VectorIn x, Index i) { return {x[i], x[i + 1], x[i + 2], x[i + 3]}; }

Quaternion conjugate_at(VectorIn x, Index i) { return {x[i], -x[i + 1], -x[i + 2], -x[i + 3]}; }

/// Column k = 1, 2, 3 of T. Since η − 1 = −εᵀε/(1 + η), q − q* = q* ⊗ (−εᵀ/(1 + η), I)·ε, which
/// stays smooth up to a half turn.
Quaternion chord_column(VectorIn target, VectorIn error, Index i, Index k) {
  const double squares =
      error[i + 1] * error[i + 1] + error[i + 2] * error[i + 2] + error[i + 3] * error[i + 3];
  Quaternion column(-error[i + k] / (1.0 + std::sqrt(std::max(1.0 - squares, 0.0))), 0.0, 0.0, 0.0);
  column[k] = 1.0;
  return compose(quaternion_at(target, i), column);
}

}  // namespace

bool Quaternions::fit(Index states) const {
  Index first_free = 0;
  for (const Index i : starts) {
    if (i < first_free) return false;
    first_free = i + 4;
  }
  return first_free <= states;
}

void Quaternions::normalise(VectorOut x) const {
  for (const Index i : starts) {
    const double squares = quaternion_at(x, i).squaredNorm();
    const double length = std::isnormal(squares) ? std::sqrt(squares) : frobenius(x.segment(i, 4));
    require(length != 0.0, "a quaternion must not be zero; no rotation is (1, 0, 0, 0)");
    for (Index k = i; k < i + 4; ++k) x[k] /= length;
  }
}

void Quaternions::align(VectorIn other, VectorOut x) const {
  for (const Index i : starts) {
    if (quaternion_at(x, i).dot(quaternion_at(other, i)) < 0.0) x.segment(i, 4) *= -1.0;
  }
}

void Quaternions::measure(VectorIn x, VectorIn target, VectorOut error) const {
  for (const Index i : starts) {
    const Quaternion turn = compose(conjugate_at(target, i), quaternion_at(x, i));
    for (Index k = 0; k < 4; ++k) error[i + k] = turn[k];
  }
  normalise(error);
  for (const Index i : starts) {
    // At a half turn η is 0, and the next entry decides, so that q and −q still agree.
    Index first = i;
    while (first < i + 3 && error[first] == 0.0) ++first;
    if (error[first] < 0.0) error.segment(i, 4) *= -1.0;
    error[i] = 0.0;
  }
}

void Quaternions::find_offset(VectorIn target, VectorIn error, VectorOut offset) const {
  offset = error;
  for (const Index i : starts) {
    Quaternion chord = Quaternion::Zero();
    for (Index k = 1; k < 4; ++k) chord += error[i + k] * chord_column(target, error, i, k);
    for (Index k = 0; k < 4; ++k) offset[i + k] = chord[k];
  }
}

void Quaternions::displace(VectorIn change, VectorOut x) const {
  Index done = 0;
  for (const Index i : starts) {
    x.segment(done, i - done) += change.segment(done, i - done);
    const Quaternion turn(1.0, change[i + 1], change[i + 2], change[i + 3]);
    const Quaternion moved = compose(quaternion_at(x, i), turn / turn.norm());
    for (Index k = 0; k < 4; ++k) x[i + k] = moved[k];
    done = i + 4;
  }
  x.tail(x.size() - done) += change.tail(x.size() - done);
}

void Quaternions::turn_gradients(VectorIn x, VectorIn target, Out m) const {
  for (const Index i : starts) {
    const Quaternion inverse = conjugate_at(target, i),
                     turn = compose(inverse, quaternion_at(x, i));
    const double length = std::copysign(turn.norm(), turn[0]);
    const Quaternion unit = turn / length;
    Eigen::Matrix4d slopes;  // of the unit quaternion, by each entry of q
    for (Index k = 0; k < 4; ++k) {
      const Quaternion change = compose(inverse, Quaternion::Unit(k));
      slopes.col(k) = (change - unit.dot(change) * unit) / length;
    }
    slopes.row(0).setZero();
    for (Index j = 0; j < m.rows(); ++j) {
      const Quaternion turned = slopes * Quaternion(m(j, i), m(j, i + 1), m(j, i + 2), m(j, i + 3));
      for (Index k = 0; k < 4; ++k) m(j, i + k) = turned[k];
    }
  }
}

void Quaternions::turn_columns(VectorIn target, VectorIn error, Out m) const {
  for (const Index i : starts) {
    std::array<Quaternion, 4> columns{Quaternion::Zero()};
    for (Index k = 1; k < 4; ++k) columns[k] = chord_column(target, error, i, k);
    for (Index j = 0; j < m.rows(); ++j) {
      const Quaternion row(m(j, i), m(j, i + 1), m(j, i + 2), m(j, i + 3));
      for (Index k = 0; k < 4; ++k) m(j, i + k) = row.dot(columns[k]);
    }
  }
}

void Quaternions::turn_rows(VectorIn target, Out m) const {
  for (const Index i : starts) {
    for (Index j = 0; j < m.cols(); ++j) {
      const Quaternion turned = compose(conjugate_at(target, i), quaternion_at(m.col(j), i));
      m(i, j) = 0.0;
      for (Index k = 1; k < 4; ++k) m(i + k, j) = turned[k];
    }
  }
}

/// The error's A is SAT + ṠT, and for a map S⁺AT.
void Quaternions::turn_form(VectorIn target, VectorIn motion, VectorIn error, Time time,
                            Out a) const {
  turn_columns(target, error, a);
  turn_rows(time == Time::discrete ? motion : target, a);
  if (time == Time::discrete) return;
  for (const Index i : starts) {
    a(i, i) = -1.0;  // any rate serves, as this entry is linked to nothing
    for (Index j = 1; j < 4; ++j) {
      const Quaternion spin = compose(conjugate_at(motion, i), chord_column(target, error, i, j));
      for (Index k = 1; k < 4; ++k) a(i + k, i + j) += spin[k];
    }
  }
}

}  // namespace sdrekit
