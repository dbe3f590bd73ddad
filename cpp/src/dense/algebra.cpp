#include "sdrekit/dense/algebra.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/packets.hpp"

namespace sdrekit {
namespace {

constexpr int kConditionSteps = 8;

// What is left of a unit vector after orthogonalisation is noise below this.
constexpr double kLeastNovelty = 1e-11;
// Rows that are worked on together, and columns that memory can stream at once.
constexpr Index kTall = 512, kStreams = 12;

/// sums ← sums + AᵀB, for four columns of A and three of B. Past its edge, a column is repeated.
void add_dot_products(In a, In b, Out sums) {
  constexpr Index lanes = kLanes<double>;
  const auto column = [](In m, Index j) { return &m.coeffRef(0, std::min(j, m.cols() - 1)); };
  const std::array<const double*, 4> left{column(a, 0), column(a, 1), column(a, 2), column(a, 3)};
  const std::array<const double*, 3> right{column(b, 0), column(b, 1), column(b, 2)};
  simd::PacketBlock<Packet<double>, 12> tile;
  for (auto& sum : tile.packet) sum = repeat(0.0);
  const Index whole = a.rows() - a.rows() % lanes;
  for (Index i = 0; i < whole; i += lanes) {
    for (int k = 0; k < 12; ++k) {
      tile.packet[k] =
          simd::pmadd(load_packet(left[k / 3] + i), load_packet(right[k % 3] + i), tile.packet[k]);
    }
  }
  std::array<double, 12> totals{};
  for (int k = 0; k < 12; ++k) totals[k] = simd::predux(tile.packet[k]);
  for (Index k = 0; k < a.cols(); ++k) {
    for (Index j = 0; j < b.cols(); ++j) {
      sums(k, j) += totals[3 * k + j];
      for (Index i = whole; i < a.rows(); ++i) sums(k, j) += a(i, k) * b(i, j);
    }
  }
}

/// result ← result + AᵀB, tile by tile.
void add_across(In a, In b, Matrix& result, Part part) {
  for (Index k = 0; k < a.cols(); k += 4) {
    const Index rows = std::min<Index>(4, a.cols() - k);
    for (Index j = 0; j < (part == Part::lower ? k + rows : b.cols()); j += 3) {
      const Index cols = std::min<Index>(3, b.cols() - j);
      add_dot_products(a.middleCols(k, rows), b.middleCols(j, cols),
                       result.block(k, j, rows, cols));
    }
  }
}

}  // namespace

Matrix congruent(In m, In x) {
  Matrix result = times(Form::tn, m, times(Form::nn, x, m));
  symmetrise(result);
  return result;
}

bool invert_descriptor(In e, Matrix& inverse) {
  const Index n = e.rows();
  Vector scale(n);
  balance(inverse = e, scale);
  if (!Inverter(n).invert(inverse)) return false;
  scale_similar(inverse, scale.cwiseInverse());
  // The spectral radius of |E⁻¹||E| is the condition number in the best units for rows and columns.
  const Matrix scales = e.cwiseAbs(), inverse_scales = inverse.cwiseAbs();
  for (int power = 0; power < kConditionSteps; ++power) {
    const Vector image = times(Form::nn, inverse_scales, times(Form::nn, scales, scale));
    if (image.cwiseQuotient(scale).maxCoeff() * kEpsilon < 0.1) return true;
    scale = image / image.maxCoeff();
  }
  return false;
}

Matrix side_by_side(In a, In b) {
  Matrix both(a.rows(), a.cols() + b.cols());
  both << a, b;
  return both;
}

Matrix times(Form form, In a, In b) {
  Matrix result(form == Form::tn || form == Form::tt ? a.cols() : a.rows(),
                form == Form::nt || form == Form::tt ? b.rows() : b.cols());
  // The core's kernel is made for small factors, and BLAS pays only for those that are wide.
  const bool is_thin = a.rows() > kTall && b.cols() <= 32;
  if (is_thin) result.setZero();
  if (is_thin && form == Form::nn) {
    for (Index k = 0; k < a.cols(); k += kStreams) {
      const Index count = std::min(kStreams, a.cols() - k);
      product(form, a.middleCols(k, count), b.middleRows(k, count), result, 1.0, 1.0);
    }
  } else if (is_thin && form == Form::tn) {
    for (Index start = 0; start < a.rows(); start += kTall) {
      const Index rows = std::min(kTall, a.rows() - start);
      add_across(a.middleRows(start, rows), b.middleRows(start, rows), result, Part::full);
    }
  } else {
    product(form, a, b, result);
  }
  return result;
}

Matrix project_diagonal(In v, VectorIn d) {
  constexpr Index kRows = 256;
  Matrix result = Matrix::Zero(v.cols(), v.cols()), scaled(kRows + 8, v.cols());
  for (Index start = 0; start < v.rows(); start += kRows) {
    const Index rows = std::min(kRows, v.rows() - start);
    if (d.segment(start, rows).isZero(0.0)) continue;
    for (Index j = 0; j < v.cols(); ++j) {
      scaled.col(j).head(rows) = v.col(j).segment(start, rows).cwiseProduct(d.segment(start, rows));
    }
    add_across(v.middleRows(start, rows), scaled.topRows(rows), result, Part::lower);
  }
  mirror_lower(result);
  return result;
}

Matrix find_root(Matrix y, double least) {
  Matrix root(y.rows(), y.cols());
  Index rank = 0;
  for (Index pivot = 0; rank < y.cols() && y.diagonal().maxCoeff(&pivot) > least; ++rank) {
    root.col(rank) = y.col(pivot) / std::sqrt(y(pivot, pivot));
    product(Form::nt, root.col(rank), root.col(rank), y, -1.0, 1.0);
  }
  return root.leftCols(rank);
}

Index extend_basis(Matrix& basis, Index count, Matrix block) {
  const auto known = basis.leftCols(count);
  for (Index j = 0; j < block.cols(); ++j) {
    const double length = frobenius(block.col(j));
    block.col(j) *= length > 0.0 ? 1.0 / length : 0.0;
  }
  // The second pass removes what the first has magnified.
  for (const double least : {kLeastNovelty, 0.1}) {
    if (count > 0) block -= times(Form::nn, known, times(Form::tn, known, block));
    Index kept = 0;
    for (Index j = 0; j < block.cols(); ++j) {
      for (Index k = 0; k < kept; ++k)
        block.col(j) -= block.col(k).dot(block.col(j)) * block.col(k);
      const double length = block.col(j).norm();
      if (length > least) block.col(kept++) = block.col(j) / length;
    }
    block.conservativeResize(Eigen::NoChange, kept);
  }
  const Index total = count + block.cols();
  if (total > basis.cols()) basis.conservativeResize(block.rows(), total + total / 4);
  basis.middleCols(count, block.cols()) = block;
  return total;
}

}  // namespace sdrekit
