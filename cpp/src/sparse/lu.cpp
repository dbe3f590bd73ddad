#include "sdrekit/sparse/lu.hpp"

#include <Eigen/SparseLU>
#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

/// Minimum degree on A + Aᵀ, in the sense that Eigen's LU reads an order. On a mesh it leaves half
/// the fill of the default.
struct SymmetricOrdering {
  using PermutationType = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;
  template <class T>
  void operator()(const Eigen::SparseMatrix<T>& matrix, PermutationType& order) const {
    PermutationType inverse;
    Eigen::AMDOrdering<int>()(Sparse(matrix.cwiseAbs()), inverse);
    order = inverse.inverse();
  }
};

/// Pivots on the diagonal do not depend on the units, and keep the fill low.
bool has_strong_diagonal(const Sparse& a) {
  bool is_strong = true;
  for_each_entry(a, [&](Index i, Index j, double value) {
    const double coupling = std::abs(value * a.coeff(j, i));
    is_strong = is_strong && coupling <= 1e4 * std::abs(a.coeff(i, i) * a.coeff(j, j));
  });
  return is_strong;
}

/// Without the library's care for infinities, which keeps a loop from being fast.
double plain_product(double a, double b) { return a * b; }
Complex plain_product(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

}  // namespace

template <class T>
bool SparseLuOf<T>::factor(const Square& a) {
  pulse();
  Eigen::SparseLU<Square, SymmetricOrdering> lu;
  lu.setPivotThreshold(has_strong_diagonal(a.cwiseAbs()) ? 1e-14 : 0.1);
  lu.isSymmetric(true);
  lu.compute(a);
  if (lu.info() != Eigen::Success) return false;

  // Eigen's own solves take several times as long as plain ones with four right sides at once.
  const auto factors = lu.matrixU();
  using Supernodes = std::decay_t<decltype(factors.m_mapL)>;
  const Index n = a.rows();
  std::vector<Eigen::Triplet<T>> below, above;
  inverse_pivots_.resize(n);
  const auto take = [&](Index i, Index j, T value) {
    if (i == j) inverse_pivots_[j] = 1.0 / value;
    if (i != j && value != 0.0) (i > j ? below : above).emplace_back(i, j, value);
  };
  for (Index j = 0; j < n; ++j) {
    for (typename Supernodes::InnerIterator entry(factors.m_mapL, j); entry; ++entry) {
      take(entry.row(), j, entry.value());
    }
    const auto& rest = factors.m_mapU;
    for (Index k = rest.outerIndexPtr()[j]; k < rest.outerIndexPtr()[j + 1]; ++k) {
      take(rest.innerIndexPtr()[k], j, rest.valuePtr()[k]);
    }
  }
  lower_.resize(n, n);
  upper_.resize(n, n);
  lower_.setFromTriplets(below.begin(), below.end());
  upper_.setFromTriplets(above.begin(), above.end());
  row_places_ = lu.rowsPermutation().indices();
  column_places_ = lu.colsPermutation().indices();
  return true;
}

/// Column by column, from the left. Fill outside the pattern is lost, and shows in the last test.
template <class T>
template <class Other>
bool SparseLuOf<T>::factor_like(const SparseLuOf<Other>& other, const Square& a) {
  using Entry = typename Square::InnerIterator;
  pulse();
  const Index n = a.rows();
  if (static_cast<const void*>(this) != &other) {
    lower_ = other.lower_.template cast<T>();
    upper_ = other.upper_.template cast<T>();
    inverse_pivots_.resize(n);
    row_places_ = other.row_places_;
    column_places_ = other.column_places_;
  }
  Eigen::VectorXi columns(n);
  for (int j = 0; j < n; ++j) columns[column_places_[j]] = j;
  Column work = Column::Zero(n);
  const int* rows = lower_.innerIndexPtr();
  const T* values = lower_.valuePtr();
  for (Index j = 0; j < n; ++j) {
    for (Entry entry(a, columns[j]); entry; ++entry) {
      work[row_places_[entry.row()]] = entry.value();
    }
    for (Entry entry(upper_, j); entry; ++entry) {
      const T known = entry.valueRef() = std::exchange(work[entry.row()], 0.0);
      const int* span = lower_.outerIndexPtr() + entry.row();
      for (int k = span[0], end = span[1]; k < end; ++k)
        work[rows[k]] -= plain_product(known, values[k]);
    }
    inverse_pivots_[j] = 1.0 / std::exchange(work[j], 0.0);
    for (Entry entry(lower_, j); entry; ++entry) {
      entry.valueRef() = plain_product(std::exchange(work[entry.row()], 0.0), inverse_pivots_[j]);
    }
  }
  return solves_accurately(a);
}

