// Where a plant is evaluated, and which parts of that a matrix depends on.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// All of a point but its state.
struct Conditions {
  double time = 0.0;
  const Vector* parameters = nullptr;  ///< the plant's; null outside a plant
};

/// (x, t, parameters). It is a view, to be passed and not kept. A bare state converts to one.
struct Point {
  template <class State>
  Point(const Eigen::MatrixBase<State>& state, Conditions conditions = {})
      : x(state.derived()), conditions(conditions) {}
  Point(const Point&) = delete;
  Point& operator=(const Point&) = delete;
  ~Point() = default;

  const Eigen::Ref<const Vector> x;
  const Conditions conditions;
};

struct Dependence {
  bool state = false, time = false, parameters = false;

  [[nodiscard]] bool any() const { return state || time || parameters; }
  [[nodiscard]] Dependence with(Dependence other) const {
    return {state || other.state, time || other.time, parameters || other.parameters};
  }
};

inline constexpr Dependence kOfState{true, false, false};

}  // namespace sdrekit
