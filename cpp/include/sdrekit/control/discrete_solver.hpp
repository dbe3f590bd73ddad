// The solver of maps and of sampled plants.
#pragma once

#include "sdrekit/control/solver.hpp"

namespace sdrekit {

/// The cascade, or cold solves for `Method::direct`. Those are always the core's own.
std::unique_ptr<Solver> make_discrete_solver(const Plant& plant,
                                             const ControllerSettings& settings);

}  // namespace sdrekit
