#include "sdrekit/riccati/large/resolvents.hpp"

#include <algorithm>
#include <optional>
#include <system_error>
#include <thread>

#include "sdrekit/dense/subnormals.hpp"
#include "sdrekit/sparse/shifted_lu.hpp"

namespace sdrekit {
namespace {

// What the residuals and the indices of a mesh cost, as doubles for each state and node.
constexpr Index kMeshOverhead = 50;

std::unique_ptr<Resolvents> choose_resolvents(const SparseEquation& equation,
                                              Resolvents::Means means) {
  const Index n = equation.a.rows();
  const Sparse outputs = equation.outputs.sparseView();
  // The states that one input drives are all neighbours in G, and likewise in Q.
  const Index least = std::max(longest_column(equation.f), longest_column(outputs)) - 1;
  std::optional<Band> band;
  const auto band_is_within = [&](Index doubles) {
    if (doubles_on_band(least) > doubles) return false;
    if (!band) {
      // Not even the pattern of G is formed unless there is room for the factors.
      if (32.0 * Resolvents::kGroup * static_cast<double>(n * doubles_on_band(least)) >
          means.memory_limit) {
        return false;
      }
      const Sparse g = outer_square(equation.f), seen = outer_square(outputs);
      band = find_band({&equation.a, &g, &equation.q, &equation.mass.matrix(), &seen});
      if (!equation.mass.is_diagonal()) ++band->second;  // the outermost blocks must be real
    }
    return doubles_on_band(band->second) <= doubles;
  };
  const Index beside_factors = kMeshOverhead + 2 * equation.f.cols();
  if (!band_is_within(beside_factors)) {
    ShiftedLu lu(equation.a, equation.mass.matrix());
    if (!band_is_within(means.band_allowance * (beside_factors + 2 * lu.size() / n))) {
      return make_mesh_resolvents(equation, std::move(lu), means);
    }
  }
  return make_band_resolvents(equation, std::move(band).value_or(Band()), means);
}

}  // namespace

std::unique_ptr<Resolvents> make_resolvents(const SparseEquation& equation,
                                            Resolvents::Means means) {
  auto resolvents = choose_resolvents(equation, means);
  resolvents->load();
  return resolvents;
}

Index longest_column(const Sparse& x) {
  Index longest = 0;
  for (Index j = 0; j < x.cols(); ++j) longest = std::max(longest, x.col(j).nonZeros());
  return longest;
}

Sparse outer_square(const Sparse& x) { return x * Sparse(x.transpose()); }

void run_shares(std::size_t count, const std::function<void(std::size_t)>& work) {
  pulse();
  const auto take_share = [&](std::size_t share) {
    [[maybe_unused]] const FlushToZero flush;  // entries decay away from the diagonal
    work(share);
  };
  std::vector<std::thread> helpers;
  helpers.reserve(count);
  for (std::size_t share = 1; share < count; ++share) {
    try {
      helpers.emplace_back(take_share, share);
    } catch (const std::system_error&) {
      take_share(share);
    }
  }
  take_share(0);
  for (std::thread& helper : helpers) helper.join();
}

}  // namespace sdrekit
