// The one test of whether a weight is symmetric.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "sdrekit/types.hpp"

namespace sdrekit {

using Entry = std::pair<Index, Index>;

/// The first entry above the diagonal that differs from its mirror image by more than round-off,
/// for a dense or a sparse matrix. `tolerance` is relative to the entry's own scale, so a small
/// block is not hidden by a large one. The default is half the digits.
template <class Weight>
std::optional<Entry> find_asymmetry(const Weight& m, double tolerance = 1e-8) {
  const auto for_each = [&m](auto stops) -> std::optional<Entry> {
    for (Index j = 0; j < m.cols(); ++j) {
      for (Eigen::InnerIterator<Weight> entry(m, j); entry; ++entry) {
        if (stops(entry.row(), j, entry.value()))
          return Entry(std::min(entry.row(), j), std::max(entry.row(), j));
      }
    }
    return std::nullopt;
  };
  double largest = 0.0;
  const auto differs = [&](Index i, Index j, double value) {
    const double gap = std::abs(value - m.coeff(j, i));
    if (gap == 0.0) return false;
    const double own = std::sqrt(std::abs(m.coeff(i, i))) * std::sqrt(std::abs(m.coeff(j, j)));
    return gap > tolerance * (own + std::abs(value) + std::min(100.0 * tolerance, 0.1) * largest);
  };
  if (!for_each(differs)) return std::nullopt;
  for_each([&](Index /*i*/, Index /*j*/, double value) {
    largest = std::max(largest, std::abs(value));
    return false;
  });
  return for_each(differs);
}

}  // namespace sdrekit
