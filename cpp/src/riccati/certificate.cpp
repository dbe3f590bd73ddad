#include "sdrekit/riccati/certificate.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// Below this order a Cholesky test costs about as much as a bound on the drift.
constexpr Index kAnchorOrder = 24;
// X starts with CᵀX + XC = −W⁻². This much of it is asked for, to leave room for drift.
constexpr double kAnchorMargin = 0.6;
// With less margin than these, X or P would say too little about the error of the gain.
constexpr double kLeastKeptMargin = 0.05;
constexpr double kLeastOwnMargin = 1e-4;
constexpr double kHarmlessNoise = 1e-2 * kLeastOwnMargin;

}  // namespace

double gain_row_size(const Iterate& iterate, Index j) {
  constexpr double kWeakRow = 1e-6;  // no entry exceeds 1
  return std::max(iterate.pf.col(j).cwiseProduct(iterate.weight).norm(), kWeakRow);
}

Certificate::Certificate(Index states, Index inputs)
    : x_(states, states),
      weight_(states),
      inverse_square_(states),
      roots_(states),
      sums_(states),
      input_sums_(inputs),
      anchor_a_(states, states),
      anchor_pf_(states, inputs),
      thin_work_(states, inputs) {}

void Certificate::forget() {
  has_x_ = false;
  try_own_p_ = true;
  definite_at_ = 0;
  anchor_margin_ = 0.0;
}

bool Certificate::proves(const Coefficients& coefficients, const Iterate& iterate, Out c,
                         Out work) {
  own_margin_ = kept_margin_ = 0.0;
  if (!(iterate.residual < kInfinity)) return false;
  if (near_anchor(coefficients, iterate, work)) return true;
  if (try_own_p_) {
    try_own_p_ = own_p_proves(coefficients, iterate, work);
    if (try_own_p_) return true;
  }
  if (has_x_ && kept_x_proves(coefficients, iterate, c, work)) return true;
  try_own_p_ = true;
  return false;
}

void Certificate::renew(const Coefficients& coefficients, const Iterate& iterate,
                        const std::function<void(Matrix&)>& solve, Out work) {
  weight_ = iterate.weight;
  inverse_square_ = weight_.cwiseAbs2().cwiseInverse();
  x_.setZero().diagonal() = inverse_square_;
  solve(x_);
  scale_both_sides(work = x_, weight_);
  x_norm_ = spectral_bound(work, sums_);
  has_x_ = cholesky(work);
  anchor_margin_ = 0.0;

  // |fᵀΔv| ≤ ‖W𝒟W‖·√(fᵀXf)·√(vᵀXv)
  x_f_version_ = coefficients.f_version();
  coefficients.f().multiply_left(x_, thin_work_);
  amplification_ = reach_ = 0.0;
  for (Index j = 0; j < coefficients.inputs(); ++j) {
    const double reach = std::abs(coefficients.f().dot_column(j, thin_work_));
    reach_ += reach;
    amplification_ = std::max(amplification_, std::sqrt(reach) / gain_row_size(iterate, j));
  }
  amplification_ *= std::sqrt(x_norm_);
  own_amplification_ = own_amplification(coefficients, iterate);
  thin_work_.array().colwise() *= weight_.array();
  xf_norm_ = spectral_bound(thin_work_, sums_);
}

double Certificate::amplification(const Coefficients& coefficients, const Iterate& iterate) {
  if (!rests_on_own_p()) return kept_margin_ > 0.0 ? amplification_ / kept_margin_ : kInfinity;
  // The bound from X = P is loose. That of the kept X serves, grown as much as it has since.
  const double own = own_amplification(coefficients, iterate);
  if (!has_x_ || own_amplification_ == kInfinity) return own;
  return std::min(own, amplification_ * std::max(1.0, own / own_amplification_));
}

double Certificate::own_amplification(const Coefficients& coefficients,
                                      const Iterate& iterate) const {
  if (!rests_on_own_p()) return kInfinity;
  double worst = 0.0;
  for (Index j = 0; j < coefficients.inputs(); ++j) {
    const double reach = std::abs(coefficients.f().dot_column(j, iterate.pf));
    worst = std::max(worst, std::sqrt(reach) / gain_row_size(iterate, j));
  }
  const double p_norm = iterate.p.diagonal().dot(iterate.weight.cwiseAbs2());
  return worst * std::sqrt(p_norm) / own_margin_;
}

/// A bound on the rounding error of W(XC + CᵀX)W, for X ≻ 0 and with C's own. It rests on
/// |Xᵢₖ| ≤ √(XᵢᵢXₖₖ).
double Certificate::product_noise(const Coefficients& coefficients, const Iterate& iterate, In x,
                                  VectorIn weight, bool needs_tight) {
  roots_ = x.diagonal().cwiseAbs().cwiseSqrt();
  coefficients.a().add_magnitudes(roots_, sums_.setZero());
  coefficients.f().add_magnitudes(roots_, input_sums_.setZero());
  const double unit = 2.0 * round_off(x.rows() + 2) * roots_.cwiseProduct(weight).norm();
  // Cauchy–Schwarz on the rows of PF saves a pass over it.
  const double rough =
      unit * (sums_.cwiseProduct(weight).norm() +
              input_sums_.norm() * std::sqrt(iterate.constant_sizes.dot(weight.cwiseAbs2())));
  if (!needs_tight && rough < kHarmlessNoise) return rough;
  for (Index j = 0; j < coefficients.inputs(); ++j) {
    sums_ += input_sums_[j] * iterate.pf.col(j).cwiseAbs();
  }
  return unit * sums_.cwiseProduct(weight).norm();
}

