// The time and the parameters, on their way between Python and the core.
#pragma once

#include "common.hpp"
#include "sdrekit/plant/point.hpp"

namespace sdrekit::bindings {

/// Owns what `Conditions` points to.
struct GivenConditions {
  double time;
  Vector parameters;
  std::vector<std::string> state_names;

  [[nodiscard]] Conditions view() const { return {time, &parameters, &state_names}; }
};

inline Array parameters_of(const Point& at) {
  const Vector* parameters = at.conditions.parameters;
  return parameters == nullptr ? Array(0) : copy_of(*parameters);
}

}  // namespace sdrekit::bindings
