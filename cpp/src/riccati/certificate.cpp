#include "sdrekit/riccati/certificate.hpp"

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// Below this order a Cholesky test costs about as much as a bound on the drift.
constexpr Index kAnchorOrder = 24;
// X starts with CᵀX + XC = −I. This much of it is asked for, to leave room for drift.
constexpr double kAnchorMargin = 0.6;

/// Whether −(XC + (XC)ᵀ) ≻ margin·I.
bool decays_faster_than(double margin, In xc, Out work) {
  for (Index j = 0; j < xc.cols(); ++j) {
    for (Index i = j; i < xc.rows(); ++i) work(i, j) = -(xc(i, j) + xc(j, i));
    work(j, j) -= margin;
  }
  return cholesky(work);
}

}  // namespace

Certificate::Certificate(Index states, Index inputs)
    : x_(states, states),
      scale_(states),
      row_sums_(states),
      anchor_a_(states, states),
      anchor_pf_(states, inputs),
      thin_work_(states, inputs) {}

void Certificate::forget() {
  has_x_ = false;
  try_own_p_ = true;
  definite_at_ = 0;
  anchor_margin_ = 0.0;
  anchor_f_version_ = 0;
}

bool Certificate::proves(const Equation& equation, const Iterate& iterate, Out c, Out work) {
  by_own_p_ = false;
  if (!(iterate.residual < kInfinity)) return false;
  if (near_anchor(equation, iterate, work)) return true;
  if (try_own_p_) {
    by_own_p_ = try_own_p_ = own_p_proves(equation, iterate, work);
    if (by_own_p_) return true;
  }
  if (has_x_ && kept_x_proves(equation, iterate, c, work)) return true;
  try_own_p_ = true;
  return false;
}

void Certificate::renew(LyapunovSolver& factored, Out work) {
  scale_ = factored.scale();
  scaled_ = factored.is_scaled();
  x_.setIdentity();
  if (scaled_) unscale_both_sides(x_, scale_);
  factored.solve(x_);
  if (scaled_) scale_both_sides(x_, scale_);
  x_norm_ = spectral_bound(x_, row_sums_);
  work = x_;
  has_x_ = cholesky(work);
  anchor_margin_ = xf_norm_ = 0.0;
}

/// X = P: CᵀP + PC = defect − Q − PGP, which is negative definite if Q ≻ ‖defect‖·I.
bool Certificate::own_p_proves(const Equation& equation, const Iterate& iterate, Out work) {
  const double needed = iterate.defect_norm + iterate.defect_round_off(equation);
  if (!(equation.q_floor() > needed)) {
    equation.q().copy_to(work);
    work.diagonal().array() -= needed;
    if (!cholesky(work)) return false;
  }
  if (definite_at_ == iterate.evaluations) return true;
  work = iterate.p;
  if (!cholesky(work)) return false;
  definite_at_ = iterate.evaluations;
  return true;
}

/// Forms XC and returns a bound on its rounding error.
double Certificate::form_derivative(const Equation& equation, const Iterate& iterate, Out c,
                                    Out xc) const {
  iterate.closed_loop(equation, c);
  if (scaled_) scale_similar(c, scale_);
  product(Form::nn, x_, c, xc);
  return 2.0 * round_off(x_.rows() + 2) * x_norm_ * frobenius(c);
}

bool Certificate::kept_x_proves(const Equation& equation, const Iterate& iterate, Out c, Out work) {
  const double noise = form_derivative(equation, iterate, c, work);
  const auto exceeds = [&](double margin) { return decays_faster_than(margin + noise, work, c); };
  if (x_.rows() >= kAnchorOrder && !scaled_) {
    const bool f_is_steady = anchor_f_version_ == 0 || anchor_f_version_ == equation.f_version();
    // A margin that failed once is not asked for again until X is renewed.
    double margin = anchor_margin_ > 0.0 ? anchor_margin_ : kAnchorMargin;
    while (f_is_steady && margin > 0.1) {
      if (exceeds(margin)) {
        set_anchor(equation, iterate, margin);
        return true;
      }
      margin *= 0.5;
    }
  }
  return exceeds(0.0);
}

void Certificate::set_anchor(const Equation& equation, const Iterate& iterate, double margin) {
  if (xf_norm_ == 0.0) {
    equation.f().multiply_left(x_, thin_work_);
    xf_norm_ = spectral_bound(thin_work_, row_sums_);
  }
  anchor_a_.assign(equation.a());
  anchor_pf_ = iterate.pf;
  anchor_margin_ = margin;
  anchor_f_version_ = equation.f_version();
}

/// ‖XΔC‖ ≤ ‖X‖‖ΔA‖ + ‖XF‖‖Δ(PF)‖, and the anchor's proof holds while twice that is in its margin.
bool Certificate::near_anchor(const Equation& equation, const Iterate& iterate, Out work) {
  if (anchor_margin_ == 0.0 || anchor_f_version_ != equation.f_version()) return false;
  thin_work_ = iterate.pf - anchor_pf_;
  const double drift = x_norm_ * equation.a().distance_bound(anchor_a_, work, row_sums_) +
                       xf_norm_ * spectral_bound(thin_work_, row_sums_);
  return 2.0 * drift < 0.99 * anchor_margin_;
}

bool Certificate::shows_solution_nearby(const Equation& equation, const Iterate& iterate, Out c,
                                        Out work) {
  if (!has_x_ || scaled_) return false;
  // With CᵀX + XC ⪯ −I/2 the inverse Lyapunov operator is at most 2‖X‖, and the theorem asks for
  // 4·(2‖X‖)²·‖G‖·‖defect‖ < 1.
  const double reach = x_norm_ * equation.f_norm();
  const double defect_noise = iterate.defect_round_off(equation) / static_cast<double>(x_.rows());
  if (!(16.0 * reach * reach * (iterate.defect_norm + defect_noise) < 1.0)) return false;
  const double noise = form_derivative(equation, iterate, c, work);
  return noise < 1e-3 && decays_faster_than(0.5 + noise, work, c);
}

}  // namespace sdrekit
