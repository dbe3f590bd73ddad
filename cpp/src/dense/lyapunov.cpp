#include "sdrekit/dense/lyapunov.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/triangular.hpp"

namespace sdrekit {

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
  constexpr int kRefinements = 2;
  constexpr double kTrustedResidual = 1e-5;
  const Index n = a.rows();
  LyapunovSolver solver(n);
  Matrix defect = a.transpose();
  if (!solver.factor(defect)) return {Status::no_convergence};
  if (const Outcome regular = solver.check_regular(); !regular.has_result()) return regular;

  const bool symmetric = q == q.transpose();
  const auto solve = [&](Matrix& w) { symmetric ? solver.solve(w) : solver.solve_general(w); };
  const auto measure = [&](const Matrix& candidate) {
    product(Form::nn, a, candidate, defect);
    if (symmetric) {
      symmetrise(defect);
      defect *= 2.0;
    } else {
      product(Form::nt, candidate, a, defect, 1.0, 1.0);
    }
    defect += q;
    return frobenius(defect);
  };
  x = q;
  solve(x);
  double norm = measure(x);
  if (!std::isfinite(norm)) return {Status::no_convergence};

  const double q_norm = frobenius(q);
  // What rounding X alone leaves, for entries of typical size.
  const double floor =
      2.0 * kEpsilon * (frobenius(a) * frobenius(x) / std::sqrt(static_cast<double>(n)) + q_norm);
  for (int step = 0; step < kRefinements && (norm > floor || (step == 0 && solver.is_scaled()));
       ++step) {
    solve(defect);
    Matrix refined = x + defect;
    const double refined_norm = measure(refined);
    if (!(refined_norm < norm)) break;
    x.swap(refined);
    norm = refined_norm;
  }
  residual = q_norm > 0.0 ? norm / q_norm : 0.0;
  return {residual <= kTrustedResidual ? Status::ok : Status::inexact};
}

}  // namespace sdrekit
