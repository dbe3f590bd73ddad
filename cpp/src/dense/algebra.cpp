#include "sdrekit/dense/algebra.hpp"

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/inverse.hpp"

namespace sdrekit {
namespace {

constexpr int kConditionSteps = 8;

}  // namespace

Matrix times(Form form, In a, In b) {
  const bool flip_a = form == Form::tn || form == Form::tt;
  const bool flip_b = form == Form::nt || form == Form::tt;
  Matrix c(flip_a ? a.cols() : a.rows(), flip_b ? b.rows() : b.cols());
  product(form, a, b, c);
  return c;
}

Matrix congruent(In m, In x) {
  Matrix result = times(Form::tn, m, times(Form::nn, x, m));
  symmetrise(result);
  return result;
}

bool invert_descriptor(In e, Matrix& inverse) {
  const Index n = e.rows();
  Vector scale(n);
  balance(inverse = e, scale);
  if (!Inverter(n).invert(inverse)) return false;
  scale_similar(inverse, scale.cwiseInverse());
  // The spectral radius of |E⁻¹||E| is the condition number in the best units for rows and columns.
  const Matrix scales = e.cwiseAbs(), inverse_scales = inverse.cwiseAbs();
  for (int power = 0; power < kConditionSteps; ++power) {
    const Vector image = times(Form::nn, inverse_scales, times(Form::nn, scales, scale));
    if (image.cwiseQuotient(scale).maxCoeff() * kEpsilon < 0.1) return true;
    scale = image / image.maxCoeff();
  }
  return false;
}

Matrix side_by_side(In a, In b) {
  Matrix both(a.rows(), a.cols() + b.cols());
  both << a, b;
  return both;
}

}  // namespace sdrekit
