#include "sdrekit/dense/sampling.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// The short step times the plant's rate is at most this.
constexpr double kShortStep = 0.25;
constexpr int kMaxSeriesTerms = 30;
constexpr int kMaxSampleHalvings = 200;
constexpr int kRatePower = 8;

}  // namespace

Sampling::Sampling(Index states, Index inputs)
    : power_(states), next_power_(states), roots_(states + inputs) {
  const Index order = states + inputs;
  for (Matrix* matrix : {&plant_, &increment_, &term_, &next_term_}) matrix->resize(states, order);
  for (Matrix* matrix : {&weight_, &square_, &next_square_}) matrix->resize(order, order);
}

bool Sampling::compute(In a, In b, In q, In r, double step) {
  const Index n = a.rows(), m = b.cols();
  const int halvings = count_halvings(a, step);
  if (halvings > kMaxSampleHalvings) return false;
  const double short_step = std::ldexp(step, -halvings);
  plant_.leftCols(n) = a;
  plant_.rightCols(m) = b;
  square_.setZero().topLeftCorner(n, n) = short_step * q;
  square_.bottomRightCorner(m, m) = short_step * r;
  sum_increment(a, short_step);
  sum_weight(short_step);
  for (int k = 0; k < halvings; ++k) double_step();
  mirror_lower(weight_);
  return all_finite(increment_) && all_finite(weight_);
}

/// The rate is ‖|A|ᵏ‖^(1/k). It bounds the norm of A in the best units, and the given units weigh
/// only by their kth root.
int Sampling::count_halvings(In a, double step) {
  power_.setOnes();
  double exponent = 0.0;
  for (int k = 0; k < kRatePower; ++k) {
    next_power_.setZero();
    for (Index j = 0; j < a.cols(); ++j) next_power_ += power_[j] * a.col(j).cwiseAbs();
    const double largest = next_power_.maxCoeff();
    if (largest == 0.0) return 0;
    power_ = next_power_ / largest;
    exponent += std::log2(largest) / kRatePower;
  }
  exponent = std::ceil(exponent + std::log2(step / kShortStep));
  return exponent <= kMaxSampleHalvings ? static_cast<int>(std::max(exponent, 0.0))
                                        : kMaxSampleHalvings + 1;
}

/// Σ τᵏAᵏ⁻¹[A, B]/k!, until every entry has converged.
void Sampling::sum_increment(In a, double step) {
  increment_ = term_ = step * plant_;
  for (int k = 2; k <= kMaxSeriesTerms; ++k) {
    product(Form::nn, a, term_, next_term_, step / k);
    term_.swap(next_term_);
    increment_ += term_;
    if ((term_.array().abs() <= kEpsilon * increment_.array().abs()).all()) return;
  }
}

/// Each term is τ(TM + MᵀT)/k of the last one T. The first is in `square_`.
void Sampling::sum_weight(double step) {
  weight_ = square_;
  for (int k = 2; k <= kMaxSeriesTerms; ++k) {
    product(Form::nn, square_.leftCols(plant_.rows()), plant_, next_square_, step / k);
    square_ = next_square_ + next_square_.transpose();
    weight_ += square_;
    roots_ = (kEpsilon * weight_.diagonal().cwiseAbs()).cwiseSqrt();
    bool is_negligible = true;
    for (Index j = 0; is_negligible && j < roots_.size(); ++j) {
      is_negligible = (square_.col(j).array().abs() <= roots_[j] * roots_.array()).all();
    }
    if (is_negligible) return;
  }
}

/// With Φ = I + E: W ← W + ΦᵀWΦ and E ← 2E + E².
void Sampling::double_step() {
  const Index n = plant_.rows();
  product(Form::nn, weight_.leftCols(n), increment_, square_ = weight_, 1.0, 1.0);
  weight_ += square_;
  product(Form::tn, increment_, square_.topRows(n), weight_, 1.0, 1.0, Part::lower);
  mirror_lower(weight_);
  product(Form::nn, increment_.leftCols(n), increment_, term_ = increment_, 1.0, 2.0);
  increment_.swap(term_);
}

}  // namespace sdrekit
