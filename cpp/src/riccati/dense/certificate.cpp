#include "sdrekit/riccati/dense/certificate.hpp"

#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"

namespace sdrekit {
namespace {

// Measured: below this order a Cholesky test costs about as much as a bound on the drift.
constexpr Index kAnchorOrder = 24;
// A new X has the margin 1. The first of these is asked for, which leaves room for drift. With less
// than the second, X would say too little about the error of the gain. Any values give a proof.
constexpr double kWideMargin = 0.6, kLeastMarginOfX = 0.05;

}  // namespace

Certificate::Certificate(Index states, Index inputs, Time time)
    : time_(time),
      x_(states, states),
      thin_work_(states, inputs),
      reaches_(inputs),
      input_sums_(inputs),
      anchor_a_(states, states),
      anchor_gain_(states, inputs) {
  for (Vector* vector : {&weight_, &inverse_square_, &roots_, &sums_}) vector->resize(states);
}

void Certificate::forget() {
  proof_ = {};
  has_x_ = false;
  definite_at_ = 0;
  anchor_margin_ = 0.0;
}

void Certificate::renew(const Feedback& feedback, VectorIn weight,
                        const std::function<void(Matrix&)>& solve, Out work) {
  proof_ = {};
  weight_ = weight;
  inverse_square_ = weight_.cwiseAbs2().cwiseInverse();
  x_.setZero().diagonal() = inverse_square_;
  solve(x_);
  scale_both_sides(work = x_, weight_);
  x_norm_ = spectral_bound(work, sums_);
  has_x_ = cholesky(work);
  anchor_margin_ = 0.0;

  b_version_ = feedback.b_version;
  feedback.b.multiply_left(x_, thin_work_);
  for (Index j = 0; j < reaches_.size(); ++j) {
    reaches_[j] = std::abs(feedback.b.dot_column(j, thin_work_));
  }
  thin_work_.array().colwise() *= weight_.array();
  xb_norm_ = spectral_bound(thin_work_, sums_);
}

bool Certificate::suits(VectorIn weight) {
  if (!has_x_) return false;
  sums_ = weight.cwiseQuotient(weight_);
  return sums_.maxCoeff() <= 16.0 * sums_.minCoeff();
}

/// The rounding error of the change of xᵀXx under the weights, with that of C itself. It rests on
/// |Xᵢₖ| ≤ √(XᵢᵢXₖₖ). A looser bound is returned if it is `harmless`.
double Certificate::bound_noise(const Feedback& feedback, In x, VectorIn weight, double harmless) {
  sums_ = roots_ = scales_of(x);
  for (Index j = 0; time_ == Time::discrete && j < x.rows(); ++j) {
    sums_[j] += feedback.loop->col(j).cwiseAbs().dot(roots_);
  }
  const double unit =
      2.0 * round_off(x.rows() + input_sums_.size() + 2) * sums_.cwiseProduct(weight).norm();
  feedback.a.add_magnitudes(roots_, sums_.setZero());
  feedback.b.add_magnitudes(roots_, input_sums_.setZero());
  if (feedback.gain_squares != nullptr) {
    // Cauchy–Schwarz on the columns of K saves a pass over it.
    const double gain = std::sqrt(feedback.gain_squares->dot(weight.cwiseAbs2()));
    const double loose = unit * (sums_.cwiseProduct(weight).norm() + input_sums_.norm() * gain);
    if (loose < harmless) return loose;
  }
  for (Index j = 0; j < input_sums_.size(); ++j) {
    sums_ += input_sums_[j] * feedback.gain_transposed.col(j).cwiseAbs();
  }
  return unit * sums_.cwiseProduct(weight).norm();
}

/// The change of xᵀXx is xᵀ(M + Mᵀ)x, with M = XC, or CᵀX(I + C/2) for an increment. This forms M
/// and returns its noise.
double Certificate::form_change(const Feedback& feedback, Out c, Out change) {
  if (time_ == Time::discrete) {
    product(Form::nn, x_, *feedback.loop, c = x_, 0.5, 1.0);
    product(Form::tn, *feedback.loop, c, change);
  } else {
    feedback.a.copy_to(c);
    feedback.b.subtract_outer(feedback.gain_transposed, c);
    product(Form::nn, x_, c, change);
  }
  return bound_noise(feedback, x_, weight_, 1e-2 * kLeastMarginOfP);
}

/// Whether −(M + Mᵀ) ≻ margin·W⁻².
bool Certificate::falls_faster_than(double margin, In change, Out work) const {
  for (Index j = 0; j < change.cols(); ++j) {
    for (Index i = j; i < change.rows(); ++i) work(i, j) = -(change(i, j) + change(j, i));
    work(j, j) -= margin * inverse_square_[j];
  }
  return cholesky(work);
}

bool Certificate::accept_kept_x(double margin) {
  proof_ = {&x_, &weight_, margin};
  return true;
}

bool Certificate::proves_by_kept_x(const Feedback& feedback, Out c, Out work) {
  proof_ = {};
  if (!has_x_) return false;
  const double noise = form_change(feedback, c, work);
  const auto exceeds = [&](double margin) {
    return falls_faster_than(margin + noise, work, c) && accept_kept_x(margin);
  };
  if (x_.rows() < kAnchorOrder || b_version_ == 0 || b_version_ != feedback.b_version) {
    return exceeds(kWideMargin) || exceeds(kLeastMarginOfX);
  }
  // A margin that failed once is not asked for again until X is renewed.
  double margin = anchor_margin_ > 0.0 ? anchor_margin_ : kWideMargin;
  while (margin > 2.0 * kLeastMarginOfX && !exceeds(margin)) margin *= 0.5;
  if (proof_.x == nullptr) return exceeds(kLeastMarginOfX);
  anchor_a_.assign(feedback.a);
  anchor_gain_ = feedback.gain_transposed;
  anchor_margin_ = margin;
  return true;
}

/// ‖WXΔCW‖ ≤ ‖WXW‖‖W⁻¹ΔAW‖ + ‖WXB‖‖ΔKW‖, and the anchor's proof holds while twice that is in its
/// margin.
bool Certificate::proves_by_drift(const Feedback& feedback, Out work) {
  proof_ = {};
  if (anchor_margin_ == 0.0 || b_version_ != feedback.b_version) return false;
  for (Index j = 0; j < thin_work_.cols(); ++j) {
    thin_work_.col(j) =
        (feedback.gain_transposed.col(j) - anchor_gain_.col(j)).cwiseProduct(weight_);
  }
  const double drift = x_norm_ * feedback.a.distance_bound(anchor_a_, weight_, work, sums_) +
                       xb_norm_ * spectral_bound(thin_work_, sums_);
  // A thin margin would loosen the bound on the gain, and a new anchor costs less than a step.
  const double margin = anchor_margin_ - 2.0 * drift;
  return margin > 0.3 * anchor_margin_ && accept_kept_x(margin);
}

bool Certificate::proves_by_p(const Feedback& feedback, const WeighedCandidate& candidate,
                              double least_cost, const std::function<void(Out)>& write_cost,
                              Out work) {
  proof_ = {};
  const double error = candidate.defect_norm +
                       bound_noise(feedback, candidate.p, candidate.weight, 1e-2 * kLeastMarginOfP);
  double margin = least_cost - error;
  if (!(margin > kLeastMarginOfP)) {
    margin = kLeastMarginOfP;
    write_cost(work);
    work.diagonal() -= (margin + error) * candidate.weight.cwiseAbs2().cwiseInverse();
    if (!cholesky(work)) return false;
  }
  if (definite_at_ != candidate.evaluations) {
    work = candidate.p;
    if (!cholesky(work)) return false;
  }
  definite_at_ = candidate.evaluations;
  proof_ = {&candidate.p, &candidate.weight, margin};
  return true;
}

/// With a margin of 1/2, Newton's map contracts if 16·‖WXW‖·trace(FᵀXF)·‖W𝒟W‖ < 1.
bool Certificate::proves_convergence(const Feedback& feedback, const WeighedCandidate& candidate,
                                     const Operand& f, Out c, Out work) {
  if (!has_x_) return false;
  f.multiply_left(x_, thin_work_);
  double reach = 0.0;
  for (Index j = 0; j < f.cols(); ++j) reach += std::abs(f.dot_column(j, thin_work_));
  const double defect =
      weighted_norm(candidate.defect, weight_) +
      bound_noise(feedback, candidate.p, weight_) / static_cast<double>(x_.rows());
  if (!(16.0 * x_norm_ * reach * defect < 1.0)) return false;
  const double noise = form_change(feedback, c, work);
  return falls_faster_than(0.5 + noise, work, c);
}

}  // namespace sdrekit
