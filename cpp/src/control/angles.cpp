#include "sdrekit/control/angles.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/plant/differences.hpp"

namespace sdrekit {

Angles::Angles(const Model& plant, std::vector<Index> states)
    : states_(std::move(states)), is_checked_(states_.size()) {
  for (const Index i : states_)
    require(i >= 0 && i < plant.states(), "angles must be indices of states");
  if (states_.empty()) return;
  dynamics_.emplace(plant);
  state_.resize(plant.states());
  input_.resize(plant.inputs());
  rates_.resize(plant.states(), 3);
}

void Angles::wrap(VectorOut difference) const {
  for (const Index i : states_) difference[i] = wrapped_angle(difference[i]);
}

void Angles::wrap_and_check(VectorIn x, double time, const OperatingPoint& target,
                            VectorOut error) {
  for (std::size_t k = 0; k < states_.size(); ++k) {
    const Index i = states_[k];
    const double before = std::exchange(error[i], wrapped_angle(error[i]));
    if (error[i] == before || is_checked_[k]) continue;
    check_period(x, time, target.input, i, target.state[i] + error[i]);
    is_checked_[k] = true;
  }
}

/// The gain is that of the wrapped state, which is right only if a whole turn changes nothing.
void Angles::check_period(VectorIn x, double time, VectorIn input, Index angle, double wrapped) {
  if (!dynamics_) return;
  input_ = input.cwiseAbs().array() + 1.0;
  state_ = x;
  const bool has_rates = try_probe(Probe::far, [&] {
    dynamics_->rate(state_, time, input_, rates_.col(0));
    state_[angle] = wrapped;
    dynamics_->rate(state_, time, input_, rates_.col(1));
    state_[angle] += 0.5;  // for a scale, where the rates vanish
    dynamics_->rate(state_, time, input_, rates_.col(2));
  });
  if (!has_rates) return;
  // A map may wrap the angle itself.
  if (dynamics_->model().is_map())
    rates_(angle, 0) = rates_(angle, 1) + wrapped_angle(rates_(angle, 0) - rates_(angle, 1));
  const auto change = (rates_.col(0) - rates_.col(1)).array().abs();
  if (!(change > 1e-6 * rates_.array().abs().rowwise().maxCoeff()).any()) return;
  warn("angles includes " + name_state(dynamics_->model().conditions(time), angle) +
       ", but the plant's rates change when it turns by 2π, so the control is that of "
       "another state. Leave it out of angles, or give it in radians");
}

}  // namespace sdrekit
