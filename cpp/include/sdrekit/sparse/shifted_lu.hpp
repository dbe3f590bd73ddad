// A − σE = LU on any pattern, for a few complex σ at once.
#pragma once

#include <array>
#include <vector>

#include "sdrekit/sparse/lanes.hpp"
#include "sdrekit/sparse/sparse.hpp"

namespace sdrekit {

/// The multifrontal method (Duff and Reid 1983), in minimum-degree order on the pattern of A + Aᵀ.
/// The pivots are diagonal, so that all σ share one pattern and units do not matter. Nothing bounds
/// their growth: the caller must check its residuals. The caller also holds the factors.
class ShiftedLu {
 public:
  /// A sweep asks memory for the entries this far ahead, so the factors have such margins.
  static constexpr Index kAhead = 40;

  /// Finds the order and the pattern, and loads A.
  ShiftedLu(const Sparse& a, const Sparse& e);

  /// False if A has an entry outside the pattern.
  bool load(const Sparse& a);
  /// `factors` has `size()` entries, and `stack` has `stack_size()`.
  void factor(const Lanes& shift, Lanes* factors, Lanes* stack) const;
  /// B ← (A − σE)⁻¹B or (A − σE)⁻ᵀB, for B by columns.
  void solve(const Lanes* factors, Lanes* b, Index columns, bool transposed) const;

  [[nodiscard]] Index size() const { return 2 * triangle_ + pattern_.rows() + kAhead; }
  [[nodiscard]] Index stack_size() const { return stack_size_; }
  /// The multiplications of `factor`. A solve takes `size()` for each column.
  [[nodiscard]] double work() const { return work_; }

 private:
  /// A dense submatrix. Its first rows are eliminated, and the Schur complement of the rest goes to
  /// its parent. The factors are L by rows, then U by columns, then the inverse pivots, each for
  /// all fronts, so that a sweep reads one run of memory.
  struct Front {
    Index pivots = 0;
    std::vector<int> rows;      // as A numbers them
    std::vector<int> places;    // of the rest, in the parent
    std::vector<int> children;  // they come earlier
    std::vector<std::array<Index, 2>>
        entries;  // of the pattern, each with its place in the factors
    Index first = 0, start = 0, complement = 0;  // among the pivots, in L, and on the stack

    [[nodiscard]] Index order() const { return static_cast<Index>(rows.size()); }
    /// Where row i of L starts, and likewise column i of U.
    [[nodiscard]] Index offset(Index i) const {
      return i < pivots ? i * (i - 1) / 2 : pivots * (pivots - 1) / 2 + (i - pivots) * pivots;
    }
  };

  void find_fronts(const std::vector<int>& order);
  void place_fronts();
  /// In the factors, of an entry in the row or the column of a pivot.
  [[nodiscard]] Index place(const Front& front, Index i, Index j) const {
    if (i == j) return 2 * triangle_ + front.first + i;
    return front.start + (i > j ? front.offset(i) + j : triangle_ + front.offset(j) + i);
  }
  void eliminate(const Front& front, Lanes* factors, Lanes* complement) const;
  template <bool Transposed>
  void sweep(const Lanes* factors, Lanes* b, Index columns) const;

  Sparse pattern_, a_, e_;  // the first has zeros, and the others have its pattern
  std::vector<Front> fronts_;
  Index triangle_ = kAhead, stack_size_ = 0;  // the first is the length of L
  double work_ = 0.0;
};

}  // namespace sdrekit
