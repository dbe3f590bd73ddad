#include "sdrekit/riccati/iterate.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// Terms this far below the largest are beyond what squares in double precision can weigh.
constexpr double kSmallestTerms = 1e-70;

}  // namespace

double weighted_norm(In lower, VectorIn weight) {
  const Index n = lower.rows();
  double squares = 0.0;
  for (Index j = 0; j < n; ++j) {
    const double* column = &lower.coeffRef(0, j);
    const double own = column[j] * weight[j] * weight[j];
    double below = 0.0;
    if (n - j > 12) {
      const Index rest = n - j - 1;
      below = (lower.col(j).tail(rest).cwiseProduct(weight.tail(rest)) * weight[j]).squaredNorm();
    } else {
      for (Index i = j + 1; i < n; ++i) {
        const double entry = column[i] * weight[i] * weight[j];
        below += entry * entry;
      }
    }
    squares += own * own + 2.0 * below;
  }
  return std::sqrt(squares);
}

Iterate::Iterate(Index states, Index inputs)
    : Candidate{Matrix(states, states)},
      pa(states, states),
      pf(states, inputs),
      defect(states, states),
      terms(states),
      floor(Vector::Zero(states)),
      weight(states),
      constant_terms_(states, states),
      constant_sizes_(states) {}

void Iterate::evaluate(const Coefficients& coefficients) {
  ++evaluations;
  f_version_ = coefficients.f_version();
  q_version_ = coefficients.q_version();
  coefficients.f().multiply_left(p, pf);
  product(Form::nt, pf, pf, constant_terms_, -1.0, 0.0, Part::lower);
  constant_sizes_ = coefficients.q_diagonal().cwiseAbs() - constant_terms_.diagonal();
  coefficients.q().add_lower_to(constant_terms_);
  add_linear_terms(coefficients);
}

bool Iterate::follow_a(const Coefficients& coefficients) {
  if (f_version_ != coefficients.f_version() || q_version_ != coefficients.q_version())
    return false;
  add_linear_terms(coefficients);
  return true;
}

void Iterate::add_linear_terms(const Coefficients& coefficients) {
  coefficients.a().multiply_left(p, pa);
  add_with_transpose(constant_terms_, pa, defect);
  terms = constant_sizes_ + 2.0 * pa.diagonal().cwiseAbs();
  measure();
}

void Iterate::measure() {
  const double largest = terms.maxCoeff();
  const double least = std::max(kSmallestTerms * largest, std::numeric_limits<double>::min());
  weight = (terms + floor).cwiseMax(least).cwiseSqrt().cwiseInverse();
  defect_norm = weighted_norm(defect, weight);
  if (!std::isfinite(largest + defect_norm)) defect_norm = kInfinity;
  residual = defect_norm / std::sqrt(static_cast<double>(p.rows()));
}

void Iterate::closed_loop(const Coefficients& coefficients, Out c) const {
  coefficients.a().copy_to(c);
  coefficients.f().subtract_outer(pf, c);
}

Matrix Iterate::gain(const Coefficients& coefficients) const {
  Matrix k = Matrix::Zero(coefficients.inputs(), coefficients.states());
  coefficients.root_inverse_r().subtract_outer(pf, k);
  return -k;
}

double Iterate::normwise_residual(const Coefficients& coefficients) const {
  Matrix square(pf.cols(), pf.cols());  // ‖PGP‖ = ‖(PF)ᵀPF‖
  product(Form::tn, pf, pf, square);
  const double size = 2.0 * frobenius(pa) + frobenius(square) + coefficients.q_norm();
  mirror_lower(square = defect);
  return size > 0.0 ? frobenius(square) / size : 0.0;
}

}  // namespace sdrekit
