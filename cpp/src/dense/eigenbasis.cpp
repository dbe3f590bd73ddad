#include "sdrekit/dense/eigenbasis.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/triangular.hpp"

namespace sdrekit {
namespace {

// Round-off in single precision grows with the square of an eigenvalue's condition number.
constexpr double kMaxEigenvalueCondition = 500.0;
// Eigenvalues closer than this, relative to ‖T‖, count as repeated.
constexpr double kRepeated = 1e-11;
// A slower one than this is lost in single precision.
constexpr double kSlowestPole = 1e-9;

/// Rounds to single precision. Tiny values become zero, since subnormal products are slow.
float to_float(double value) {
  constexpr float kAbsorber = 1e-6F;
  return (static_cast<float>(value) + kAbsorber) - kAbsorber;
}

}  // namespace

Eigenbasis::Eigenbasis(Index n)
    : inverter_(n),
      right_t_(n, n),
      left_t_(n, n),
      first_(n, n),
      second_(n, n),
      weights_(4, n * (n + 1) / 2),
      partner_(n),
      coupling_(n),
      scale_(n),
      inverse_scale_(n) {}

bool Eigenbasis::build(const LyapunovSolver& factored, Out left, Out right) {
  const Matrix& t = factored.schur().t();
  norm_ = factored.norm();
  if (factored.schur().abscissa() > -kSlowestPole * norm_) return false;
  scale_ = factored.scale();
  inverse_scale_ = scale_.cwiseInverse();

  find_left_vectors(t, norm_, right);
  product(Form::nn, factored.schur().u(), right, left);
  right = left;
  if (!inverter_.invert(right)) return false;
  // The left vectors have unit length, so a right vector's length is a condition number.
  for (Index i = 0; i < t.rows(); ++i) {
    if (!(right.row(i).norm() <= kMaxEigenvalueCondition)) return false;
  }
  const auto round = [](double value) { return to_float(value); };
  left_t_ = left.unaryExpr(round);
  right_t_ = right.unaryExpr(round);
  tabulate_inverse(t, norm_);
  return true;
}

/// L with TᵀL = LΛᵀ, scaled so that each 2×2 block of Λ is [a, β; −β, a].
void Eigenbasis::find_left_vectors(In t, double norm, Out vectors) {
  const Index n = t.rows();
  vectors.setIdentity();
  for (Index k = 0; k < n; k += block_order(t, k)) {
    const Index order = block_order(t, k), rest = n - k - order;
    Eigen::Matrix2d block;
    auto shift = block.topLeftCorner(order, order);
    shift = -t.block(k, k, order, order).transpose();
    auto tail = vectors.block(k + order, k, rest, order);
    tail = -t.block(k, k + order, order, rest).transpose();
    substitute_sylvester(t.bottomRightCorner(rest, rest), shift, tail, kRepeated * norm);

    partner_[k] = k + order - 1;
    partner_[k + order - 1] = k;
    coupling_.segment(k, order).setZero();
    if (order == 2) {
      const double upper = std::abs(t(k, k + 1)), lower = std::abs(t(k + 1, k));
      if (std::max(upper, lower) > kRepeated * norm) {
        vectors.col(k + 1) *= std::sqrt(upper / lower);
        coupling_[k + 1] = std::copysign(std::sqrt(upper) * std::sqrt(lower), t(k, k + 1));
        coupling_[k] = -coupling_[k + 1];
      }
    }
    vectors.middleCols(k, order) /= frobenius(vectors.middleCols(k, order));
  }
}

/// Entry (i, j) of the solution of ΛᵀY + YΛ = −F mixes F at (i, j), (i', j), (i, j') and (i', j'),
/// where i' is the other index of i's block. The weights come from 1/(λᵢ + λⱼ) and 1/(λᵢ + λ̄ⱼ).
void Eigenbasis::tabulate_inverse(In t, double norm) {
  const double unit = 1.0 / norm;
  Index entry = 0;
  for (Index j = 0; j < t.rows(); ++j) {
    for (Index i = j; i < t.rows(); ++i) {
      const double real = (t(i, i) + t(j, j)) * unit;
      const double sum = (coupling_[i] + coupling_[j]) * unit;
      const double difference = (coupling_[i] - coupling_[j]) * unit;
      const double u = 0.5 / (real * real + sum * sum);
      const double v = 0.5 / (real * real + difference * difference);
      weights_.col(entry++) = Eigen::Vector4d(-real * (u + v), sum * u + difference * v,
                                              sum * u - difference * v, real * (u - v))
                                  .cast<float>();
    }
  }
}

void Eigenbasis::add_solution(In w, In base, Out sum) {
  const Index n = w.rows();
  double norm = std::numeric_limits<double>::min();
  for (Index j = 0; j < n; ++j) {
    const auto column = w.col(j).tail(n - j).cwiseProduct(scale_.tail(n - j));
    norm = std::max(norm, scale_[j] * column.cwiseAbs().maxCoeff());
  }
  for (Index j = 0; j < n; ++j) {
    const double factor = scale_[j] / norm;
    for (Index i = j; i < n; ++i) first_(i, j) = to_float(w(i, j) * scale_[i] * factor);
  }
  mirror_lower(first_);
  // F = VᵀWV
  product(Form::nn, right_t_, first_, second_);
  product(Form::nt, second_, right_t_, first_, 1.0F, 0.0F, Part::lower);
  mirror_lower(first_);

  const float* weight = weights_.data();
  for (Index j = 0; j < n; ++j) {
    const float* own = &first_(0, j);
    const float* other = &first_(0, partner_[j]);
    for (Index i = j; i < n; ++i, weight += 4) {
      const Index partner = partner_[i];
      second_(i, j) = weight[0] * own[i] + weight[1] * own[partner] + weight[2] * other[i] +
                      weight[3] * other[partner];
    }
  }
  mirror_lower(second_);
  // X = V⁻ᵀYV⁻¹
  product(Form::nn, left_t_, second_, first_);
  product(Form::nt, first_, left_t_, second_, 1.0F, 0.0F, Part::lower);
  for (Index j = 0; j < n; ++j) {
    const double factor = inverse_scale_[j] * norm / norm_;
    for (Index i = j; i < n; ++i) {
      sum(i, j) = base(i, j) + factor * inverse_scale_[i] * static_cast<double>(second_(i, j));
    }
  }
  mirror_lower(sum);
}

}  // namespace sdrekit
