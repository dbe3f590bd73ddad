// The solver for large banded plants, which finds Px and never P.
#pragma once

#include "sdrekit/control/solver.hpp"

namespace sdrekit {

/// Its `control` is for the state of the last solve alone, so it serves no integral action.
std::unique_ptr<Solver> make_matrix_free_solver(const Plant& plant,
                                                const ControllerSettings& settings);

}  // namespace sdrekit
