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
  require(!settings.target || settings.method != Method::matrix_free,
          "method 'matrix-free' regulates to the origin only");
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
