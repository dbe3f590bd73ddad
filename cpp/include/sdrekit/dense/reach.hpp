// Which states the non-zeros of a matrix leave out of reach.
#pragma once

#include <algorithm>
#include <vector>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Of n nodes, those to which no chain of `links(from, to)` leads from one that `is_start`.
template <class IsStart, class Links>
std::vector<Index> find_unreached(Index n, IsStart is_start, Links links) {
  std::vector<Index> reached, rest;
  for (Index i = 0; i < n; ++i) (is_start(i) ? reached : rest).push_back(i);
  for (std::size_t k = 0; k < reached.size() && !rest.empty(); ++k) {
    const Index from = reached[k];
    const auto linked =
        std::partition(rest.begin(), rest.end(), [&](Index to) { return !links(from, to); });
    reached.insert(reached.end(), linked, rest.end());
    rest.erase(linked, rest.end());
  }
  return rest;
}

}  // namespace sdrekit
