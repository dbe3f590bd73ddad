#include "sdrekit/control/settings.hpp"

namespace sdrekit {

void check_settings(const Plant& plant, const ControllerSettings& settings) {
  require(settings.tolerance > 0.0 && settings.tolerance < 1.0, "tol must lie between 0 and 1");
  require(settings.lower.size() == settings.upper.size() &&
              (settings.lower.size() == 0 || settings.lower.size() == plant.inputs()) &&
              (settings.lower.array() <= settings.upper.array()).all(),
          "limits need one lower and one upper bound per input, in that order");
  require(settings.max_iterations == 0 ||
              (settings.max_iterations > 0 && settings.method == Method::newton_kleinman),
          "max_iterations must be positive, and applies to method 'newton-kleinman' only");
  const bool is_sparse =
      settings.method == Method::matrix_free || settings.method == Method::low_rank;
  require(!settings.target || !is_sparse, "a sparse method takes only a fixed target");
  require(settings.fixed_state.size() == 0 ||
              (is_sparse && settings.fixed_state.size() == plant.states() &&
               settings.fixed_input.size() == plant.inputs()),
          "a fixed target is a state and an input, for a sparse method");
  require(!plant.mass || is_sparse, "a dense method takes its mass matrix as part of A and B");
  const bool is_exact =
      !is_sparse && settings.method != Method::offline_online && !settings.corrected;
  require(!plant.is_discrete() || (is_exact && !plant.h),
          "discrete time takes method 'newton-kleinman' or 'direct', with neither the corrected "
          "feedback nor attenuation");
  require(!plant.h || (is_exact && settings.max_iterations == 0 && plant.gamma > 0.0),
          "attenuation takes a positive gamma and method 'newton-kleinman' or 'direct', with "
          "neither the corrected feedback nor max_iterations");
  if (settings.method != Method::offline_online) return;
  for (const FunctionPtr& function : {plant.b, plant.q, plant.r}) {
    if (!function->dependence().moves()) continue;
    throw std::invalid_argument("method 'offline-online' needs constant B, Q and R, but " +
                                function->name() +
                                " depends on the state or the time; use 'newton-kleinman'");
  }
  require(!settings.corrected,
          "feedback 'corrected' needs the exact P(x), which method 'offline-online' does not "
          "compute; use 'newton-kleinman'");
}

}  // namespace sdrekit
