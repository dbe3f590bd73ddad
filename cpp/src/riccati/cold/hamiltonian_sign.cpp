#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <type_traits>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/sign_iteration.hpp"
#include "sdrekit/dense/subnormals.hpp"
#include "sdrekit/riccati/cold/cold.hpp"

namespace sdrekit {
namespace {

constexpr int kMostSignSteps = 20;
// The error to leave in the subspace.
template <class T>
constexpr double kSubspaceError = std::is_same_v<T, float> ? 3e-5 : 1e-15;
// A projection costs under half a step.
constexpr int kMostProjections = 3;

// Of the basis's upper half. Beyond it, too few digits of P are left.
template <class T>
constexpr double kWorstCondition = 1e-2 / std::numeric_limits<T>::epsilon();

enum class SignResult : std::uint8_t { found, short_of_digits, failed };

template <class T>
SignResult find_stable_subspace(In a, In g, In q, Matrix& p) {
  const Index n = a.rows();
  const double norm = std::max({frobenius(a), frobenius(g), frobenius(q)});
  if (!(norm > 1e-100 && norm < 1e100)) return SignResult::failed;
  SignIteration<T> iteration(2 * n);
  MatrixOf<T>& z = iteration.z();
  const double unit = 1.0 / norm;
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {
      z(i, j) = static_cast<T>(unit * a(i, j));
      z(i, n + j) = static_cast<T>(-unit * g(i, j));
      z(n + i, j) = static_cast<T>(-unit * q(i, j));
      z(n + i, n + j) = static_cast<T>(-unit * a(j, i));
    }
  }
  MatrixOf<T> work(2 * n, 2 * n);
  const FlushToZero flush;
  iteration.start();
  // Each factor Z − I shrinks what is left of the unstable subspace by `error`.
  double error = 1.0;
  for (int step = 0; !(std::pow(error, kMostProjections + 1) <= kSubspaceError<T>); ++step) {
    if (step == kMostSignSteps || !iteration.step(work)) {
      return step == 0 ? SignResult::short_of_digits : SignResult::failed;
    }
    error = iteration.largest_size() < 1.3 ? 0.25 * iteration.error() : 1.0;
  }

  // I − sign H = 2[I; P](I + YP)⁻¹[I, Y] for the dual solution Y ⪰ 0, so its halves sum to a basis.
  z.diagonal().array() -= 1;
  auto basis = work.leftCols(n), next = work.rightCols(n);
  basis = z.leftCols(n) + z.rightCols(n);
  for (int factors = 1; std::pow(error, factors) > kSubspaceError<T>; ++factors) {
    product(Form::nn, z, basis, next);
    basis = next;
  }
  auto top = basis.topRows(n), solution = next.topRows(n);
  const double largest = basis.cwiseAbs().maxCoeff();
  if (!InverterOf<T>(n).invert(top) ||
      !(largest * top.cwiseAbs().maxCoeff() < kWorstCondition<T>)) {
    return SignResult::short_of_digits;
  }
  product(Form::nn, basis.bottomRows(n), top, solution);
  p = solution.template cast<double>();
  return SignResult::found;
}

}  // namespace

bool guess_by_sign(In a, In g, In q, Matrix& p) {
  SignResult result = find_stable_subspace<float>(a, g, q, p);
  if (result == SignResult::short_of_digits) result = find_stable_subspace<double>(a, g, q, p);
  return result == SignResult::found;
}

}  // namespace sdrekit
