// A plant in the coordinates of its error from a target.
#pragma once

#include "sdrekit/control/equilibrium.hpp"

namespace sdrekit {

/// The plant in z = (x − x*, ξ) and v = u − u*, with ξ̇ = integrated·(x − x*), where `rest` holds x*
/// and u*. Its functions refer to `rest`. B, Q and R are taken at the true state.
///
/// Its A is exact, and equals the Jacobian at the target. It is `plant.about` if there is one, and
/// else the plant's own A(x), shifted.
Plant make_error_plant(const Plant& plant, const Equilibrium& rest, const Matrix& integrated,
                       const Matrix& integral_weight);

/// Whether the first `states` states of such a plant, without its integrators, have a mode at rest
/// that no input reaches. It allocates.
bool has_unreachable_rest(const Plant& regulated, Index states, const Point& at);

}  // namespace sdrekit