/// X = P: CᵀP + PC = 𝒟 − Q − PGP, which is negative definite if G ⪰ 0 and Q ≻ ‖W𝒟W‖·W⁻².
bool Certificate::own_p_proves(const Coefficients& coefficients, const Iterate& iterate, Out work) {
  if (!coefficients.is_definite()) return false;
  const double least_weight =
      coefficients.q_diagonal().cwiseProduct(iterate.weight.cwiseAbs2()).minCoeff();
  if (!(least_weight > kLeastOwnMargin)) return false;
  const double error =
      iterate.defect_norm + product_noise(coefficients, iterate, iterate.p, iterate.weight);
  double margin = coefficients.q_dominance() * least_weight - error;
  if (!(margin > kLeastOwnMargin)) {
    margin = kLeastOwnMargin;
    coefficients.q().copy_to(work);
    work.diagonal() -= (margin + error) * iterate.weight.cwiseAbs2().cwiseInverse();
    if (!cholesky(work)) return false;
  }
  if (definite_at_ != iterate.evaluations) {
    work = iterate.p;
    if (!cholesky(work)) return false;
  }
  definite_at_ = iterate.evaluations;
  own_margin_ = margin;
  return true;
}

/// Forms XC and returns a bound on its rounding error.
double Certificate::form_derivative(const Coefficients& coefficients, const Iterate& iterate, Out c,
                                    Out xc) {
  iterate.closed_loop(coefficients, c);
  product(Form::nn, x_, c, xc);
  return product_noise(coefficients, iterate, x_, weight_);
}

/// Whether −(XC + (XC)ᵀ) ≻ margin·W⁻².
bool Certificate::decays_faster_than(double margin, In xc, Out work) const {
  for (Index j = 0; j < xc.cols(); ++j) {
    for (Index i = j; i < xc.rows(); ++i) work(i, j) = -(xc(i, j) + xc(j, i));
    work(j, j) -= margin * inverse_square_[j];
  }
  return cholesky(work);
}

bool Certificate::kept_x_proves(const Coefficients& coefficients, const Iterate& iterate, Out c,
                                Out work) {
  // The bound on the gain's error holds while the weights are about those of X.
  sums_ = iterate.weight.cwiseQuotient(weight_);
  if (sums_.maxCoeff() > 16.0 * sums_.minCoeff()) return false;
  const double noise = form_derivative(coefficients, iterate, c, work);
  const auto exceeds = [&](double margin) {
    kept_margin_ = decays_faster_than(margin + noise, work, c) ? margin : 0.0;
    return kept_margin_ > 0.0;
  };
  if (x_.rows() >= kAnchorOrder && x_f_version_ == coefficients.f_version()) {
    // A margin that failed once is not asked for again until X is renewed.
    double margin = anchor_margin_ > 0.0 ? anchor_margin_ : kAnchorMargin;
    while (margin > 0.1) {
      if (exceeds(margin)) {
        set_anchor(coefficients, iterate, margin);
        return true;
      }
      margin *= 0.5;
    }
  } else if (exceeds(kAnchorMargin)) {
    return true;
  }
  return exceeds(kLeastKeptMargin);
}

void Certificate::set_anchor(const Coefficients& coefficients, const Iterate& iterate,
                             double margin) {
  anchor_a_.assign(coefficients.a());
  anchor_pf_ = iterate.pf;
  anchor_margin_ = margin;
}

/// ‖WXΔCW‖ ≤ ‖WXW‖‖W⁻¹ΔAW‖ + ‖WXF‖‖WΔ(PF)‖, and the anchor's proof holds while twice that is in
/// its margin.
bool Certificate::near_anchor(const Coefficients& coefficients, const Iterate& iterate, Out work) {
  if (anchor_margin_ == 0.0 || x_f_version_ != coefficients.f_version()) return false;
  for (Index j = 0; j < thin_work_.cols(); ++j) {
    thin_work_.col(j) = (iterate.pf.col(j) - anchor_pf_.col(j)).cwiseProduct(weight_);
  }
  const double drift = x_norm_ * coefficients.a().distance_bound(anchor_a_, weight_, work, sums_) +
                       xf_norm_ * spectral_bound(thin_work_, sums_);
  // A thin margin would loosen the bound on the gain, and a new anchor costs less than a
  // correction.
  const double margin = anchor_margin_ - 2.0 * drift;
  kept_margin_ = margin > 0.3 * anchor_margin_ ? margin : 0.0;
  return kept_margin_ > 0.0;
}

bool Certificate::shows_solution_exists(const Coefficients& coefficients, const Iterate& iterate,
                                        Out c, Out work) {
  coefficients.q().copy_to(work);
  work.diagonal() *= 1.0 - 8.0 * round_off(work.rows());
  if (coefficients.is_definite() && cholesky(work)) return true;
  if (!has_x_ || x_f_version_ != coefficients.f_version()) return false;
  // With CᵀX + XC ⪯ −W⁻²/2, Newton's map contracts if 16·‖WXW‖·‖FᵀXF‖·‖W𝒟W‖ < 1.
  const double defect_noise = product_noise(coefficients, iterate, iterate.p, weight_, true) /
                              static_cast<double>(x_.rows());
  const double defect = weighted_norm(iterate.defect, weight_) + defect_noise;
  if (!(16.0 * x_norm_ * reach_ * defect < 1.0)) return false;
  const double noise = form_derivative(coefficients, iterate, c, work);
  return noise < 0.1 && decays_faster_than(0.5 + noise, work, c);
}

}  // namespace sdrekit
