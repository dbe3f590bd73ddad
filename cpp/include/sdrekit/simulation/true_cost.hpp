// The running cost at a state that the controller has not seen.
#pragma once

#include "sdrekit/control/regulator.hpp"

namespace sdrekit {

class TrueCost {
 public:
  /// The controller must outlive this.
  explicit TrueCost(Regulator& controller);

  /// With the controller's last input, and its target moved to this time.
  double at(VectorIn x, double time);
  /// eᵀQe, with the Q of the last call.
  [[nodiscard]] double of_error(VectorIn error) const;

 private:
  Regulator& controller_;
  bool is_sparse_;
  Operand q_, r_;
  Sparse sparse_q_, sparse_r_;
  Vector error_, deviation_;
  bool has_weights_ = false;
};

}  // namespace sdrekit
