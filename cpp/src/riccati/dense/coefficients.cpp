#include "sdrekit/riccati/dense/coefficients.hpp"

#include <atomic>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"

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

Coefficients::Coefficients(Index states, Index inputs, Index disturbances)
    : a_(states, states),
      f_(states, inputs + disturbances),
      q_(states, states),
      root_inverse_r_(inputs, inputs),
      root_(inputs),
      positive_(inputs),
      disturbance_scales_(disturbances),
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

Result Coefficients::set_r(In whole) {
  disturbance_scales_ = scales_of(whole).tail(disturbance_scales_.size());
  const auto r = whole.topLeftCorner(controls(), controls());
  const Result result = set_signed_r(r);
  if (!result.failed() && positive_ == controls()) return result;
  return {is_semidefinite(r, 8.0 * round_off(r.rows())) ? Failure::singular_r
                                                        : Failure::indefinite_r};
}

Result Coefficients::set_signed_r(In r, const Vector* scales) {
  if (!root_.factor(r, root_inverse_r_.overwrite(), scales)) return {Failure::singular_r};
  positive_ = root_.positive();
  root_inverse_r_.compress();
  return {};
}

void Coefficients::set_b(In b) {
  Matrix& f = f_.overwrite();
  root_inverse_r_.multiply_left(b.leftCols(controls()), f.leftCols(controls()));
  for (Index j = controls(); j < inputs(); ++j) {
    f.col(j) = b.col(j) / disturbance_scales_[j - controls()];
  }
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
    round_to_scale(first = scales_from_weights(a, f, q));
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
