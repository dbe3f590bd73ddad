// A controller's options.
#pragma once

#include <optional>

#include "sdrekit/control/target.hpp"
#include "sdrekit/riccati/continuous.hpp"

namespace sdrekit {

enum class Method : std::uint8_t { newton_kleinman, offline_online, direct, matrix_free };

/// Programs may initialise these by position, so a new one goes last.
struct ControllerSettings {
  Method method = Method::newton_kleinman;
  double tolerance = 1e-8;
  bool corrected = false;  ///< u = −½R⁻¹Bᵀ∇V_S instead of −R⁻¹BᵀPx; its status is `uncertified`
  int max_iterations = 0;  ///< the cascade's budget per step; 0 for none
  ColdStart cold_start;    ///< empty for the core's own
  Vector lower, upper;     ///< input limits; empty for none
  std::optional<TargetSpec> target;
  bool holds_on_failure = false;    ///< where no solution is found, the last good gain serves
  double memory_limit = kInfinity;  ///< bytes, for the factors of a sparse solver
};

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

/// Throws std::invalid_argument for settings that do not fit the plant.
void check_settings(const Plant& plant, const ControllerSettings& settings);

}  // namespace sdrekit
