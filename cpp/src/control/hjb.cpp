#include "sdrekit/control/hjb.hpp"

#include <cmath>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"

namespace sdrekit {

HjbResidual::HjbResidual(Index states, Index inputs)
    : adjoint_(states),
      closed_loop_(states, states),
      y_(states, states),
      py_(states, states),
      gain_(inputs, states),
      thin_(states, inputs),
      input_square_(inputs, inputs),
      projected_(1, inputs),
      phi_(states),
      gradient_(states),
      control_(inputs),
      rate_(states) {}

Result HjbResidual::evaluate(const ContinuousSolver& solver, VectorIn x) {
  const Coefficients& coefficients = solver.coefficients();
  const Iterate& solution = solver.solution();
  solution.closed_loop(coefficients, closed_loop_);
  // CY + YCᵀ + xxᵀ = 0
  py_ = closed_loop_.transpose();
  invert_scales(rate_ = scales_of(solution.p));
  if (!adjoint_.factor(py_, rate_)) return {Failure::no_convergence};
  product(Form::nt, x, x, y_);
  adjoint_.solve(y_);
  find_phi(solver, x);

  product(Form::nn, solution.p, x, gradient_);
  value_ = x.dot(gradient_);
  gradient_ = 2.0 * gradient_ + phi_;

  const auto project = [&](const Vector& v) {  // Fᵀv
    coefficients.f().multiply_left(Eigen::Map<const Matrix>(v.data(), 1, v.size()), projected_);
    return Eigen::Map<const Vector>(projected_.data(), projected_.size());
  };
  // E = φᵀ(Cx − ¼Gφ)
  product(Form::nn, closed_loop_, x, rate_);
  residual_ = phi_.dot(rate_) - 0.25 * project(phi_).squaredNorm();
  control_.setZero();
  coefficients.root_inverse_r().add_product(project(gradient_), control_);
  control_ *= -0.5;
  return std::isfinite(residual_) ? Failure::none : Failure::no_convergence;
}

/// φ is the gradient of 2⟨PY, A⟩ + ⟨Y, Q⟩ − 2⟨PYKᵀ, B⟩ + ⟨KYKᵀ, R⟩ at fixed P, K and Y.
void HjbResidual::find_phi(const ContinuousSolver& solver, VectorIn x) {
  const LqProblem& plant = solver.problem();
  const Iterate& solution = solver.solution();
  const Point at(x, solver.conditions());
  phi_.setZero();
  product(Form::nn, solution.p, y_, py_, 2.0);
  plant.a->add_gradient(at, py_, phi_);
  plant.q->add_gradient(at, y_, phi_);
  if (plant.b->is_constant() && plant.r->is_constant()) return;

  gain_.setZero();
  solver.coefficients().root_inverse_r().subtract_outer(solution.pf, gain_);  // −K
  product(Form::nt, py_, gain_, thin_);
  plant.b->add_gradient(at, thin_, phi_);
  product(Form::nt, y_, gain_, thin_);
  product(Form::nn, gain_, thin_, input_square_);
  plant.r->add_gradient(at, input_square_, phi_);
}

Result differentiate_solution(const ContinuousSolver& solver, VectorIn x, Out slopes,
                              const Progress& progress) {
  const LqProblem& plant = solver.problem();
  const Iterate& solution = solver.solution();
  const Point at(x, solver.conditions());
  const Index n = plant.states(), m = plant.controls();
  Matrix square(n, n), thin(n, m), input_square(m, m);
  Matrix gain(m, n);
  solver.copy_gain(gain);
  LyapunovSolver lyapunov(n);
  solution.closed_loop(solver.coefficients(), square);
  if (!lyapunov.factor(square)) return {Failure::no_convergence};

  // CᵀPᵢ + PᵢC + Λᵢ = 0, with Λᵢ the symmetric part of 2P(Aᵢ − BᵢK) + Qᵢ + KᵀRᵢK
  for (Index i = 0; i < n; ++i) {
    if (progress) progress(i);
    auto slope = slopes.middleCols(i * n, n);
    plant.q->derivative(at, i, slope);
    plant.a->derivative(at, i, square);
    if (!plant.b->is_constant()) {
      plant.b->derivative(at, i, thin);
      product(Form::nn, thin, gain, square, -1.0, 1.0);
    }
    product(Form::nn, solution.p, square, slope, 2.0, 1.0);
    if (!plant.r->is_constant()) {
      plant.r->derivative(at, i, input_square);
      product(Form::tn, gain, input_square, thin);
      product(Form::nn, thin, gain, slope, 1.0, 1.0);
    }
    symmetrise(slope);
    lyapunov.solve(slope);
  }
  return {};
}

}  // namespace sdrekit
