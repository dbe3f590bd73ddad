// States whose error wraps to (−π, π].
#pragma once

#include <optional>

#include "sdrekit/lq/tracking.hpp"

namespace sdrekit {

class Angles {
 public:
  Angles(const Model& plant, std::vector<Index> states);

  void wrap(VectorOut difference) const;
  /// The same for error = x − x*. The first wrap of each angle warns if the plant has another
  /// period.
  void wrap_and_check(VectorIn x, double time, const OperatingPoint& target, VectorOut error);

 private:
  void check_period(VectorIn x, double time, VectorIn input, Index angle, double wrapped);

  std::vector<Index> states_;
  std::vector<bool> is_checked_;
  std::optional<Dynamics> dynamics_;
  Vector state_, input_;
  Matrix rates_;
};

}  // namespace sdrekit
