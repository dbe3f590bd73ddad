#include "sdrekit/sparse/sparse.hpp"

#include <algorithm>
#include <iomanip>
#include <sstream>
#include <utility>

namespace sdrekit {
namespace {

using Links = std::vector<std::vector<Index>>;

/// Both ways, with the least linked neighbour first.
Links links_of(const std::vector<const Sparse*>& matrices) {
  Links links(matrices.front()->rows());
  for (const Sparse* matrix : matrices) {
    for_each_entry(*matrix, [&](Index i, Index j, double /*value*/) {
      if (i == j) return;
      links[i].push_back(j);
      links[j].push_back(i);
    });
  }
  for (std::vector<Index>& neighbours : links) {
    std::sort(neighbours.begin(), neighbours.end());
    neighbours.erase(std::unique(neighbours.begin(), neighbours.end()), neighbours.end());
  }
  const auto has_fewer = [&](Index i, Index j) { return links[i].size() < links[j].size(); };
  for (std::vector<Index>& neighbours : links) {
    std::stable_sort(neighbours.begin(), neighbours.end(), has_fewer);
  }
  return links;
}

/// All that `start` reaches, breadth first. Each gets this mark.
std::vector<Index> spread_from(Index start, const Links& links, int mark, std::vector<int>& marks) {
  std::vector<Index> reached{start};
  marks[start] = mark;
  for (std::size_t k = 0; k < reached.size(); ++k) {
    for (const Index next : links[reached[k]]) {
      if (std::exchange(marks[next], mark) != mark) reached.push_back(next);
    }
  }
  return reached;
}

}  // namespace

std::pair<std::vector<Index>, Index> find_band(const std::vector<const Sparse*>& matrices) {
  const Links links = links_of(matrices);
  std::vector<int> marks(links.size());
  std::vector<Index> places(links.size());
  auto left = static_cast<Index>(links.size());
  for (Index first = 0; left > 0; ++first) {
    if (marks[first] != 0) continue;
    // Two passes find a far end of this component.
    std::vector<Index> order{first};
    for (const int pass : {1, 2, 3}) order = spread_from(order.back(), links, pass, marks);
    for (const Index i : order) places[i] = --left;
  }
  Index width = 0;
  for (Index i = 0; i < static_cast<Index>(links.size()); ++i) {
    for (const Index j : links[i]) width = std::max(width, places[i] - places[j]);
  }
  return {places, width};
}

void require_memory(double bytes, double limit, const std::string& what,
                    const std::string& advice) {
  if (bytes <= limit) return;
  std::ostringstream text;
  text << std::fixed << std::setprecision(1) << what << " would need about " << bytes / 1e9
       << " GB of memory, and this machine has " << limit / 1e9 << " GB" << advice;
  throw TooLargeError(text.str());
}

}  // namespace sdrekit
