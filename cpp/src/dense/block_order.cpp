#include "sdrekit/dense/block_order.hpp"

#include <algorithm>
#include <numeric>

namespace sdrekit {
namespace {

constexpr Index kUnvisited = -1;

}  // namespace

BlockOrder::BlockOrder(Index n)
    : order_(n), starts_(n + 1), lowest_(n), next_row_(n), path_(n), pending_(n) {}

void BlockOrder::find(In a) {
  const Index n = a.rows();
  starts_[0] = blocks_ = 0;
  if ((a.col(0).array() != 0.0).all() && (a.row(0).array() != 0.0).all()) {
    std::iota(order_.begin(), order_.end(), Index{0});
    starts_[++blocks_] = n;
    return;
  }
  lowest_.setConstant(kUnvisited);
  for (Index root = 0; root < n; ++root) {
    if (lowest_[root] == kUnvisited) search_from(a, root);
  }
}

/// `lowest_` is the earliest place on the pending stack that a node reaches; n once it is placed.
void BlockOrder::search_from(In a, Index root) {
  const Index n = a.rows();
  Index depth = 0, waiting = 0;
  const auto enter = [&](Index node) {
    path_[depth++] = pending_[waiting] = node;
    lowest_[node] = waiting++;
    next_row_[node] = 0;
  };
  enter(root);
  while (depth > 0) {
    const Index node = path_[depth - 1];
    Index row = next_row_[node];
    for (; row < n; ++row) {
      if (a(row, node) == 0.0) continue;
      if (lowest_[row] == kUnvisited) break;
      lowest_[node] = std::min(lowest_[node], lowest_[row]);
    }
    next_row_[node] = row;
    if (row < n) {
      enter(row);
      continue;
    }
    --depth;
    const Index first = lowest_[node];
    if (pending_[first] != node) continue;
    const Index start = starts_[blocks_], length = waiting - first;
    auto block = order_.segment(start, length);
    block = pending_.segment(first, length);
    std::sort(block.begin(), block.end());
    for (const Index member : block) lowest_[member] = n;
    starts_[++blocks_] = start + length;
    waiting = first;
  }
}

}  // namespace sdrekit
