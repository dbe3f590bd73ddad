#include "sdrekit/riccati/dense/continuous.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/triangular.hpp"
#include "sdrekit/riccati/cold/cold.hpp"

namespace sdrekit {
namespace {

// Measured: below this order a Schur form is as cheap.
constexpr Index kSinglePrecisionOrder = 4;
// What a chord step in single precision leaves of the defect: some 250 of its rounding units, or
// what the drift of a benchmark soon leaves anyway.
constexpr double kSinglePrecisionError = 3e-5, kErrorWithDrift = 6e-3;

}  // namespace

double exact_step_length(double overlap, double curvature) {
  if (!(curvature > 1e-8 && curvature < 1e200)) return 1.0;
  const auto value = [&](double t) {
    return (1 - t) * (1 - t) - 2 * overlap * (1 - t) * t * t + curvature * t * t * t * t;
  };
  const auto slope = [&](double t) {
    return -1 + t * (1 - 2 * overlap + t * (3 * overlap + 2 * curvature * t));
  };
  // The quartic may have two minima: find the better cell of a grid, then bisect in it.
  constexpr int kCells = 16;
  constexpr double kWidth = 2.0 / kCells;
  double best = 0.0;
  for (int cell = 1; cell <= kCells; ++cell) {
    if (value(cell * kWidth) < value(best)) best = cell * kWidth;
  }
  double low = std::max(0.0, best - kWidth), high = std::min(2.0, best + kWidth);
  for (int halving = 0; halving < 32; ++halving) {
    const double middle = 0.5 * (low + high);
    (slope(middle) < 0.0 ? low : high) = middle;
  }
  return 0.5 * (low + high);
}

ContinuousEquation::ContinuousEquation(const Coefficients& coefficients, bool drifts,
                                       ColdStart cold_start)
    : coefficients_(coefficients),
      cold_start_(std::move(cold_start)),
      iterate_(coefficients.states(), coefficients.inputs()),
      lyapunov_(coefficients.states()),
      sign_lyapunov_(coefficients.states()),
      certificate_(coefficients.states(), coefficients.inputs(), Time::continuous),
      floor_(coefficients.states()),
      drift_(coefficients.states()),
      inverter_(coefficients.states()),
      closed_loop_(coefficients.states(), coefficients.states()),
      step_(coefficients.states(), coefficients.states()),
      thin_work_(coefficients.states(), coefficients.inputs()),
      marked_pf_(coefficients.states(), coefficients.inputs()),
      preconditioner_error_(drifts ? kErrorWithDrift : kSinglePrecisionError) {}

void ContinuousEquation::forget() {
  certificate_.forget();
  tries_p_ = true;
  floor_.clear(iterate_);
}

Result ContinuousEquation::solve_cold(Newton& newton, const Goal& goal) {
  return solve_continuous_cold(*this, newton, goal, cold_start_);
}

void ContinuousEquation::evaluate() {
  iterate_.evaluate(coefficients_);
  if (floor_.is_stale(iterate_)) floor_.clear(iterate_);
}

const Vector& ContinuousEquation::state_scales() {
  iterate_.closed_loop(coefficients_, closed_loop_);
  floor_.take_scales(floor_terms(), iterate_, closed_loop_, step_);
  return floor_.scales();
}

Equation::Loop ContinuousEquation::factor() {
  precision_ = Precision::full;
  const Vector& scales = state_scales();  // and the closed loop
  if (!lyapunov_.factor(closed_loop_, scales)) return Loop::unfactored;
  floor_.set_floor(floor_terms(), std::max(0.0, -lyapunov_.growth()), iterate_, step_);
  return lyapunov_.is_stable() ? Loop::stable : Loop::unstable;
}

bool ContinuousEquation::factor_in_single_precision() {
  if (coefficients_.states() < kSinglePrecisionOrder) return false;
  precision_ = Precision::single;
  const Vector& scales = state_scales();  // and the closed loop
  if (!sign_lyapunov_.factor(closed_loop_, scales, preconditioner_error_)) return false;
  floor_.set_floor(floor_terms(), sign_lyapunov_.decay(), iterate_, step_);
  return true;
}

void ContinuousEquation::solve_for_step() {
  step_ = iterate_.defect;
  mirror_lower(step_);
  lyapunov_.solve(step_);
}

void ContinuousEquation::take_newton_step() {
  solve_for_step();
  // defect(P + tΔ) = (1 − t)·defect(P) − t²·ΔGΔ
  coefficients_.f().multiply_left(step_, thin_work_);
  thin_work_.array().colwise() *= iterate_.weight.array();
  const double unit = iterate_.defect_norm;
  const double quadratic_bound = frobenius(thin_work_) / std::sqrt(unit);
  double length = 1.0;
  if (quadratic_bound > 1e-2) {
    signed_square(thin_work_, coefficients_.positive(), closed_loop_, 1.0 / unit);
    mirror_lower(iterate_.defect);
    scale_both_sides(iterate_.defect, iterate_.weight);
    length = exact_step_length(closed_loop_.cwiseProduct(iterate_.defect).sum() / unit,
                               closed_loop_.squaredNorm());
    // Tiny steps stagnate, while a full one keeps the closed loop stable (Kleinman).
    if (length < 0.02) length = 1.0;
  }
  iterate_.p += length * step_;
  step_length_ = length;
}

void ContinuousEquation::take_chord_step() {
  if (precision_ == Precision::single) {
    sign_lyapunov_.add_solution(iterate_.defect, iterate_.p, step_);
  } else {
    solve_for_step();
    step_ += iterate_.p;
  }
  iterate_.p.swap(step_);
}

/// With U₂ᵀC = T₂U₂ᵀ for the unstable poles and T₂Y + YT₂ᵀ = U₂ᵀGU₂, adding U₂Y⁻¹U₂ᵀ to P leaves
/// the defect as it is and mirrors those poles into the left half-plane.
bool ContinuousEquation::stabilise(Out scratch) {
  if (!coefficients_.is_definite()) return false;
  Schur& schur = lyapunov_.schur();
  const Index n = coefficients_.states();
  double noise = 0.0;
  for (Index i = 0; i < n; ++i) {
    const double own = lyapunov_.pole_noise(i);
    if (schur.t()(i, i) >= -own) noise = std::max(noise, own);
  }
  const Index stable = schur.order_by_real_part(-4.0 * noise);
  const double norm = std::max(noise > 0.0 ? noise / kEpsilon : lyapunov_.norm(), 1e-150);
  const Index k = n - stable;
  if (stable < 0 || k == 0) return false;

  // In reversed order T₂ᵀ is upper quasi-triangular. Poles on the axis are nudged off it.
  auto t = closed_loop_.topLeftCorner(k, k);
  t = schur.t().bottomRightCorner(k, k).transpose().reverse();
  t.diagonal().array() += std::max(0.0, 1e-9 * norm - t.diagonal().minCoeff());
  auto basis = step_.topRows(k);
  basis = schur.u().rightCols(k).transpose().colwise().reverse();
  basis.array().rowwise() /= lyapunov_.scale().transpose().array();

  auto reach = thin_work_.topRows(k);
  coefficients_.f().multiply_left(basis, reach);
  auto y = scratch.topLeftCorner(k, k);
  product(Form::nt, reach, reach, y, 1.0, 0.0, Part::lower);
  solve_triangular_lyapunov(t, y, kEpsilon * norm);
  t = y;
  if (!cholesky(t) || !inverter_.invert(y)) return false;

  auto weighted = closed_loop_.topRows(k);
  product(Form::nn, y, basis, weighted);
  product(Form::tn, basis, weighted, iterate_.p, 1.0, 1.0);
  symmetrise(iterate_.p);
  return true;
}

Feedback ContinuousEquation::feedback() const {
  return {coefficients_.a(), coefficients_.f(),         iterate_.pf,
          nullptr,           coefficients_.f_version(), &iterate_.constant_magnitudes};
}

/// The cheapest proof comes first.
bool ContinuousEquation::proves_stability() {
  if (!(iterate_.residual < kInfinity)) return false;
  if (certificate_.proves_by_drift(feedback(), step_)) return true;
  tries_p_ = tries_p_ && p_proves_stability();
  if (tries_p_) return true;
  tries_p_ = !certificate_.suits(iterate_.weight) ||
             !certificate_.proves_by_kept_x(feedback(), closed_loop_, step_);
  return !tries_p_;
}

/// The running cost Q + PGP is at least Q, if G ⪰ 0.
bool ContinuousEquation::p_proves_stability() {
  const double least_weight =
      coefficients_.q_diagonal().cwiseProduct(iterate_.weight.cwiseAbs2()).minCoeff();
  return coefficients_.is_definite() && least_weight > Certificate::kLeastMarginOfP &&
         certificate_.proves_by_p(
             feedback(), iterate_, coefficients_.q_dominance() * least_weight,
             [this](Out cost) { coefficients_.q().copy_to(cost); }, step_);
}

void ContinuousEquation::renew_proof() {
  const auto solve = [this](Matrix& w) {
    precision_ == Precision::single ? sign_lyapunov_.solve(w) : lyapunov_.solve(w);
  };
  amplification_of_p_ = amplification_of_p();
  certificate_.renew(feedback(), iterate_.weight, solve, step_);
  amplification_of_x_ = 0.0;
  for (Index j = 0; j < coefficients_.inputs(); ++j) {
    const double reach = std::sqrt(certificate_.reaches()[j]);
    amplification_of_x_ = std::max(amplification_of_x_, reach / gain_row_size(j));
  }
  amplification_of_x_ *= std::sqrt(certificate_.x_norm());
}

bool ContinuousEquation::poles_are_reproducible() {
  iterate_.closed_loop(coefficients_, closed_loop_);
  return lyapunov_.poles_are_reproducible(closed_loop_);
}

bool ContinuousEquation::proves_existence() {
  if (certificate_.rests_on_p()) return true;
  // With G ⪰ 0 and Q ≻ 0, every stabilisable plant has a solution.
  coefficients_.q().copy_to(step_);
  step_.diagonal() *= 1.0 - 8.0 * round_off(step_.rows());
  return (coefficients_.is_definite() && cholesky(step_)) ||
         certificate_.proves_convergence(feedback(), iterate_, coefficients_.f(), closed_loop_,
                                         step_);
}

bool ContinuousEquation::has_pole_near_axis(double fraction) {
  // A pole is uᵀ(A − GP)u for its Schur vector u, in the coordinates of the factorisation.
  Matrix terms = coefficients_.a().to_dense().cwiseAbs();
  product(Form::nt, coefficients_.f().to_dense().cwiseAbs(), iterate_.pf.cwiseAbs(), terms, 1.0,
          1.0);
  scale_similar(terms, lyapunov_.scale());
  const Matrix vectors = lyapunov_.schur().u().cwiseAbs();
  product(Form::nn, terms, vectors, step_);
  const Matrix& t = lyapunov_.schur().t();
  for (Index k = 0; k < t.rows(); k += block_order(t, k)) {
    const Index last = k + block_order(t, k) - 1;
    const double size = (vectors.col(k) + vectors.col(last)).dot(step_.col(k) + step_.col(last));
    if (t(k, k) > -0.25 * fraction * size) return true;
  }
  return false;
}

/// The length of row j of the gain under the weights, against which its error is measured.
double ContinuousEquation::gain_row_size(Index j) const {
  return std::max(iterate_.pf.col(j).cwiseProduct(iterate_.weight).norm(), kWeakGainRow);
}

/// To first order, the relative error of any row of the gain per unit of the defect. The error Δ of
/// P lies between ∓X·‖W𝒟W‖/margin, so |fᵀΔv| ≤ √(fᵀXf)·√(vᵀXv)·‖W𝒟W‖/margin.
double ContinuousEquation::amplification() const {
  if (!certificate_.rests_on_p()) return amplification_of_x_ / proof().margin;
  // The bound from X = P is loose. That of the kept X serves, grown as much as this one has since.
  const double own = amplification_of_p();
  if (!certificate_.has_x() || amplification_of_p_ == kInfinity) return own;
  return std::min(own, amplification_of_x_ * std::max(1.0, own / amplification_of_p_));
}

double ContinuousEquation::amplification_of_p() const {
  if (!certificate_.rests_on_p()) return kInfinity;
  double worst = 0.0;
  for (Index j = 0; j < coefficients_.inputs(); ++j) {
    const double reach = std::abs(coefficients_.f().dot_column(j, iterate_.pf));
    worst = std::max(worst, std::sqrt(reach) / gain_row_size(j));
  }
  const double p_norm = iterate_.p.diagonal().dot(iterate_.weight.cwiseAbs2());
  return worst * std::sqrt(p_norm) / proof().margin;
}

double ContinuousEquation::bound_gain_error(double chord_step_move) {
  if (proof().margin == 0.0) return kInfinity;
  // A step on a loop that has since slowed down understates the error.
  const double slowdown = certificate_.rests_on_p() ? 1.0 : 1.0 / proof().margin;
  return std::min(iterate_.defect_norm * amplification(), chord_step_move * slowdown);
}

double ContinuousEquation::gain_move_since_mark() const {
  double worst = 0.0;
  for (Index j = 0; j < marked_pf_.cols(); ++j) {
    const double move =
        (iterate_.pf.col(j) - marked_pf_.col(j)).cwiseProduct(iterate_.weight).norm();
    worst = std::max(move / gain_row_size(j), worst);
  }
  return worst / std::min(step_length_, 1.0);  // a shortened step says less than a whole one
}

}  // namespace sdrekit
