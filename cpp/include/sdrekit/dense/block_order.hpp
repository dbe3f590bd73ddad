// The permutation that makes a matrix block upper triangular.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// The strongly connected components of a matrix's graph, by Tarjan's method. A Schur form keeps
/// these blocks apart, so the units of one cannot spoil another. Nothing allocates after
/// construction.
class BlockOrder {
 public:
  explicit BlockOrder(Index n);

  void find(In a);

  /// Place k of the permuted matrix holds the index `order()[k]`.
  IndexVector& order() { return order_; }
  [[nodiscard]] Index blocks() const { return blocks_; }
  [[nodiscard]] Index start(Index block) const { return starts_[block]; }
  [[nodiscard]] Index length(Index block) const { return starts_[block + 1] - starts_[block]; }

 private:
  void search_from(In a, Index root);

  IndexVector order_, starts_;
  IndexVector lowest_, next_row_, path_, pending_;  // the search's state
  Index blocks_ = 0;
};

}  // namespace sdrekit
