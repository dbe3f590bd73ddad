#include "sdrekit/plant/sparse_slope.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/scaling.hpp"

namespace sdrekit {
namespace {

// Of each state. It leaves a central difference half the digits.
constexpr double kSlopeStep = 1e-4;
// A wrong pattern makes a slope wrong by its own size, and truncation by far less than this.
constexpr double kSlopeMismatch = 1e-3;
// The neighbours, theirs, and those up to four links away.
constexpr int kMaxWidenings = 3;
// Caps on the work: of grouping the states, and of moving each alone.
constexpr double kMaxGroupingWork = 2e8;
constexpr Index kMaxLoneStates = 2000;

}  // namespace

bool SparseSlope::find(const Function& g, VectorIn x, VectorIn sizes, VectorIn noise,
                       const Sparse& links, Sparse& slope) {
  const Index n = x.size();
  if (groups_.empty()) {
    Sparse diagonal(n, n);
    diagonal.setIdentity();
    adopt(diagonal);
  }
  const Vector steps = kSlopeStep * sizes;
  Vector probe(n);
  for (Index i = 0; i < n; ++i) probe[i] = scrambled(i + 1) * steps[i];
  const Vector ahead = g(x + probe), behind = g(x - probe);
  // A kink shows in the second difference, and a slope that just vanishes at x shows further off.
  const Vector allowed = noise + (ahead + behind).cwiseAbs() +
                         (kSlopeMismatch / 100.0) * g(x + 100.0 * probe).cwiseAbs();
  do {  // `widen` has a cap
    slope = take_differences(g, x, steps);
    const Vector miss = (0.5 * (ahead - behind) - slope * probe).cwiseAbs();
    const Vector terms = slope.cwiseAbs() * steps;
    if ((miss.array() <= allowed.array() + kSlopeMismatch * terms.array()).all()) return true;
  } while (widen(links));
  return pattern_.size() == 0;
}

bool SparseSlope::widen(const Sparse& links) {
  const Index n = links.rows();
  if (widenings_++ < kMaxWidenings) {
    const Sparse near = links.cwiseAbs();
    if (adopt(widenings_ == 1 ? Sparse(pattern_ + near + Sparse(near.transpose()))
                              : Sparse(pattern_ * pattern_))) {
      return true;
    }
  }
  widenings_ = kMaxWidenings;
  if (n > kMaxLoneStates || pattern_.size() == 0) return false;
  pattern_.resize(0, 0);
  groups_.clear();
  for (Index j = 0; j < n; ++j) groups_.push_back({j});
  return true;
}

/// Each state joins the first group that has none of its rows.
bool SparseSlope::adopt(const Sparse& pattern) {
  const Index n = pattern.cols();
  double work = 0.0;
  for (Index j = 0; j < n; ++j) work += std::pow(static_cast<double>(pattern.col(j).nonZeros()), 2);
  if (work > kMaxGroupingWork) return false;
  pattern_ = pattern;
  pattern_.coeffs().setOnes();
  groups_.clear();
  std::vector<Index> group_of(n), closed_to(n, -1);
  for (Index j = 0; j < n; ++j) {
    for (Sparse::InnerIterator row(pattern_, j); row; ++row) {
      for (Sparse::InnerIterator other(pattern_, row.row()); other; ++other) {
        if (other.row() < j) closed_to[group_of[other.row()]] = j;
      }
    }
    const auto is_open = [j](Index state) { return state != j; };
    group_of[j] = std::find_if(closed_to.begin(), closed_to.end(), is_open) - closed_to.begin();
    if (group_of[j] == static_cast<Index>(groups_.size())) groups_.emplace_back();
    groups_[group_of[j]].push_back(j);
  }
  return true;
}

Sparse SparseSlope::take_differences(const Function& g, VectorIn x, VectorIn steps) const {
  const Index n = x.size();
  std::vector<Eigen::Triplet<double>> entries;
  for (const std::vector<Index>& group : groups_) {
    Vector step = Vector::Zero(n);
    for (const Index j : group) step[j] = steps[j];
    const Vector rise = g(x + step) - g(x - step);
    const auto take = [&](Index i, Index j) {
      if (rise[i] != 0.0) entries.emplace_back(i, j, rise[i] / (2.0 * steps[j]));
    };
    for (const Index j : group) {
      if (pattern_.size() == 0) {
        for (Index i = 0; i < n; ++i) take(i, j);
      } else {
        for (Sparse::InnerIterator row(pattern_, j); row; ++row) take(row.row(), j);
      }
    }
    pulse();
  }
  Sparse slope(n, n);
  slope.setFromTriplets(entries.begin(), entries.end());
  return slope;
}

}  // namespace sdrekit
