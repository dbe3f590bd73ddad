#include "sdrekit/riccati/state_sizes.hpp"

#include <algorithm>
#include <cmath>

namespace sdrekit {

StateSizes::StateSizes(Index n) : rates_(n), pull_(n), push_(n), passed_on_(n) {}

void StateSizes::find_rates(In a) {
  rates_ = a.diagonal().cwiseAbs();
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = j + 1; i < a.rows(); ++i) {
      if (a(i, j) == 0.0) continue;
      const double loop = std::sqrt(std::abs(a(i, j) * a(j, i)));
      rates_[i] = std::max(rates_[i], loop);
      rates_[j] = std::max(rates_[j], loop);
    }
  }
  fastest_ = rates_.maxCoeff();
  if (fastest_ == 0.0) fastest_ = 1.0;  // a chain of integrators has no rate of its own
  for (double& rate : rates_) rate = rate > 0.0 ? rate : fastest_;
}

void StateSizes::complete(In open, In closed, VectorIn reach, VectorIn least, VectorOut sizes) {
  find_rates(closed);
  pull_.setZero();
  push_.setZero();
  passed_on_.setZero();
  // Each round sizes the neighbours of the last, so the order of the states does not matter.
  for (Index round = 0; round < sizes.size(); ++round) {
    for (Index k = 0; k < sizes.size(); ++k) {
      if (sizes[k] == 0.0 || passed_on_[k] != 0) continue;
      passed_on_[k] = 1;
      const double size = std::max(sizes[k], least[k]);
      pull_ += size * open.row(k).transpose().cwiseAbs();
      push_ += closed.col(k).cwiseAbs() / size;
    }
    if (!size_next_states(reach, sizes)) break;
  }
}

bool StateSizes::size_next_states(VectorIn reach, VectorOut sizes) {
  const auto apply = [&](auto rule) {
    bool any = false;
    for (Index i = 0; i < sizes.size(); ++i) {
      const double size = sizes[i] == 0.0 ? rule(i) : 0.0;
      if (!std::isnormal(size)) continue;
      sizes[i] = size;
      any = true;
    }
    return any;
  };
  return apply([&](Index i) { return pull_[i] / fastest_; }) || apply([&](Index i) {
           return std::min(rates_[i] / push_[i], std::sqrt(rates_[i]) / reach[i]);
         });
}

Vector sizes_from_weights(In a, In f, In q) {
  Vector sizes = q.diagonal().cwiseAbs().cwiseSqrt();
  if (sizes.minCoeff() > 0.0) return sizes;
  Vector reach(a.rows());
  for (Index i = 0; i < a.rows(); ++i) reach[i] = f.row(i).norm();
  StateSizes(a.rows()).complete(a, a, reach, Vector::Zero(a.rows()), sizes);
  for (double& size : sizes) size = size > 0.0 ? size : 1.0;
  return sizes;
}

}  // namespace sdrekit
