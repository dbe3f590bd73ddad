#include "sdrekit/dense/lyapunov.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/triangular.hpp"

namespace sdrekit {
namespace {

// A block whose states' rates differ by more than this is sorted by them.
constexpr double kGradedSpread = 1e4;
// An eigenvalue this far below the norm is judged by the entries that make it up.
constexpr double kSlowPole = 1e-10;

}  // namespace

LyapunovSolver::LyapunovSolver(Index n, Time time)
    : schur_(n),
      blocks_(n),
      scale_(n),
      pole_noise_(n),
      by_place_(n),
      by_state_(n),
      work_(n, n),
      poles_(n),
      time_(time) {}

bool LyapunovSolver::factor(In c) {
  scale_.setOnes();
  return factor_from_scale(c, false);
}

bool LyapunovSolver::factor(In c, VectorIn scales) {
  scale_ = scales;
  round_to_scale(scale_);
  scale_ = scale_.cwiseInverse();
  return factor_from_scale(c, true);
}

bool LyapunovSolver::factor_from_scale(In c, bool scale_is_informed) {
  stable_ = false;
  if (!all_finite(c)) return false;
  Matrix& arranged = schur_.input();
  blocks_.find(c);
  arrange(c, arranged);
  bool changed = false;
  for (Index k = 0; k < blocks_.blocks(); ++k) {
    changed |= prepare_block(blocks_.start(k), blocks_.length(k), scale_is_informed);
  }
  if (changed) arrange(c, arranged);
  for (Index k = 0; k < blocks_.blocks(); ++k) {
    const Index start = blocks_.start(k), length = blocks_.length(k);
    by_place_[k] = frobenius(arranged.block(start, start, length, length));
  }
  norm_ = frobenius(by_place_.head(blocks_.blocks()));
  if (!schur_.compute()) return false;
  find_pole_noise(c);
  if (permuted_) schur_.permute_rows(blocks_.order());
  for (Index i = 0; i < c.rows(); ++i) by_place_[i] = growth_at(i);
  growth_ = by_place_.maxCoeff();
  stable_ = (by_place_.array() < -pole_noise_.array()).all();
  return true;
}

double LyapunovSolver::growth_at(Index i) const {
  return time_ == Time::continuous ? schur_.t()(i, i) : growth_of(schur_.eigenvalue(i), time_);
}

bool LyapunovSolver::poles_are_reproducible(Out c) {
  const Index n = c.rows();
  for (Index i = 0; i < n; ++i) poles_[i] = schur_.eigenvalue(i);
  work_ = c.transpose();
  for (Index k = 0; k < n * n; ++k) {
    work_.data()[k] *= 1.0 + kEpsilon * static_cast<double>(k * k / 7 % 3 - 1);
  }
  c = work_;
  by_state_ = scale_;  // the transpose has the reciprocal scales
  if (!factor(c, by_state_) || !stable_) return false;
  for (Index i = 0; i < n; ++i) {
    const Complex pole = schur_.eigenvalue(i);
    const double reach = -0.5 * growth_at(i);
    const auto is_near = [=](Complex other) { return std::abs(other - pole) < reach; };
    if (std::none_of(poles_.begin(), poles_.end(), is_near)) return false;
  }
  return true;
}

/// D⁻¹CD, in the order of the blocks.
void LyapunovSolver::arrange(In c, Out arranged) {
  const IndexVector& order = blocks_.order();
  scaled_ = (scale_.array() != 1.0).any();
  permuted_ = !std::is_sorted(order.begin(), order.end());
  if (!permuted_) {
    arranged = c;
    if (scaled_) scale_similar(arranged, scale_);
    return;
  }
  for (Index j = 0; j < c.cols(); ++j) {
    for (Index i = 0; i < c.rows(); ++i) {
      arranged(i, j) = c(order[i], order[j]) * (scale_[order[j]] / scale_[order[i]]);
    }
  }
}

/// Balances a diagonal block and puts its fast states first, where either matters. Returns whether
/// the scale or the order has changed.
bool LyapunovSolver::prepare_block(Index start, Index length, bool scale_is_informed) {
  if (length == 1) return false;
  const auto given = schur_.input().block(start, start, length, length);
  auto block = work_.topLeftCorner(length, length);
  auto members = blocks_.order().segment(start, length);
  auto factors = by_place_.head(length);
  balance(block = given, factors);
  const bool balanced =
      may_balance_ && (frobenius(block) < 0.125 * frobenius(given) ||
                       (!scale_is_informed && factors.maxCoeff() > 1e3 * factors.minCoeff()));
  if (balanced) {
    for (Index k = 0; k < length; ++k) scale_[members[k]] *= factors[k];
  } else {
    block = given;
  }

  auto rates = by_place_.head(length);
  for (Index k = 0; k < length; ++k) rates[k] = block.col(k).cwiseAbs().sum();
  for (Index k = 0; k < length; ++k) rates += block.col(k).cwiseAbs();
  if (!(rates.maxCoeff() > kGradedSpread * rates.minCoeff())) return balanced;
  for (Index k = 0; k < length; ++k) by_state_[members[k]] = rates[k];
  std::sort(members.begin(), members.end(), [this](Index i, Index j) {
    return by_state_[i] > by_state_[j] || (by_state_[i] == by_state_[j] && i < j);
  });
  return true;
}

/// An eigenvalue is uᵀCu for its Schur vector u, so its round-off is about ε·|u|ᵀ|C||u|.
void LyapunovSolver::find_pole_noise(In c) {
  const Matrix &t = schur_.t(), &u = schur_.u();
  pole_noise_.setConstant(kEpsilon * norm_);
  bool is_arranged = false;
  for (Index k = 0; k < t.rows(); k += block_order(t, k)) {
    if (std::abs(growth_at(k)) > kSlowPole * norm_) continue;
    if (!std::exchange(is_arranged, true)) arrange(c, work_);
    const Index order = block_order(t, k);
    by_place_ = u.col(k).cwiseAbs().cwiseMax(u.col(k + order - 1).cwiseAbs());
    double terms = 0.0;
    for (Index j = 0; j < t.rows(); ++j) {
      if (by_place_[j] != 0.0) terms += by_place_[j] * work_.col(j).cwiseAbs().dot(by_place_);
    }
    pole_noise_.segment(k, order).setConstant(kEpsilon * std::min(terms, norm_));
  }
}

Result LyapunovSolver::check_regular() {
  const bool is_map = time_ == Time::discrete;
  for (Index i = 0; i < poles_.size(); ++i) poles_[i] = schur_.eigenvalue(i);
  // The entries of I + C have round-off of their own, which C no longer shows.
  Vector &noise = by_place_ = pole_noise_, &sizes = by_state_.setOnes();
  if (is_map) noise.array() += 0.25 * kEpsilon;
  if (is_map) sizes = (1.0 + poles_.array()).abs2().sqrt();
  for (Index i = 0; i < poles_.size(); ++i) {
    for (Index j = i; j < poles_.size(); ++j) {
      const double tolerance = 2.0 * (noise[i] * sizes[j] + noise[j] * sizes[i]);
      const Complex gap = poles_[i] + poles_[j] + (is_map ? poles_[i] * poles_[j] : 0.0);
      if (std::abs(gap.real()) > tolerance || std::abs(gap) > tolerance) continue;
      const double shift = is_map ? 1.0 : 0.0;
      Result result{Failure::singular_lyapunov, shift + poles_[i], shift + poles_[j]};
      result.time = time_;
      return result;
    }
  }
  return {};
}

void LyapunovSolver::solve(Out w, bool symmetric) {
  const Matrix& t = schur_.t();
  const Matrix& u = schur_.u();
  const Part part = symmetric ? Part::lower : Part::full;
  const double min_pivot = std::max(kEpsilon * kEpsilon * norm_, 1e-300);
  if (scaled_) scale_both_sides(w, scale_);
  // TᵀY + YT = −UᵀWU, X = UYUᵀ
  product(Form::nn, w, u, work_);
  product(Form::tn, u, work_, w, -1.0, 0.0, part);
  if (time_ == Time::discrete) {
    solve_triangular_stein(t, w, symmetric, work_, min_pivot);
  } else if (symmetric) {
    solve_triangular_lyapunov(t, w, min_pivot);
  } else {
    solve_triangular_sylvester(t, t, w, min_pivot);
  }
  product(Form::nn, u, w, work_);
  product(Form::nt, work_, u, w, 1.0, 0.0, part);
  if (symmetric) mirror_lower(w);
  if (scaled_) unscale_both_sides(w, scale_);
}

}  // namespace sdrekit
