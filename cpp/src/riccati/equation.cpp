#include "sdrekit/riccati/equation.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/schur.hpp"

namespace sdrekit {
namespace {

std::uint64_t new_version() {
  static std::atomic<std::uint64_t> last{0};
  return last.fetch_add(1, std::memory_order_relaxed) + 1;
}

Outcome classify_bad_r(In r) {
  Schur schur(r.rows());
  schur.input() = r;
  const bool negative =
      schur.compute() && schur.t().diagonal().minCoeff() < -8 * round_off(r.rows()) * frobenius(r);
  return {negative ? Status::indefinite_r : Status::singular_r};
}

/// The Frobenius norm of a symmetric matrix from its lower triangle. It may fill the upper one.
double symmetric_norm(Matrix& lower) {
  const Index n = lower.rows();
  if (n >= 32) {
    double squares = 0.0;
    for (Index j = 0; j < n; ++j) {
      squares += 2.0 * lower.col(j).tail(n - j).squaredNorm() - lower(j, j) * lower(j, j);
    }
    if (squares > 1e-280 && squares < 1e280) return std::sqrt(squares);
  }
  mirror_lower(lower);
  return frobenius(lower);
}

}  // namespace

std::optional<std::pair<Index, Index>> find_asymmetry(In m, double tolerance) {
  double floor = -1.0;
  for (Index j = 0; j < m.cols(); ++j) {
    for (Index i = j + 1; i < m.rows(); ++i) {
      if (m(i, j) == m(j, i)) continue;
      if (floor < 0.0) floor = std::min(100.0 * tolerance, 0.1) * m.cwiseAbs().maxCoeff();
      const double own = std::sqrt(std::abs(m(i, i))) * std::sqrt(std::abs(m(j, j)));
      if (std::abs(m(i, j) - m(j, i)) > tolerance * (own + std::abs(m(i, j)) + floor)) {
        return std::pair{j, i};
      }
    }
  }
  return std::nullopt;
}

Equation::Equation(Index states, Index inputs)
    : a_(states, states),
      f_(states, inputs),
      q_(states, states),
      root_inverse_r_(inputs, inputs),
      r_work_(inputs, inputs) {}

void Equation::set_q(In q) {
  symmetrise(q_.overwrite() = q);
  q_.compress();
  q_version_ = new_version();
  q_norm_ = q_.norm();
  q_floor_ = q_.eigenvalue_floor();
}

Outcome Equation::set_r(In r) {
  // R = LDLᵀ by elimination; the same column operations on I give L⁻ᵀ, and M = L⁻ᵀD^(−1/2).
  const Index m = inputs();
  Matrix& root = root_inverse_r_.overwrite();
  root.setIdentity();
  symmetrise(r_work_ = r);
  for (Index k = 0; k < m; ++k) {
    const double pivot = r_work_(k, k);
    if (!(pivot > 2.0 * round_off(m) * std::abs(r(k, k)))) return classify_bad_r(r);
    for (Index j = k + 1; j < m; ++j) {
      if (r_work_(j, k) == 0.0) continue;
      const double factor = r_work_(j, k) / pivot;
      r_work_.col(j).tail(m - j) -= factor * r_work_.col(k).tail(m - j);
      root.col(j).head(k + 1) -= factor * root.col(k).head(k + 1);
    }
    root.col(k).head(k + 1) /= std::sqrt(pivot);
  }
  root_inverse_r_.compress();
  return {};
}

void Equation::set_b(In b) {
  root_inverse_r_.multiply_left(b, f_.overwrite());
  finish_f();
}

void Equation::set_f(In f) {
  root_inverse_r_.overwrite().setIdentity();
  f_.overwrite() = f;
  finish_f();
}

void Equation::finish_f() {
  f_.compress();
  f_norm_ = f_.norm();
  f_version_ = new_version();
}

Iterate::Iterate(Index states, Index inputs)
    : p(states, states),
      pa(states, states),
      pf(states, inputs),
      defect(states, states),
      constant_terms_(states, states) {}

void Iterate::evaluate(const Equation& equation) {
  ++evaluations;
  f_version_ = equation.f_version();
  q_version_ = equation.q_version();
  equation.f().multiply_left(p, pf);
  product(Form::nt, pf, pf, constant_terms_, -1.0, 0.0, Part::lower);
  quadratic_norm_ = symmetric_norm(constant_terms_);
  equation.q().add_lower_to(constant_terms_);
  add_linear_terms(equation);
}

bool Iterate::follow_a(const Equation& equation) {
  if (f_version_ != equation.f_version() || q_version_ != equation.q_version()) return false;
  add_linear_terms(equation);
  return true;
}

void Iterate::add_linear_terms(const Equation& equation) {
  equation.a().multiply_left(p, pa);
  const double size = 2.0 * frobenius(pa) + quadratic_norm_ + equation.q_norm();
  add_with_transpose(constant_terms_, pa, defect);
  defect_norm = symmetric_norm(defect);
  if (std::isfinite(size) && std::isfinite(defect_norm)) {
    residual = size > 0.0 ? defect_norm / size : 0.0;
  } else {
    residual = defect_norm = kInfinity;
  }
}

void Iterate::closed_loop(const Equation& equation, Out c) const {
  equation.a().copy_to(c);
  equation.f().subtract_outer(pf, c);
}

Matrix Iterate::gain(const Equation& equation) const {
  Matrix k = Matrix::Zero(equation.inputs(), equation.states());
  equation.root_inverse_r().subtract_outer(pf, k);
  return -k;
}

double Iterate::defect_round_off(const Equation& equation) const {
  const double products = equation.a().norm() + equation.f_norm() * frobenius(pf);
  return round_off(p.rows() + 2) * (2.0 * frobenius(p) * products + equation.q_norm());
}

BalancedEquation::BalancedEquation(const Equation& equation)
    : a(equation.a().to_dense()),
      f(equation.f().to_dense()),
      g(a.rows(), a.rows()),
      q(equation.q().to_dense()),
      scale(a.rows()) {
  product(Form::nt, f, f, g, 1.0, 0.0, Part::lower);
  mirror_lower(g);
  balance_hamiltonian(a, g, q, scale);
  f.array().colwise() /= scale.array();
}

}  // namespace sdrekit
