// The policy for a plant whose B depends on its input.
#pragma once

#include "sdrekit/control/policy.hpp"
#include "sdrekit/lq/tracking.hpp"

namespace sdrekit {

/// v = clip(−K(z, v)z), within the limits of the model. `form` is the A of the solver's problem,
/// which keeps its value until it is refreshed. The solver must outlive the policy.
std::unique_ptr<Policy> fixed_point_policy(std::unique_ptr<Policy> inner, Solver& solver,
                                           const Model& model, PointPtr point, FunctionPtr form,
                                           double tolerance);

}  // namespace sdrekit
