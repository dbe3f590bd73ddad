#include "sdrekit/control/limits.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {

Limits::Limits(Vector lower, Vector upper, Index inputs)
    : lower_(std::move(lower)),
      upper_(std::move(upper)),
      demand_(Vector::Zero(inputs)),
      excess_(demand_) {
  require(lower_.size() == upper_.size() && (!exist() || lower_.size() == inputs) &&
              (lower_.array() <= upper_.array()).all(),
          "limits need one lower and one upper bound per input, in that order");
}

Vector Limits::nearest_to_zero() const {
  if (!exist()) return Vector::Zero(demand_.size());
  return lower_.cwiseMax(0.0).cwiseMin(upper_);
}

AntiWindup::AntiWindup(Index states, Index inputs, Index integrators)
    : least_norm_(integrators),
      integral_gain_(inputs, integrators),
      unit_(states + integrators),
      weighed_excess_(inputs),
      projected_(integrators) {}

/// Inputs are weighed by R, outputs by the integral's weight, and states by their scales.
bool AntiWindup::add_rate(Policy& policy, const TargetSpec& target, VectorIn state_scales,
                          VectorIn input_scales, VectorIn excess, double step_length,
                          VectorOut rate) {
  const Matrix& output = target.integrated;
  const Index n = output.cols();
  const auto weighed_response = [&](Index k) {
    policy.apply_gain(unit_, integral_gain_.col(k));
    integral_gain_.col(k).array() *= input_scales.array();
    return integral_gain_.col(k).squaredNorm() / target.integral_weight(k, k);
  };
  double proportional = 0.0, integral = 0.0;  // ‖K_x C⁺‖², as if the rows of C were orthogonal
  for (Index k = 0; k < rate.size(); ++k) {
    unit_.setZero();
    for (Index i = 0; i < n; ++i) {
      if (output(k, i) != 0.0) unit_[i] = output(k, i) / (state_scales[i] * state_scales[i]);
    }
    unit_ /= output.row(k).dot(unit_.head(n));
    proportional += weighed_response(k);
    unit_.setUnit(n + k);
    integral += weighed_response(k);  // leaves −K_ξ
  }
  if (std::isnan(proportional + integral)) return false;
  // Unwinding faster than the samples come would overshoot.
  const double time_constant = std::max(std::sqrt(proportional / integral), step_length);
  if (!(time_constant > 0.0)) return true;
  least_norm_.solve(integral_gain_, weighed_excess_ = excess.cwiseProduct(input_scales),
                    projected_);
  rate -= projected_ / time_constant;
  return true;
}

}  // namespace sdrekit
