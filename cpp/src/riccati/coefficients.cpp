#include "sdrekit/riccati/coefficients.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/riccati/state_sizes.hpp"

namespace sdrekit {
namespace {

std::uint64_t new_version() {
  static std::atomic<std::uint64_t> last{0};
  return last.fetch_add(1, std::memory_order_relaxed) + 1;
}

Outcome classify_bad_r(In r) {
  return {is_semidefinite(r, 8.0 * round_off(r.rows())) ? Status::singular_r
                                                        : Status::indefinite_r};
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

Coefficients::Coefficients(Index states, Index inputs)
    : a_(states, states),
      f_(states, inputs),
      q_(states, states),
      root_inverse_r_(inputs, inputs),
      r_work_(inputs, inputs),
      q_diagonal_(states),
      q_work_(states),
      q_sums_(states) {}

void Coefficients::set_q(In q) {
  symmetrise(q_.overwrite() = q);
  q_.compress();
  q_version_ = new_version();
  q_norm_ = q_.norm();
  q_.copy_diagonal(q_diagonal_);
  q_dominance_ = 0.0;
  if (!(q_diagonal_.minCoeff() > 0.0)) return;
  q_work_ = q_diagonal_.cwiseSqrt().cwiseInverse();
  q_.add_magnitudes(q_work_, q_sums_.setZero());
  q_dominance_ = 2.0 - q_sums_.cwiseProduct(q_work_).maxCoeff();
}

Outcome Coefficients::set_r(In r) {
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

void Coefficients::set_b(In b) {
  root_inverse_r_.multiply_left(b, f_.overwrite());
  finish_f();
}

void Coefficients::set_f(In f) {
  root_inverse_r_.overwrite().setIdentity();
  f_.overwrite() = f;
  finish_f();
}

void Coefficients::finish_f() {
  f_.compress();
  f_version_ = new_version();
}

BalancedEquation::BalancedEquation(const Coefficients& coefficients, Start start)
    : a(coefficients.a().to_dense()),
      f(coefficients.f().to_dense()),
      g(a.rows(), a.rows()),
      q(coefficients.q().to_dense()),
      scale(a.rows()) {
  Vector first = Vector::Ones(a.rows());
  if (start == Start::weights) {
    round_to_scale(first = sizes_from_weights(a, f, q));
    first = first.cwiseInverse();
    scale_similar(a, first);
    scale_both_sides(q, first);
    f.array().colwise() /= first.array();
  }
  product(Form::nt, f, f, g, 1.0, 0.0, Part::lower);
  mirror_lower(g);
  balance_hamiltonian(a, g, q, scale);
  f.array().colwise() /= scale.array();
  scale.array() *= first.array();
}

}  // namespace sdrekit
