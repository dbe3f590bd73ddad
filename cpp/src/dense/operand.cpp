#include "sdrekit/dense/operand.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// Below this length, a vector operation on a column costs more to set up than to do.
constexpr Index kShortColumn = 8;

/// Compression pays from 16 rows on, with at most one entry in eight non-zero.
Index sparse_capacity(Index rows, Index cols) { return rows < 16 ? 0 : rows * cols / 8; }

}  // namespace

Operand::Operand(Index rows, Index cols)
    : dense_(rows, cols),
      values_(sparse_capacity(rows, cols)),
      row_of_(values_.size()),
      starts_(values_.size() > 0 ? cols + 1 : 0) {}

Matrix& Operand::overwrite() {
  sparse_ = false;
  return dense_;
}

void Operand::compress() { compress_to(dense_); }

void Operand::compress_to(In pattern) {
  if (values_.size() == 0) return;
  Index stored = 0;
  for (Index j = 0; j < cols(); ++j) {
    starts_[j] = stored;
    const double* column = &pattern.coeffRef(0, j);
    for (Index i = 0; i < rows(); ++i) {
      if (column[i] == 0.0) continue;
      if (stored == values_.size()) return;
      row_of_[stored] = i;
      values_[stored++] = dense_(i, j);
    }
  }
  starts_[cols()] = stored;
  sparse_ = true;
}

void Operand::assign(const Operand& other) {
  sparse_ = other.sparse_;
  if (!sparse_) {
    dense_ = other.dense_;
    return;
  }
  starts_ = other.starts_;
  row_of_.head(count()) = other.row_of_.head(count());
  values_.head(count()) = other.values_.head(count());
}

Index Operand::slot(Index row, Index col) const {
  if (!sparse_) return row + col * rows();
  const Index* all = row_of_.data();
  return std::lower_bound(all + starts_[col], all + starts_[col + 1], row) - all;
}

void Operand::copy_to(Out out) const {
  if (!sparse_) {
    out = dense_;
    return;
  }
  out.setZero();
  for_each_stored([&](Index i, Index j, double value) { out(i, j) = value; });
}

Matrix Operand::to_dense() const {
  Matrix result(rows(), cols());
  copy_to(result);
  return result;
}

void Operand::multiply_left(In left, Out out) const {
  if (!sparse_) {
    product(Form::nn, left, dense_, out);
    return;
  }
  const auto term = [&](Index k) { return values_[k] * left.col(row_of_[k]); };
  for (Index j = 0; j < cols(); ++j) {
    Index k = starts_[j];
    const Index end = starts_[j + 1];
    if (end - k >= 3) {
      out.col(j) = term(k) + term(k + 1) + term(k + 2);
      k += 3;
    } else if (k < end) {
      out.col(j) = term(k++);
    } else {
      out.col(j).setZero();
    }
    for (; k + 1 < end; k += 2) out.col(j) += term(k) + term(k + 1);
    if (k < end) out.col(j) += term(k);
  }
}

void Operand::subtract_outer(In right, Out out) const {
  if (sparse_) {
    for_each_stored(
        [&](Index i, Index j, double value) { out.row(i) -= value * right.col(j).transpose(); });
  } else {
    product(Form::nt, dense_, right, out, -1.0, 1.0);
  }
}

void Operand::add_product(VectorIn x, VectorOut y) const {
  if (sparse_) {
    for_each_stored([&](Index i, Index j, double value) { y[i] += value * x[j]; });
  } else if (rows() < kShortColumn) {
    for (Index i = 0; i < rows(); ++i) {
      double sum = y[i];
      for (Index j = 0; j < cols(); ++j) sum += dense_(i, j) * x[j];
      y[i] = sum;
    }
  } else {
    for (Index j = 0; j < cols(); ++j) y += x[j] * dense_.col(j);
  }
}

double Operand::quadratic_form(VectorIn x) const {
  double sum = 0.0;
  if (sparse_) {
    for_each_stored([&](Index i, Index j, double value) { sum += x[i] * value * x[j]; });
  } else {
    for (Index j = 0; j < cols(); ++j) sum += x[j] * dense_.col(j).dot(x);
  }
  return sum;
}

void Operand::add_lower_to(Out out) const {
  if (sparse_) {
    for_each_stored([&](Index i, Index j, double value) {
      if (i >= j) out(i, j) += value;
    });
  } else {
    for (Index j = 0; j < cols(); ++j) {
      for (Index i = j; i < rows(); ++i) out(i, j) += dense_(i, j);
    }
  }
}

double Operand::norm() const {
  return sparse_ ? frobenius(values_.head(count())) : frobenius(dense_);
}

void Operand::copy_diagonal(VectorOut diagonal) const {
  if (!sparse_) {
    diagonal = dense_.diagonal();
    return;
  }
  diagonal.setZero();
  for_each_stored([&](Index i, Index j, double value) {
    if (i == j) diagonal[i] = value;
  });
}

void Operand::row_norms(VectorOut norms) const {
  norms.setZero();
  if (sparse_) {
    for_each_stored([&](Index i, Index /*j*/, double value) { norms[i] += value * value; });
  } else {
    for (Index j = 0; j < cols(); ++j) norms += dense_.col(j).cwiseAbs2();
  }
  norms = norms.cwiseSqrt();
}

void Operand::add_magnitudes(VectorIn x, VectorOut y) const {
  if (sparse_) {
    for_each_stored([&](Index i, Index j, double value) { y[j] += std::abs(value) * x[i]; });
  } else {
    for (Index j = 0; j < cols(); ++j) y[j] += dense_.col(j).cwiseAbs().dot(x);
  }
}

void Operand::multiply_magnitudes(In left, Index j, VectorOut out) const {
  out.setZero();
  const auto add = [&](Index k, double value) { out += std::abs(value) * left.col(k).cwiseAbs(); };
  if (sparse_) {
    for (Index k = starts_[j]; k < starts_[j + 1]; ++k) add(row_of_[k], values_[k]);
  } else {
    for (Index k = 0; k < rows(); ++k) add(k, dense_(k, j));
  }
}

double Operand::dot_column(Index j, In other) const {
  if (!sparse_) return dense_.col(j).dot(other.col(j));
  double sum = 0.0;
  for (Index k = starts_[j]; k < starts_[j + 1]; ++k) sum += values_[k] * other(row_of_[k], j);
  return sum;
}

double Operand::distance_bound(const Operand& other, VectorIn scale, Out difference,
                               VectorOut row_sums) const {
  if (sparse_ && other.sparse_ && starts_ == other.starts_ &&
      row_of_.head(count()) == other.row_of_.head(count())) {
    row_sums.setZero();
    double widest = 0.0;
    for (Index j = 0; j < cols(); ++j) {
      double column_sum = 0.0;
      for (Index k = starts_[j]; k < starts_[j + 1]; ++k) {
        const double change =
            std::abs(values_[k] - other.values_[k]) * scale[j] / scale[row_of_[k]];
        row_sums[row_of_[k]] += change;
        column_sum += change;
      }
      widest = std::max(widest, column_sum);
    }
    return std::sqrt(widest) * std::sqrt(row_sums.maxCoeff());
  }
  copy_to(difference);
  if (other.sparse_) {
    other.for_each_stored([&](Index i, Index j, double value) { difference(i, j) -= value; });
  } else {
    difference -= other.dense_;
  }
  scale_similar(difference, scale);
  return spectral_bound(difference, row_sums);
}

}  // namespace sdrekit
