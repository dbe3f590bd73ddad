#include "sdrekit/riccati/newton.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/triangular.hpp"

namespace sdrekit {
namespace {

// A step on a kept factorisation must shrink the defect at least this much.
constexpr double kSlowestContraction = 0.4;
// What a new factorisation would achieve, and what it costs in steps.
constexpr double kFreshContraction = 3e-3;
constexpr double kFactorisationCost = 12.0;
// Only below this residual can a lack of progress be blamed on round-off.
constexpr double kStallResidual = 1e-5;
constexpr int kMaxIdleSteps = 3;
constexpr int kMaxReflections = 3;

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

Newton::Newton(Index states, Index inputs, bool single_precision)
    : iterate_(states, inputs),
      lyapunov_(states),
      eigenbasis_(single_precision ? states : 0),
      certificate_(states, inputs),
      gauge_(states),
      inverter_(states),
      closed_loop_(states, states),
      step_(states, states),
      thin_work_(states, inputs),
      best_p_(states, states),
      earlier_pf_(states, inputs),
      dual_sizes_(states),
      poles_(states),
      single_precision_(single_precision) {}

void Newton::forget() {
  reusable_ = current_ = false;
  certificate_.forget();
  gauge_.clear(iterate_);
}

Newton::End Newton::refine(const Equation& equation, const Goal& goal) {
  reflections_ = idle_steps_ = 0;
  best_residual_ = gain_move_ = kInfinity;
  watching_gain_ = false;
  gain_tolerance_ = goal.gain_tolerance();
  tested_defect_ = -1.0;
  moved(equation);
  for (int used = 0, exact = 0;; ++used) {
    const bool stalled = idle_steps_ >= kMaxIdleSteps;
    const bool spent = used >= goal.budget || (exact >= goal.exact_steps && !reusable_);
    if (stalled || spent) restore_best(equation);
    if (!(iterate_.residual < kInfinity)) return End::failed;

    // Overshooting is worth cheap steps only.
    const bool press_on = used > 0 && reusable_ && !spent && !stalled;
    const bool accurate = iterate_.residual <= goal.tolerance * (press_on ? goal.overshoot : 1.0);
    if (accurate || stalled) {
      if (certify(equation)) {
        watching_gain_ = iterate_.residual <= goal.tolerance;
        if (watching_gain_ && gain_is_accurate(equation, goal)) return End::converged;
        if (stalled) return End::stalled;
      }
      if (stalled) return End::failed;
    }
    if (spent) return End::out_of_budget;
    ++stats_.iterations;
    if (needs_exact_step()) ++exact;
    if (!correct(equation)) return End::failed;
  }
}

bool Newton::still_holds(const Equation& equation, const Goal& goal) {
  current_ = false;
  gain_move_ = kInfinity;
  return iterate_.follow_a(equation) && iterate_.residual <= goal.tolerance && certify(equation) &&
         gain_is_accurate(equation, goal);
}

/// For a certified iterate.
bool Newton::gain_is_accurate(const Equation& equation, const Goal& goal) {
  // The bounds are for the worst defect of a given norm. With more states it is less like a real
  // one.
  const double slack = std::clamp(0.5 * static_cast<double>(equation.states()), 5.0, 10.0);
  const double allowed = slack * goal.gain_tolerance();
  const auto bounds = [&](double amplification) {
    return iterate_.defect_norm * amplification <= allowed;
  };
  if (watching_gain_ && gain_move_ <= goal.gain_tolerance()) tested_defect_ = iterate_.defect_norm;
  return iterate_.defect_norm == 0.0 || iterate_.defect_norm == tested_defect_ ||
         bounds(certificate_.kept_amplification()) ||
         bounds(certificate_.own_amplification(equation, iterate_)) ||
         (renew_certificate(equation) && bounds(certificate_.kept_amplification()));
}

void Newton::measure_gain_move() {
  gain_move_ = 0.0;
  for (Index j = 0; j < earlier_pf_.cols(); ++j) {
    const double move =
        (iterate_.pf.col(j) - earlier_pf_.col(j)).cwiseProduct(iterate_.weight).norm();
    gain_move_ = std::max(move / gain_row_size(iterate_, j), gain_move_);
  }
}

bool Newton::correct(const Equation& equation) {
  gain_move_ = kInfinity;
  if (!needs_exact_step()) {
    reuse_step(equation);
    return true;
  }
  if (!factor(equation)) return false;
  if (!lyapunov_.is_stable()) {
    return ++reflections_ <= kMaxReflections && reflect_unstable_poles(equation);
  }
  exact_step(equation);
  return true;
}

bool Newton::certify(const Equation& equation) {
  const auto proven = [&] { return certificate_.proves(equation, iterate_, closed_loop_, step_); };
  if (proven()) return true;
  if (renew_certificate(equation) && proven()) return true;
  if (!factor(equation) || !lyapunov_.is_stable()) return false;
  return (renew_certificate(equation) && proven()) || poles_are_reproducible(equation);
}

bool Newton::renew_certificate(const Equation& equation) {
  if (!reusable_ || x_is_renewed_) return false;
  certificate_.renew(equation, iterate_, lyapunov_, step_);
  return x_is_renewed_ = true;
}

/// The computed poles of a loop with a huge gain can be mere noise. They count only if the
/// transpose, with its last bits changed, gives each of them again. The factorisation is lost.
bool Newton::poles_are_reproducible(const Equation& equation) {
  const Index n = equation.states();
  for (Index i = 0; i < n; ++i) poles_[i] = lyapunov_.schur().eigenvalue(i);
  iterate_.closed_loop(equation, step_);
  closed_loop_ = step_.transpose();
  for (Index k = 0; k < n * n; ++k) {
    closed_loop_.data()[k] *= 1.0 + kEpsilon * static_cast<double>(k * k / 7 % 3 - 1);
  }
  ++stats_.factorisations;
  current_ = reusable_ = false;
  dual_sizes_ = lyapunov_.scale();  // the transpose has the reciprocal sizes
  if (!lyapunov_.factor(closed_loop_, dual_sizes_) || !lyapunov_.is_stable()) return false;
  for (Index i = 0; i < n; ++i) {
    const Complex pole = lyapunov_.schur().eigenvalue(i);
    const auto is_near = [pole](Complex other) {
      return std::abs(other - pole) < -0.5 * pole.real();
    };
    if (std::none_of(poles_.begin(), poles_.end(), is_near)) return false;
  }
  return true;
}

bool Newton::proves_existence(const Equation& equation) {
  if (certificate_.rests_on_own_p()) return true;
  renew_certificate(equation);
  return certificate_.shows_solution_exists(equation, iterate_, closed_loop_, step_);
}

bool Newton::has_pole_near_axis(const Equation& equation, double fraction) {
  if (!factor(equation)) return true;
  // A pole is uᵀ(A − GP)u for its Schur vector u, in the coordinates of the factorisation.
  Matrix terms = equation.a().to_dense().cwiseAbs();
  product(Form::nt, equation.f().to_dense().cwiseAbs(), iterate_.pf.cwiseAbs(), terms, 1.0, 1.0);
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

const Vector& Newton::state_sizes(const Equation& equation) {
  iterate_.closed_loop(equation, closed_loop_);
  gauge_.take_sizes(equation, iterate_, closed_loop_, step_);
  return gauge_.sizes();
}

bool Newton::factor(const Equation& equation) {
  if (current_) return true;
  ++stats_.factorisations;
  const Vector& sizes = state_sizes(equation);  // and the closed loop
  current_ = lyapunov_.factor(closed_loop_, sizes);
  if (current_)
    gauge_.set_floor(equation, std::max(0.0, -lyapunov_.schur().abscissa()), iterate_, step_);
  reusable_ = current_ && lyapunov_.is_stable();
  basis_ = single_precision_ ? Basis::unbuilt : Basis::unusable;
  x_is_renewed_ = false;
  wasted_steps_ = 0.0;
  return current_;
}

void Newton::moved(const Equation& equation) {
  current_ = false;
  iterate_.evaluate(equation);
  if (gauge_.is_stale(iterate_)) gauge_.clear(iterate_);
}

void Newton::solve_for_step() {
  step_ = iterate_.defect;
  mirror_lower(step_);
  lyapunov_.solve(step_);
}

void Newton::reuse_step(const Equation& equation) {
  if (basis_ == Basis::unbuilt) {
    basis_ = eigenbasis_.build(lyapunov_, closed_loop_, step_) ? Basis::ready : Basis::unusable;
  }
  const double before = iterate_.defect_norm;
  if (watching_gain_) earlier_pf_ = iterate_.pf;
  if (basis_ == Basis::ready) {
    eigenbasis_.add_solution(iterate_.defect, iterate_.p, step_);
  } else {
    solve_for_step();
    step_ += iterate_.p;
  }
  iterate_.p.swap(step_);
  moved(equation);

  // At the level of round-off the defect does not fall, and the step still tests the gain.
  if (watching_gain_) measure_gain_move();
  if (gain_move_ <= gain_tolerance_ && iterate_.defect_norm < 4.0 * before) return;

  gain_move_ = kInfinity;
  const double contraction = iterate_.defect_norm / before;
  if (!(contraction < 1.0)) {
    iterate_.p.swap(step_);
    moved(equation);
  } else if (contraction > kFreshContraction) {
    // Renew once the extra steps have cost as much as a factorisation would.
    wasted_steps_ += 1.0 - std::log(contraction) / std::log(kFreshContraction);
  }
  reusable_ = contraction < kSlowestContraction && wasted_steps_ < kFactorisationCost;
}

void Newton::exact_step(const Equation& equation) {
  remember_best();
  earlier_pf_ = iterate_.pf;
  solve_for_step();
  // defect(P + tΔ) = (1 − t)·defect(P) − t²·ΔGΔ
  equation.f().multiply_left(step_, thin_work_);
  thin_work_.array().colwise() *= iterate_.weight.array();
  const double unit = iterate_.defect_norm;
  const double quadratic_bound = frobenius(thin_work_) / std::sqrt(unit);
  double length = 1.0;
  if (quadratic_bound > 1e-2) {
    product(Form::nt, thin_work_, thin_work_, closed_loop_, 1.0 / unit);
    mirror_lower(iterate_.defect);
    scale_both_sides(iterate_.defect, iterate_.weight);
    length = exact_step_length(closed_loop_.cwiseProduct(iterate_.defect).sum() / unit,
                               closed_loop_.squaredNorm());
    // Tiny steps stagnate, while a full one keeps the closed loop stable (Kleinman).
    if (length < 0.02) length = 1.0;
  }
  const double best_before = best_residual_;
  iterate_.p += length * step_;
  moved(equation);
  measure_gain_move();
  // Near its floor the residual is noise, and there one idle step is proof enough.
  const bool idle = best_before < kStallResidual && iterate_.residual > 0.7 * best_before;
  idle_steps_ = idle ? idle_steps_ + (best_before < 1e-13 ? kMaxIdleSteps : 1) : 0;
  if (idle) reusable_ = false;
}

/// With U₂ᵀC = T₂U₂ᵀ for the unstable poles and T₂Y + YT₂ᵀ = U₂ᵀGU₂, adding U₂Y⁻¹U₂ᵀ to P leaves
/// the defect as it is and mirrors those poles into the left half-plane.
bool Newton::reflect_unstable_poles(const Equation& equation) {
  Schur& schur = lyapunov_.schur();
  const Index n = equation.states();
  double noise = 0.0;
  for (Index i = 0; i < n; ++i) {
    const double own = lyapunov_.pole_noise(i);
    if (schur.t()(i, i) >= -own) noise = std::max(noise, own);
  }
  current_ = reusable_ = false;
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
  equation.f().multiply_left(basis, reach);
  auto y = best_p_.topLeftCorner(k, k);
  best_residual_ = kInfinity;
  product(Form::nt, reach, reach, y, 1.0, 0.0, Part::lower);
  solve_triangular_lyapunov(t, y, kEpsilon * norm);
  t = y;
  if (!cholesky(t) || !inverter_.invert(y)) return false;

  auto weighted = closed_loop_.topRows(k);
  product(Form::nn, y, basis, weighted);
  product(Form::tn, basis, weighted, iterate_.p, 1.0, 1.0);
  symmetrise(iterate_.p);
  moved(equation);
  return true;
}

void Newton::remember_best() {
  if (iterate_.residual >= best_residual_) return;
  best_residual_ = iterate_.residual;
  best_p_ = iterate_.p;
}

void Newton::restore_best(const Equation& equation) {
  // Far from the solution a Newton step improves the gain even when the residual rises.
  if (best_residual_ >= iterate_.residual) return;
  if (best_residual_ > kStallResidual && iterate_.residual < kInfinity) return;
  iterate_.p = best_p_;
  moved(equation);
}

}  // namespace sdrekit
