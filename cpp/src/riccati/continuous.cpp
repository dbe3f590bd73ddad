#include "sdrekit/riccati/continuous.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/triangular.hpp"
#include "sdrekit/riccati/cold.hpp"

namespace sdrekit {
namespace {

// Below this order a Schur form is as cheap.
constexpr Index kRoughOrder = 4;
// What a rough step leaves of the defect. The drift of a plant soon leaves more than the second.
constexpr double kRoughError = 3e-5, kRoughErrorWithDrift = 3e-3;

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

ContinuousEquation::ContinuousEquation(const Coefficients& coefficients, bool single_precision,
                                       ColdStart cold_start)
    : coefficients_(coefficients),
      cold_start_(std::move(cold_start)),
      iterate_(coefficients.states(), coefficients.inputs()),
      lyapunov_(coefficients.states()),
      eigenbasis_(single_precision ? coefficients.states() : 0),
      rough_(coefficients.states()),
      certificate_(coefficients.states(), coefficients.inputs()),
      gauge_(coefficients.states()),
      drift_(coefficients.states()),
      inverter_(coefficients.states()),
      closed_loop_(coefficients.states(), coefficients.states()),
      step_(coefficients.states(), coefficients.states()),
      thin_work_(coefficients.states(), coefficients.inputs()),
      marked_pf_(coefficients.states(), coefficients.inputs()),
      single_precision_(single_precision) {}

void ContinuousEquation::forget() {
  certificate_.forget();
  gauge_.clear(iterate_);
}

Outcome ContinuousEquation::solve_cold(Newton& newton, const Goal& goal) {
  return solve_continuous_cold(*this, newton, goal, cold_start_);
}

void ContinuousEquation::evaluate() {
  iterate_.evaluate(coefficients_);
  if (gauge_.is_stale(iterate_)) gauge_.clear(iterate_);
}

const Vector& ContinuousEquation::state_sizes() {
  iterate_.closed_loop(coefficients_, closed_loop_);
  gauge_.take_sizes(gauged(), iterate_, closed_loop_, step_);
  return gauge_.sizes();
}

Equation::Loop ContinuousEquation::factor() {
  basis_ = single_precision_ ? Basis::unbuilt : Basis::unusable;
  const Vector& sizes = state_sizes();  // and the closed loop
  if (!lyapunov_.factor(closed_loop_, sizes)) return Loop::unfactored;
  gauge_.set_floor(gauged(), std::max(0.0, -lyapunov_.growth()), iterate_, step_);
  return lyapunov_.is_stable() ? Loop::stable : Loop::unstable;
}

bool ContinuousEquation::factor_roughly() {
  if (coefficients_.states() < kRoughOrder) return false;
  basis_ = Basis::rough;
  const Vector& sizes = state_sizes();  // and the closed loop
  const double error = single_precision_ ? kRoughErrorWithDrift : kRoughError;
  if (!rough_.factor(closed_loop_, sizes, error)) return false;
  gauge_.set_floor(gauged(), rough_.decay(), iterate_, step_);
  return true;
}

void ContinuousEquation::solve_for_step() {
  step_ = iterate_.defect;
  mirror_lower(step_);
  lyapunov_.solve(step_);
}

void ContinuousEquation::take_exact_step() {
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

void ContinuousEquation::take_kept_step() {
  if (basis_ == Basis::unbuilt) {
    basis_ = eigenbasis_.build(lyapunov_, closed_loop_, step_) ? Basis::ready : Basis::unusable;
  }
  if (basis_ == Basis::rough) {
    rough_.add_solution(iterate_.defect, iterate_.p, step_);
  } else if (basis_ == Basis::ready) {
    eigenbasis_.add_solution(iterate_.defect, iterate_.p, step_);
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

bool ContinuousEquation::proves_stability() {
  return certificate_.proves(coefficients_, iterate_, closed_loop_, step_);
}

void ContinuousEquation::renew_proof() {
  const auto solve = [this](Matrix& w) {
    basis_ == Basis::rough ? rough_.solve(w) : lyapunov_.solve(w);
  };
  certificate_.renew(coefficients_, iterate_, solve, step_);
}

bool ContinuousEquation::poles_are_reproducible() {
  iterate_.closed_loop(coefficients_, closed_loop_);
  return lyapunov_.poles_are_reproducible(closed_loop_);
}

bool ContinuousEquation::proves_existence() {
  return certificate_.rests_on_own_p() ||
         certificate_.shows_solution_exists(coefficients_, iterate_, closed_loop_, step_);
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

double ContinuousEquation::bound_gain_error(double kept_step_move) {
  const double by_defect =
      iterate_.defect_norm * certificate_.amplification(coefficients_, iterate_);
  // A step on a loop that has since slowed down understates the error.
  return std::min(by_defect, kept_step_move * certificate_.staleness());
}

double ContinuousEquation::gain_move_since_mark() const {
  double worst = 0.0;
  for (Index j = 0; j < marked_pf_.cols(); ++j) {
    const double move =
        (iterate_.pf.col(j) - marked_pf_.col(j)).cwiseProduct(iterate_.weight).norm();
    worst = std::max(move / gain_row_size(iterate_, j), worst);
  }
  return worst / std::min(step_length_, 1.0);  // a shortened step says less than a whole one
}

}  // namespace sdrekit
