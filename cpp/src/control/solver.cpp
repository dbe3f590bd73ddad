#include "sdrekit/control/solver.hpp"

#include "sdrekit/control/dense_solver.hpp"
#include "sdrekit/control/discrete_solver.hpp"
#include "sdrekit/control/sparse_solver.hpp"

namespace sdrekit {

std::unique_ptr<Solver> make_solver(const Plant& plant, const ControllerSettings& settings) {
  if (plant.is_discrete()) return make_discrete_solver(plant, settings);
  switch (settings.method) {
    case Method::newton_kleinman: return make_cascade_solver(plant, settings);
    case Method::offline_online: return make_offline_online_solver(plant, settings);
    case Method::direct: return make_direct_solver(plant, settings);
    case Method::matrix_free: return make_matrix_free_solver(plant, settings);
    case Method::low_rank: return make_low_rank_solver(plant, settings);
  }
  throw std::invalid_argument("method is none of the known ones");
}

}  // namespace sdrekit
