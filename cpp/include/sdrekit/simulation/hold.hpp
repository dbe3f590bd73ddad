// Whether an input that is held over a step still stabilises the frozen loop.
#pragma once

#include <optional>

#include "sdrekit/control/regulator.hpp"

namespace sdrekit {

struct CoarseStep {
  double time;         ///< where the held loop was found unstable
  double growth;       ///< its spectral radius
  double stable_step;  ///< the longest of step/2, step/4, … that is stable, as are those below it
};

/// The held loop is x⁺ = x + Ψ(A − BK)x, with Ψ = ∫₀ʰ exp(As) ds. A step that is short beside the
/// loop's rates is passed at a cost of O(n²).
class HoldCheck {
 public:
  /// For the controller's last result. It does nothing after a finding, without a P, or in discrete
  /// time.
  void check(Regulator& controller, double time, double step);

  [[nodiscard]] const std::optional<CoarseStep>& finding() const { return finding_; }

 private:
  std::optional<CoarseStep> finding_;
  double first_cost_ = -1.0;
  double passed_bandwidth_ = 0.0;  // of the last loop that passed the full test
};

}  // namespace sdrekit
