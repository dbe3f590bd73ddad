#include "sdrekit/riccati/dense/iterate.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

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

WeighedCandidate::WeighedCandidate(Index states)
    : Candidate{Matrix(states, states)},
      defect(states, states),
      terms(states),
      floor(Vector::Zero(states)),
      weight(states) {}

Iterate::Iterate(Index states, Index inputs)
    : WeighedCandidate(states),
      pf(states, inputs),
      constant_magnitudes(states),
      constant_terms_(states, states),
      pa_(states, states) {}

void Iterate::evaluate(const Coefficients& coefficients) {
  ++evaluations;
  f_version_ = coefficients.f_version();
  q_version_ = coefficients.q_version();
  coefficients.f().multiply_left(p, pf);
  signed_square(pf, coefficients.positive(), constant_terms_, -1.0, Part::lower);
  constant_magnitudes = coefficients.q_diagonal().cwiseAbs() - constant_terms_.diagonal();
  for (Index j = coefficients.positive(); j < pf.cols(); ++j) {
    pf.col(j) *= -1.0;
    constant_magnitudes += 2.0 * pf.col(j).cwiseAbs2();
  }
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
  coefficients.a().multiply_left(p, pa_);
  add_with_transpose(constant_terms_, pa_, defect);
  terms = constant_magnitudes + 2.0 * pa_.diagonal().cwiseAbs();
  measure();
}

void WeighedCandidate::measure() {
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

void Iterate::copy_gain(const Coefficients& coefficients, Out k) const {
  coefficients.root_inverse_r().subtract_outer(pf.leftCols(coefficients.controls()), k.setZero());
  k *= -1.0;
}

double Iterate::normwise_residual(const Coefficients& coefficients) const {
  Matrix square(pf.cols(), pf.cols());
  if (coefficients.is_definite()) {
    product(Form::tn, pf, pf, square);  // ‖PGP‖ = ‖(PF)ᵀPF‖
  } else {
    signed_square(pf, coefficients.positive(), square = p);
  }
  double size = frobenius(square) + coefficients.q_norm();
  size += 2.0 * frobenius(pa_);
  mirror_lower(square = defect);
  return size > 0.0 ? frobenius(square) / size : 0.0;
}

}  // namespace sdrekit
