#include "sdrekit/dense/inverse.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "sdrekit/dense/packets.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr Index kPivotPanel = 8;

/// Whole panels, and no less than the rest.
Index first_half(Index width) {
  return (width + 2 * kPivotPanel - 1) / (2 * kPivotPanel) * kPivotPanel;
}

/// y ← keep·y + factor·x. The last packet overlaps the one before it, so it is read first.
template <class T>
EIGEN_ALWAYS_INLINE void combine_columns(T* y, bool keep, const T* x, T factor, Index n) {
  if (n < kLanes<T>) {
    for (Index i = 0; i < n; ++i) y[i] = keep ? y[i] + factor * x[i] : factor * x[i];
    return;
  }
  const auto at = [=, factors = repeat(factor)](Index i) {
    return keep ? simd::pmadd(factors, load_packet(x + i), load_packet(y + i))
                : simd::pmul(factors, load_packet(x + i));
  };
  const Index last = n - kLanes<T>;
  const Packet<T> tail = at(last);
  for (Index i = 0; i < last; i += kLanes<T>) simd::pstoreu(y + i, at(i));
  simd::pstoreu(y + last, tail);
}

}  // namespace

template <class T>
InverterOf<T>::InverterOf(Index max_order)
    : pivots_(max_order),
      rows_(max_order > kPivotPanel ? first_half(max_order) : 0, first_half(max_order)) {}

template <class T>
bool InverterOf<T>::invert(OutOf<T> a) {
  if (!eliminate(a, 0, a.cols())) return false;
  for (Index k = a.cols() - 1; k >= 0; --k) {
    if (pivots_[k] != k) std::swap_ranges(&a(0, k), &a(0, k) + a.rows(), &a(0, pivots_[k]));
  }
  return true;
}

template <class T>
bool InverterOf<T>::eliminate(OutOf<T>& a, Index first, Index width) {
  if (width <= kPivotPanel) return eliminate_panel(a, first, width);
  const Index left = first_half(width), right = width - left;
  if (!eliminate(a, first, left)) return false;
  propagate(a, first, left, first + left, right);
  if (!eliminate(a, first + left, right)) return false;
  propagate(a, first + left, right, first, left);
  return true;
}

template <class T>
bool InverterOf<T>::eliminate_panel(OutOf<T>& a, Index first, Index width) {
  const Index n = a.rows(), stride = a.outerStride();
  T* const panel = &a(0, first);
  for (Index k = first; k < first + width; ++k) {
    T* const column = panel + (k - first) * stride;
    const Index pivot = pivots_[k] = find_largest(column, k, n);
    const T inverse = 1 / column[pivot];
    if (!std::isfinite(inverse) || inverse == 0) return false;
    // With the rows swapped and −1 in place of the pivot, one update serves every row.
    std::array<T, kPivotPanel> factors;
    for (Index j = 0; j < width; ++j) {
      T* const target = panel + j * stride;
      factors[j] = -target[pivot] * inverse;
      target[pivot] = target[k];
      target[k] = 0;
    }
    column[k] = -1;
    for (Index j = 0; j < width; ++j) {
      if (first + j != k) combine_columns(panel + j * stride, true, column, factors[j], n);
    }
    combine_columns(column, false, column, -inverse, n);
  }
  return true;
}

/// Applies the swaps and eliminations stored in the source columns to the target columns.
template <class T>
void InverterOf<T>::propagate(OutOf<T>& a, Index source, Index source_width, Index target,
                              Index target_width) {
  auto rows = rows_.topLeftCorner(source_width, target_width);
  for (Index k = source; k < source + source_width; ++k) {
    if (pivots_[k] == k) continue;
    for (Index j = target; j < target + target_width; ++j) std::swap(a(k, j), a(pivots_[k], j));
  }
  for (Index j = 0; j < target_width; ++j) {
    T* const from = &a(source, target + j);
    T* const to = &rows(0, j);
    Index i = 0;
    for (; i + kLanes<T> <= source_width; i += kLanes<T>) {
      simd::pstoreu(to + i, load_packet(from + i));
      simd::pstoreu(from + i, repeat<T>(0));
    }
    for (; i < source_width; ++i) to[i] = std::exchange(from[i], 0);
  }
  product(Form::nn, a.middleCols(source, source_width), rows, a.middleCols(target, target_width),
          T{1}, T{1});
}

template class InverterOf<float>;
template class InverterOf<double>;

}  // namespace sdrekit
