#include "sdrekit/dense/lyapunov.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/triangular.hpp"

namespace sdrekit {
namespace {

/// Each entry's leading bits on a grid common to the matrix: so few that the product of two such
/// matrices has no rounding error (Ozaki's splitting).
Matrix leading_bits(In m) {
  const double largest = m.cwiseAbs().maxCoeff();
  if (!(largest > 1e-140 && largest < 1e140)) return m;
  const int spare_bits = (57 + std::ilogb(static_cast<double>(m.rows()))) / 2;
  const double absorber = std::ldexp(3.0, std::ilogb(largest) + spare_bits);
  return (m.array() + absorber) - absorber;
}

/// AX + XAᵀ + Q with about six more digits than plain products give. Refinement on it reduces the
/// error of X, and not just its residual.
void find_accurate_defect(In a, In x, In q, bool symmetric, Matrix& defect) {
  const Matrix a_high = leading_bits(a), x_high = leading_bits(x);
  const Matrix a_low = a - a_high, x_low = x - x_high;
  Matrix small(a.rows(), a.rows());
  product(Form::nn, a_high, x_high, defect);
  product(Form::nn, a_high, x_low, small);
  product(Form::nn, a_low, x, small, 1.0, 1.0);
  if (symmetric) {
    symmetrise(defect);
    symmetrise(small);
    defect = (2.0 * defect + q) + 2.0 * small;
    return;
  }
  product(Form::nt, x_high, a_high, defect, 1.0, 1.0);
  product(Form::nt, x_low, a_high, small, 1.0, 1.0);
  product(Form::nt, x, a_low, small, 1.0, 1.0);
  defect = (defect + q) + small;
}

/// An estimate of ‖AX + XAᵀ + Q‖ in O(n²), from its action on a few scrambled vectors.
double probe_defect(In a, In x, In q) {
  constexpr Index kProbes = 8;
  Matrix probes(a.rows(), kProbes), image(a.rows(), kProbes), inner(a.rows(), kProbes);
  for (Index k = 0; k < probes.size(); ++k) {
    probes.data()[k] = std::sqrt(2.0 / kProbes) * std::cos(static_cast<double>(k * k));
  }
  product(Form::nn, q, probes, image);
  product(Form::nn, x, probes, inner);
  product(Form::nn, a, inner, image, 1.0, 1.0);
  product(Form::tn, a, probes, inner);
  product(Form::nn, x, inner, image, 1.0, 1.0);
  return frobenius(image);
}

}  // namespace

LyapunovSolver::LyapunovSolver(Index n) : schur_(n), scale_(n), work_(n, n) {}

bool LyapunovSolver::factor(In c) {
  Matrix& balanced = schur_.input();
  const double plain_norm = frobenius(c);
  if (!std::isfinite(plain_norm)) return false;
  balanced = c;
  balance(balanced, scale_);
  norm_ = frobenius(balanced);
  scaled_ = norm_ < 0.125 * plain_norm;
  if (!scaled_) {
    balanced = c;
    scale_.setOnes();
    norm_ = plain_norm;
  }
  return schur_.compute();
}

Outcome LyapunovSolver::check_regular() const {
  const Matrix& t = schur_.t();
  const double tolerance = 4.0 * kEpsilon * norm_;
  for (Index i = 0; i < t.rows(); ++i) {
    for (Index j = i; j < t.rows(); ++j) {
      if (std::abs(t(i, i) + t(j, j)) > tolerance) continue;
      const Complex first = schur_.eigenvalue(i), second = schur_.eigenvalue(j);
      if (std::abs(first + second) <= tolerance) return {Status::singular_lyapunov, first, second};
    }
  }
  return {};
}

void LyapunovSolver::solve(Out w) { transform_and_solve(w, true); }

void LyapunovSolver::solve_general(Out w) { transform_and_solve(w, false); }

void LyapunovSolver::transform_and_solve(Out w, bool symmetric) {
  const Matrix& t = schur_.t();
  const Matrix& u = schur_.u();
  const Part part = symmetric ? Part::lower : Part::full;
  const double min_pivot = std::max(kEpsilon * kEpsilon * norm_, 1e-300);
  if (scaled_) scale_both_sides(w, scale_);
  // TᵀY + YT = −UᵀWU, X = UYUᵀ
  product(Form::nn, w, u, work_);
  product(Form::tn, u, work_, w, -1.0, 0.0, part);
  if (symmetric) {
    solve_triangular_lyapunov(t, w, min_pivot);
  } else {
    solve_triangular_sylvester(t, t, w, min_pivot);
  }
  product(Form::nn, u, w, work_);
  product(Form::nt, work_, u, w, 1.0, 0.0, part);
  if (symmetric) mirror_lower(w);
  if (scaled_) unscale_both_sides(w, scale_);
}

Outcome solve_lyapunov(In a, In q, Matrix& x, double& residual) {
  constexpr int kRefinements = 4;
  // Above this order, a residual this small is not worth the eight products of a refinement.
  constexpr Index kAlwaysRefined = 128;
  constexpr double kGoodResidual = 1e-11;
  constexpr double kTrustedResidual = 1e-5;
  const Index n = a.rows();
  LyapunovSolver solver(n);
  Matrix defect = a.transpose();
  if (!solver.factor(defect)) return {Status::no_convergence};
  if (const Outcome regular = solver.check_regular(); !regular.has_result()) return regular;

  const bool symmetric = q == q.transpose();
  const auto solve = [&](Matrix& w) { symmetric ? solver.solve(w) : solver.solve_general(w); };
  x = q;
  solve(x);
  const double q_norm = frobenius(q);
  if (n > kAlwaysRefined) {
    residual = probe_defect(a, x, q) / q_norm;
    if (residual <= kGoodResidual) return {};
  }
  find_accurate_defect(a, x, q, symmetric, defect);
  double norm = frobenius(defect);
  if (!std::isfinite(norm)) return {Status::no_convergence};

  for (int step = 0; step < kRefinements && norm > 0.0; ++step) {
    solve(defect);
    const double change = frobenius(defect) / frobenius(x);
    if (!(change < 0.5)) break;
    x += defect;
    // The error left is about the square of a small change.
    if (change < 1e-8 && norm <= kTrustedResidual * q_norm) break;
    find_accurate_defect(a, x, q, symmetric, defect);
    norm = frobenius(defect);
  }
  residual = q_norm > 0.0 ? norm / q_norm : 0.0;
  return {residual <= kTrustedResidual ? Status::ok : Status::inexact};
}

}  // namespace sdrekit
