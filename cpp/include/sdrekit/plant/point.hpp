// Where a plant is evaluated, and which parts of that a matrix depends on.
#pragma once

#include <string>
#include <vector>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// What a semilinear form knows of the A(x) that it has just found.
struct FormReport {
  bool is_unresolved = false;  ///< it did not reach its tolerance
  bool may_cancel = true;      ///< some entry may have lost its digits
};

/// All of a point but its state.
struct Conditions {
  double time = 0.0;
  const Vector* parameters = nullptr;                     ///< the plant's; null outside a plant
  const std::vector<std::string>* state_names = nullptr;  ///< for messages; may be empty
  /// The state that a semilinear form is taken about, and from which its x counts. Null for 0.
  const Vector* base = nullptr;
  const Vector* held_input = nullptr;  ///< the u in f(x) + B(x)u; null for 0
  double stretch = 1.0;      ///< multiplies a sample time, to show the effect of its last digits
  bool is_thorough = false;  ///< a form is to take its finest quadrature rule
  FormReport* report = nullptr;  ///< a form fills it in, unless it is null
  /// u less the held input, where B depends on u. Null for 0.
  const Vector* input_change = nullptr;
};

/// (x, t, parameters). It is a view, to be passed and not kept. A bare state converts to one.
struct Point : Pinned {
  template <class State>
  Point(const Eigen::MatrixBase<State>& state, Conditions conditions = {})
      : x(state.derived()), conditions(conditions) {}

  const Eigen::Ref<const Vector> x;
  const Conditions conditions;
};

/// point ← base + s·x.
inline void place_on_segment(const Point& segment, double s, VectorOut point) {
  point = s * segment.x;
  point.array() += 0.0;  // the origin is not −0, which copysign and arctan2 would tell from 0
  if (segment.conditions.base != nullptr) point += *segment.conditions.base;
}

/// Tells when the parameters of a point are not those of the last.
class ParameterWatch {
 public:
  bool sees_change(const Conditions& conditions) {
    const Vector* now = conditions.parameters;
    if (now == nullptr || (now->size() == last_.size() && *now == last_)) return false;
    last_ = *now;
    return true;
  }

 private:
  Vector last_;
};

/// The 1-vector (t), at which the functions of time are evaluated. `conditions` must outlive it.
inline Point instant(const Conditions& conditions) {
  return {Eigen::Map<const Vector>(&conditions.time, 1), {conditions.time, conditions.parameters}};
}

struct Dependence {
  bool state = false, time = false, parameters = false;

  [[nodiscard]] bool any() const { return state || time || parameters; }
  /// Whether it changes while the parameters stand still.
  [[nodiscard]] bool moves() const { return state || time; }
  [[nodiscard]] Dependence with(Dependence other) const {
    return {state || other.state, time || other.time, parameters || other.parameters};
  }
};

inline constexpr Dependence kOfState{true, false, false};

}  // namespace sdrekit
