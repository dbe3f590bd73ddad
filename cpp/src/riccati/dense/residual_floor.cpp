#include "sdrekit/riccati/dense/residual_floor.hpp"

#include <algorithm>
#include <utility>

namespace sdrekit {
namespace {

// A state's own scale counts down to this fraction of the one that its neighbours suggest.
constexpr double kBorrowedShare = 1e-2;
// Where the products in PA cancel, their sum counts down to this fraction of their magnitudes.
constexpr double kCancellation = 1e-4;
constexpr double kStaleShrinkage = 0.1;

}  // namespace

ResidualFloor::ResidualFloor(Index n)
    : neighbours_(n), scales_(n), borrowed_(n), reach_(n), sums_(n), least_scales_(n) {}

void ResidualFloor::take_scales(const Plant& plant, const WeighedCandidate& iterate, In c,
                                Out work) {
  scales_ = scales_of(iterate.p);
  const auto weighted = plant.q_diagonal.array() != 0.0;
  borrowed_.setZero();
  if (weighted.all()) return;

  plant.f.row_norms(reach_);
  plant.a.copy_to(work);
  borrowed_ = weighted.select(scales_, 0.0);
  neighbours_.spread(work, c, reach_, scales_, borrowed_);
  borrowed_ *= kBorrowedShare;
  // Along a chain, P may decay below what the residual weighs. Its entries there are noise.
  const double least = std::sqrt(kSmallestTerms) * scales_.maxCoeff();
  borrowed_ = (weighted || borrowed_.array() == 0.0).select(borrowed_, borrowed_.cwiseMax(least));
  scales_ = scales_.cwiseMax(borrowed_);
}

void ResidualFloor::set_floor(const Plant& plant, double decay, WeighedCandidate& iterate,
                              Out work) {
  // A defect at one state of n changes its Pᵢᵢ by about defect/(2n·decay), or more if it is slow.
  // Without this, the weights of a field would jump where Q does.
  sums_ = scales_.cwiseAbs2();
  const double fastest =
      (sums_.array() > 0.0).select(iterate.terms.cwiseQuotient(sums_), 0.0).maxCoeff();
  const double rate =
      std::min(2.0 * static_cast<double>(sums_.size()) * decay, std::max(fastest, decay));
  iterate.floor = (rate * sums_ - iterate.terms).cwiseMax(0.0);
  const auto weighted = plant.q_diagonal.array() != 0.0;
  if (!weighted.all()) {
    iterate.floor += weighted.select(0.0, borrowed_.cwiseAbs2().cwiseProduct(neighbours_.rates()));
    // Its terms may pass through zero.
    iterate.floor = weighted.select(iterate.floor, iterate.floor.cwiseMax(decay * sums_));
  }
  has_floor_ = true;
  iterate.measure();
  allow_for_cancellation(plant, iterate, work);
  least_scales_ =
      (scales_.array() > borrowed_.array()).select(kStaleShrinkage * scales_.cwiseAbs2(), 0.0);
}

/// Raises each sᵢ until no entry of W|P||A|W exceeds 1/kCancellation.
void ResidualFloor::allow_for_cancellation(const Plant& plant, WeighedCandidate& iterate,
                                           Out work) {
  const Vector& weight = iterate.weight;
  plant.a.add_magnitudes(scales_, sums_.setZero());
  const double bound =
      scales_.cwiseProduct(weight).maxCoeff() * sums_.cwiseProduct(weight).maxCoeff();
  if (!(kCancellation * bound > 1.0)) return;

  for (Index j = 0; j < work.cols(); ++j) plant.a.multiply_magnitudes(iterate.p, j, work.col(j));
  allow_for(work, iterate);
}

void ResidualFloor::allow_for(Out products, WeighedCandidate& iterate) {
  const Vector& weight = iterate.weight;
  sums_.setZero();
  for (Index j = 0; j < products.cols(); ++j) {
    auto column = products.col(j);
    column = column.cwiseProduct(weight) * weight[j];
    sums_ = sums_.cwiseMax(column);
    sums_[j] = std::max(sums_[j], column.maxCoeff());
  }
  iterate.floor.array() += (kCancellation * sums_.array() - 1.0).max(0.0) / weight.array().square();
  iterate.measure();
}

void ResidualFloor::clear(WeighedCandidate& iterate) {
  if (!std::exchange(has_floor_, false)) return;
  iterate.floor.setZero();
  iterate.measure();
}

}  // namespace sdrekit
