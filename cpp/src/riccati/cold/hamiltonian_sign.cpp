#include <algorithm>
#include <cmath>
#include <limits>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/sign_iteration.hpp"
#include "sdrekit/dense/subnormals.hpp"
#include "sdrekit/riccati/cold/cold.hpp"

namespace sdrekit {
namespace {

constexpr int kMostSignSteps = 20;
// The error to leave in the subspace.
constexpr double kSubspaceError = 3e-5;
// A projection costs under half a step.
constexpr int kMostProjections = 3;

// Of the basis's upper half. Beyond it, too few digits of P are left.
constexpr double kWorstCondition = 1e-2 / std::numeric_limits<float>::epsilon();

}  // namespace

bool guess_by_sign(In a, In g, In q, Matrix& p) {
  const Index n = a.rows();
  const double norm = std::max({frobenius(a), frobenius(g), frobenius(q)});
  if (!(norm > 1e-100 && norm < 1e100)) return false;
  SignIteration<float> iteration(2 * n);
  FloatMatrix& z = iteration.z();
  const double unit = 1.0 / norm;
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {
      z(i, j) = static_cast<float>(unit * a(i, j));
      z(i, n + j) = static_cast<float>(-unit * g(i, j));
      z(n + i, j) = static_cast<float>(-unit * q(i, j));
      z(n + i, n + j) = static_cast<float>(-unit * a(j, i));
    }
  }
  FloatMatrix work(2 * n, 2 * n);
  const FlushToZero flush;
  iteration.start();
  // Each factor Z − I shrinks what is left of the unstable subspace by `error`.
  double error = 1.0;
  for (int step = 0; !(std::pow(error, kMostProjections + 1) <= kSubspaceError); ++step) {
    if (step == kMostSignSteps || !iteration.step(work)) return false;
    error = iteration.largest_size() < 1.3 ? 0.25 * iteration.error() : 1.0;
  }

  // I − sign H = 2[I; P](I + YP)⁻¹[I, Y] for the dual solution Y ⪰ 0, so its halves sum to a basis.
  z.diagonal().array() -= 1;
  auto basis = work.leftCols(n), next = work.rightCols(n);
  basis = z.leftCols(n) + z.rightCols(n);
  for (int factors = 1; std::pow(error, factors) > kSubspaceError; ++factors) {
    product(Form::nn, z, basis, next);
    basis = next;
  }
  auto top = basis.topRows(n), solution = next.topRows(n);
  const double largest = basis.cwiseAbs().maxCoeff();
  if (!InverterOf<float>(n).invert(top) ||
      !(largest * top.cwiseAbs().maxCoeff() < kWorstCondition)) {
    return false;
  }
  product(Form::nn, basis.bottomRows(n), top, solution);
  p = solution.cast<double>();
  return true;
}

}  // namespace sdrekit
