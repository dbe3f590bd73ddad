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

/// Each thread draws from a block of its own, so that cores do not fight over the counter.
std::uint64_t new_version() {
  constexpr std::uint64_t kBlock = 65536;
  static std::atomic<std::uint64_t> taken{0};
  thread_local std::uint64_t last = 0;
  if (last % kBlock == 0) last = taken.fetch_add(kBlock, std::memory_order_relaxed);
  return ++last;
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

Coefficients::Coefficients(Index states, Index inputs, Index opponents)
    : a_(states, states),
      f_(states, inputs + opponents),
      q_(states, states),
      root_inverse_r_(inputs, inputs),
      root_(inputs),
      positive_(inputs),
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
  const Outcome outcome = set_signed_r(r);
  if (outcome.has_result() && positive_ == controls()) return outcome;
  return {is_semidefinite(r, 8.0 * round_off(r.rows())) ? Status::singular_r
                                                        : Status::indefinite_r};
}

Outcome Coefficients::set_signed_r(In r, const Vector* sizes) {
  if (!root_.factor(r, root_inverse_r_.overwrite(), sizes)) return {Status::singular_r};
  positive_ = root_.positive();
  root_inverse_r_.compress();
  return {};
}

void Coefficients::set_b(In b) {
  Matrix& f = f_.overwrite();
  root_inverse_r_.multiply_left(b.leftCols(controls()), f.leftCols(controls()));
  f.rightCols(inputs() - controls()) = b.rightCols(inputs() - controls());
  finish_f();
}

void Coefficients::set_f(In f) {
  root_inverse_r_.overwrite().setIdentity();
  positive_ = controls();
  f_.overwrite() = f;
  finish_f();
}

void Coefficients::finish_f() {
  f_.compress();
  f_version_ = new_version();
}

BalancedEquation::BalancedEquation(const Coefficients& coefficients, Start start)
    : BalancedEquation(coefficients.a().to_dense(), coefficients.f().to_dense(),
                       coefficients.positive(), coefficients.q().to_dense(), start,
                       Time::continuous) {}

bool BalancedEquation::is_semidefinite() const {
  return positive == f.cols() && sdrekit::is_semidefinite(q, kWeightNoise);
}

BalancedEquation::BalancedEquation(Matrix given_a, Matrix given_f, Index positive, Matrix given_q,
                                   Start start, Time time)
    : a(std::move(given_a)),
      f(std::move(given_f)),
      g(a.rows(), a.rows()),
      q(std::move(given_q)),
      scale(a.rows()),
      positive(positive),
      time(time) {
  Vector first = Vector::Ones(a.rows());
  if (start == Start::weights) {
    round_to_scale(first = sizes_from_weights(a, f, q));
    first = first.cwiseInverse();
    scale_similar(a, first);
    scale_both_sides(q, first);
    f.array().colwise() /= first.array();
  }
  signed_square(f, positive, g, 1.0, Part::lower);
  mirror_lower(g);
  balance_hamiltonian(a, g, q, scale);
  f.array().colwise() /= scale.array();
  scale.array() *= first.array();
}

}  // namespace sdrekit
