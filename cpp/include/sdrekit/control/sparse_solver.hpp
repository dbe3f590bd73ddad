// The solvers for large sparse plants, which never hold P.
#pragma once

#include "sdrekit/control/solver.hpp"

namespace sdrekit {

/// For banded plants. Its `control` is for the state of the last solve alone.
std::unique_ptr<Solver> make_matrix_free_solver(const Plant& plant,
                                                const ControllerSettings& settings);
/// For plants with few inputs, whose `outputs` give Q.
std::unique_ptr<Solver> make_low_rank_solver(const Plant& plant,
                                             const ControllerSettings& settings);

}  // namespace sdrekit
