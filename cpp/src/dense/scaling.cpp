#include "sdrekit/dense/scaling.hpp"

#include <algorithm>
#include <cmath>

namespace sdrekit {

Scaling::Scaling(Index n)
    : rates_(n), pull_(n), push_(n), reach_(n), zeros_(Vector::Zero(n)), passed_on_(n) {}

void Scaling::find_rates(In a) {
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

void Scaling::spread(In open, In closed, VectorIn reach, VectorIn least, VectorOut scales) {
  find_rates(closed);
  pull_.setZero();
  push_.setZero();
  passed_on_.setZero();
  // Each round scales the neighbours of the last, so the order of the states does not matter.
  for (Index round = 0; round < scales.size(); ++round) {
    for (Index k = 0; k < scales.size(); ++k) {
      if (scales[k] == 0.0 || passed_on_[k] != 0) continue;
      passed_on_[k] = 1;
      const double size = std::max(scales[k], least[k]);
      pull_ += size * open.row(k).transpose().cwiseAbs();
      push_ += closed.col(k).cwiseAbs() / size;
    }
    if (!scale_next_states(reach, scales)) break;
  }
}

bool Scaling::scale_next_states(VectorIn reach, VectorOut scales) {
  const auto apply = [&](auto rule) {
    bool any = false;
    for (Index i = 0; i < scales.size(); ++i) {
      const double size = scales[i] == 0.0 ? rule(i) : 0.0;
      if (!std::isnormal(size)) continue;
      scales[i] = size;
      any = true;
    }
    return any;
  };
  return apply([&](Index i) { return pull_[i] / fastest_; }) || apply([&](Index i) {
           return std::min(rates_[i] / push_[i], std::sqrt(rates_[i]) / reach[i]);
         });
}

void Scaling::complete(In a, In f, VectorOut scales) {
  for (Index i = 0; i < a.rows(); ++i) reach_[i] = f.row(i).norm();
  spread(a, a, reach_, zeros_, scales);
  replace_unknown_scales(scales);
}

Vector scales_from_weights(In a, In f, In q) {
  Vector scales = scales_of(q);
  if (!(scales.minCoeff() > 0.0)) Scaling(a.rows()).complete(a, f, scales);
  return scales;
}

}  // namespace sdrekit
