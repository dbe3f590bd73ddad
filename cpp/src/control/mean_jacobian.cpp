#include "sdrekit/control/mean_jacobian.hpp"

#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

struct Node {
  double position, weight;
  double odd_weight, even_weight;  // give the two highest Legendre coefficients of the integrand
};
using Rule = std::vector<Node>;

/// The Gauss–Legendre rule on [0, 1] of an even order, by Newton's method on the recurrence.
Rule gauss_legendre(int order) {
  const double pi = std::acos(-1.0);
  Rule rule;
  for (int k = 0; k < order; ++k) {
    double root = std::cos(pi * (k + 0.75) / (order + 0.5));
    double top = 0.0, odd = 0.0, even = 0.0, slope = 0.0;  // P_N, P_N−1, P_N−2 and P_N′
    for (int iteration = 0; iteration < 6; ++iteration) {
      top = root;
      odd = 1.0;
      for (int degree = 2; degree <= order; ++degree) {
        even = std::exchange(odd, top);
        top = ((2 * degree - 1) * root * odd - (degree - 1) * even) / degree;
      }
      slope = order * (root * top - odd) / (root * root - 1.0);
      root -= top / slope;
    }
    const double weight = 1.0 / ((1.0 - root * root) * slope * slope);
    rule.push_back({0.5 * (1.0 - root), weight, (2 * order - 1) * weight * odd,
                    (2 * order - 3) * weight * even});
  }
  return rule;
}

const std::array<Rule, 5>& quadrature_rules() {
  static const std::array<Rule, 5> rules{gauss_legendre(6), gauss_legendre(10), gauss_legendre(18),
                                         gauss_legendre(36), gauss_legendre(72)};
  return rules;
}

FunctionPtr numerical_jacobian(const FunctionPtr& drift) {
  const Index n = drift->rows();
  return std::make_shared<CallableMatrix>(drift->name(), n, n, [drift](VectorIn x, Out jacobian) {
    for (Index i = 0; i < x.size(); ++i) drift->derivative(x, i, jacobian.col(i));
  });
}

}  // namespace

MeanJacobian::MeanJacobian(FunctionPtr drift, FunctionPtr jacobian)
    : MatrixFunction("A(x)", drift->rows(), drift->rows()),
      drift_(std::move(drift)),
      jacobian_(jacobian ? std::move(jacobian) : numerical_jacobian(drift_)),
      sample_(rows(), rows()),
      even_tail_(rows(), rows()),
      odd_tail_(rows(), rows()),
      weighted_(rows(), rows()),
      point_(rows()),
      defect_(rows()) {}

std::size_t MeanJacobian::integrate(VectorIn x, Out mean) {
  // A rule of order N is exact to degree 2N − 1, so its error is about the square of this tail.
  constexpr double kResolvedTail = 3e-6;
  const auto& rules = quadrature_rules();
  for (std::size_t level = 0;; ++level) {
    mean.setZero();
    even_tail_.setZero();
    odd_tail_.setZero();
    for (const Node& node : rules[level]) {
      jacobian_->evaluate(point_ = node.position * x, sample_);
      mean += node.weight * sample_;
      even_tail_ += node.even_weight * sample_;
      odd_tail_ += node.odd_weight * sample_;
    }
    bool resolved = true;
    for (Index i = 0; i < rows() && resolved; ++i) {
      const double tail = even_tail_.row(i).norm() + odd_tail_.row(i).norm();
      resolved = tail <= kResolvedTail * mean.row(i).norm() + 1e-12 * frobenius(mean);
    }
    if (resolved || level + 1 == rules.size()) return level;
  }
}

void MeanJacobian::fill(VectorIn x, Out value) {
  const double length = frobenius(x);
  if (length == 0.0) {
    jacobian_->evaluate(x, value);
    return;
  }
  integrate(x, value);
  drift_->evaluate(x, defect_);
  for (Index i = 0; i < rows(); ++i) {
    const double defect = defect_[i] - value.row(i).dot(x);
    // Near the origin, round-off in f divided by ‖x‖ would swamp A.
    const double noise = 16.0 * kEpsilon * std::max(1.0, value.row(i).cwiseAbs().sum());
    if (length < 1e-3 && std::abs(defect) <= noise) continue;
    if (length < 1e-12) continue;
    value.row(i) += (defect / length) * (x / length).transpose();
  }
}

// ∂A/∂xᵢ = ∫₀¹ s·(∂Df/∂xᵢ)(s·x) ds
void MeanJacobian::derivative(VectorIn x, Index i, Out slope) {
  const Rule& rule = quadrature_rules()[integrate(x, slope)];
  slope.setZero();
  for (const Node& node : rule) {
    jacobian_->derivative(point_ = node.position * x, i, sample_);
    slope += (node.weight * node.position) * sample_;
  }
}

void MeanJacobian::add_gradient(VectorIn x, In w, VectorOut gradient) {
  for (const Node& node : quadrature_rules()[integrate(x, weighted_)]) {
    weighted_ = (node.weight * node.position) * w;
    jacobian_->add_gradient(point_ = node.position * x, weighted_, gradient);
  }
}

}  // namespace sdrekit