/// Each equation must hold to the round-off of its own terms, which does not depend on the units.
template <class T>
bool SparseLuOf<T>::solves_accurately(const Square& a) const {
  Column x = Column::Ones(a.rows()), left = x;
  Vector terms = Vector::Ones(a.rows());
  solve(x);
  for (Index j = 0; j < a.cols(); ++j) {
    for (typename Square::InnerIterator entry(a, j); entry; ++entry) {
      const T term = plain_product(entry.value(), x[j]);
      left[entry.row()] -= term;
      terms[entry.row()] += std::abs(std::real(term)) + std::abs(std::imag(term));
    }
  }
  return (left.array().abs() / terms.array() <= 1e-11).all();
}

template <class T>
template <int Width>
void SparseLuOf<T>::solve_strip(OutOf<T> b, bool transposed) const {
  using Row = Eigen::Matrix<T, Width, 1>;
  using Entry = typename Square::InnerIterator;
  const Index n = b.rows();
  const Eigen::VectorXi& from = transposed ? column_places_ : row_places_;
  const Eigen::VectorXi& to = transposed ? row_places_ : column_places_;
  std::vector<Row> z(n, Row::Zero());
  for (Index i = 0; i < n; ++i) {
    for (Index k = 0; k < b.cols(); ++k) z[from[i]][k] = b(i, k);
  }
  const auto scatter = [&z](const Square& factor, Index j) {
    const Row known = z[j];
    for (Entry entry(factor, j); entry; ++entry) z[entry.row()] -= entry.value() * known;
  };
  const auto gather = [&z](const Square& factor, Index j) {
    Row sum = z[j];
    for (Entry entry(factor, j); entry; ++entry) sum -= entry.value() * z[entry.row()];
    z[j] = sum;
  };
  for (Index j = 0; j < n; ++j) {
    transposed ? gather(upper_, j) : scatter(lower_, j);
    if (transposed) z[j] *= inverse_pivots_[j];
  }
  for (Index j = n - 1; j >= 0; --j) {
    if (!transposed) z[j] *= inverse_pivots_[j];
    transposed ? gather(lower_, j) : scatter(upper_, j);
  }
  for (Index i = 0; i < n; ++i) {
    for (Index k = 0; k < b.cols(); ++k) b(i, k) = z[to[i]][k];
  }
}

template <class T>
void SparseLuOf<T>::solve(OutOf<T> b, bool transposed) const {
  constexpr int kNarrow = 32 / sizeof(T), kWide = 2 * kNarrow;
  pulse();
  for (Index first = 0; first < b.cols(); first += kWide) {
    auto strip = b.middleCols(first, std::min<Index>(kWide, b.cols() - first));
    if (strip.cols() == 1) {
      solve_strip<1>(strip, transposed);
    } else if (strip.cols() <= kNarrow) {
      solve_strip<kNarrow>(strip, transposed);
    } else {
      solve_strip<kWide>(strip, transposed);
    }
  }
}

template <class T>
double SparseLuOf<T>::bytes() const {
  return (4.0 + sizeof(T)) * static_cast<double>(lower_.nonZeros() + upper_.nonZeros());
}

template class SparseLuOf<double>;
template class SparseLuOf<Complex>;
template bool SparseLu::factor_like(const SparseLu&, const Square&);
template bool ComplexSparseLu::factor_like(const SparseLu&, const Square&);
template bool ComplexSparseLu::factor_like(const ComplexSparseLu&, const Square&);

Mass::Mass(Index order) : matrix_(order, order), weights_(Vector::Ones(order)) {
  matrix_.setIdentity();
}

Mass::Mass(const Sparse& matrix) : matrix_(matrix), weights_(matrix.diagonal().cwiseAbs()) {
  const auto factors = std::make_shared<SparseLu>();
  require(matrix.rows() == matrix.cols() && factors->factor(matrix),
          "the mass matrix E is singular; it must be invertible");
  factors_ = factors;
  for_each_entry(matrix, [this](Index i, Index j, double value) {
    is_diagonal_ = is_diagonal_ && (i == j || value == 0.0);
    if (matrix_.coeff(i, i) == 0.0) weights_[i] = std::max(weights_[i], std::abs(value));
  });
}

void Mass::multiply(Out b, bool transposed) const {
  if (!is_identity()) b = transposed ? Matrix(matrix_.transpose() * b) : Matrix(matrix_ * b);
}

void Mass::solve(Out b, bool transposed) const {
  if (factors_) factors_->solve(b, transposed);
}

}  // namespace sdrekit
