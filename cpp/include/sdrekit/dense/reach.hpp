// Which states the non-zeros of a matrix leave out of reach.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Of n nodes, those to which no chain of `links(from, to)` leads from one that `is_start`.
template <class IsStart, class Links>
std::vector<Index> find_unreached(Index n, IsStart is_start, Links links) {
  std::vector<Index> nodes(n);  // those that are reached come first
  std::iota(nodes.begin(), nodes.end(), Index{0});
  auto rest = std::partition(nodes.begin(), nodes.end(), is_start);
  for (auto from = nodes.begin(); from != rest && rest != nodes.end(); ++from) {
    rest = std::partition(rest, nodes.end(), [&](Index to) { return links(*from, to); });
  }
  nodes.erase(nodes.begin(), rest);
  std::sort(nodes.begin(), nodes.end());
  return nodes;
}

}  // namespace sdrekit
