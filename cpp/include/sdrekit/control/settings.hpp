// A controller's options.
#pragma once

#include <optional>

#include "sdrekit/control/target.hpp"
#include "sdrekit/riccati/continuous.hpp"

namespace sdrekit {

enum class Method : std::uint8_t { newton_kleinman, offline_online, direct, matrix_free, low_rank };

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
  /// The target of a sparse solver, and the input that holds it. The plant's `about`, if it has
  /// one, is then its form about that target, as a function of the true state.
  Vector fixed_state{}, fixed_input{};
  int threads = 1;                  ///< of the matrix-free solver
  double residual_tolerance = 0.0;  ///< of the low-rank solver, over ‖Q‖; 0 to follow `tolerance`
};

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

/// Throws std::invalid_argument for settings that do not fit the plant.
void check_settings(const Plant& plant, const ControllerSettings& settings);

}  // namespace sdrekit
