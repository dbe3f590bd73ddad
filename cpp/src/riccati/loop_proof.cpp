#include "sdrekit/riccati/loop_proof.hpp"

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {

LoopProof::LoopProof(Index states, Time time)
    : x_(states, states),
      change_(states, states),
      work_(states, states),
      weight_(states),
      roots_(states),
      sums_(states),
      time_(time) {}

void LoopProof::renew(LyapunovSolver& factored, VectorIn weight) {
  weight_ = weight;
  x_.setZero().diagonal() = weight_.cwiseAbs2().cwiseInverse();
  factored.solve(x_);
  scale_both_sides(work_ = x_, weight_);
  x_norm_ = spectral_bound(work_, sums_);
  has_x_ = cholesky(work_);
}

double LoopProof::find_margin(const Feedback& feedback) {
  if (!has_x_) return 0.0;
  // The change of xᵀXx is the symmetric part of CᵀX·2I or, for an increment, of CᵀX(2I + C).
  if (time_ == Time::continuous) {
    product(Form::nn, x_, feedback.loop, change_, 2.0);
  } else {
    product(Form::nn, x_, feedback.loop, work_ = x_, 1.0, 2.0);
    product(Form::tn, feedback.loop, work_, change_);
  }
  const double error = noise(feedback, x_, weight_);
  // With less than the last, X would say too little about the error of a gain.
  for (const double margin : {0.6, 0.05}) {
    for (Index j = 0; j < x_.cols(); ++j) {
      for (Index i = j; i < x_.rows(); ++i) work_(i, j) = -0.5 * (change_(i, j) + change_(j, i));
      work_(j, j) -= (margin + error) / (weight_[j] * weight_[j]);
    }
    if (cholesky(work_)) return margin;
  }
  return 0.0;
}

/// It rests on |Xᵢₖ| ≤ √(XᵢᵢXₖₖ).
double LoopProof::noise(const Feedback& feedback, In x, VectorIn weight) {
  const Index n = x.rows(), m = feedback.b.cols();
  roots_ = x.diagonal().cwiseAbs().cwiseSqrt();
  for (Index j = 0; j < n; ++j) sums_[j] = feedback.a.col(j).cwiseAbs().dot(roots_);
  for (Index j = 0; j < m; ++j) {
    sums_ += feedback.b.col(j).cwiseAbs().dot(roots_) * feedback.gain_transposed.col(j).cwiseAbs();
  }
  const double left = sums_.cwiseProduct(weight).norm();
  sums_ = roots_;
  for (Index j = 0; time_ == Time::discrete && j < n; ++j) {
    sums_[j] += feedback.loop.col(j).cwiseAbs().dot(roots_);
  }
  return 2.0 * round_off(n + m + 2) * left * sums_.cwiseProduct(weight).norm();
}

}  // namespace sdrekit
