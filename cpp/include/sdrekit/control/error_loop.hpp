// The frozen loop A − LC of an observer's error, in the form that its solver allows.
#pragma once

#include "sdrekit/solver/solver.hpp"

namespace sdrekit {

/// What an observer carries from call to call.
struct ObserverMemory {
  Vector estimate, residual;  ///< x̂, and y − Cx̂
  Matrix gain;                ///< Lᵀ
  Matrix p, loop;             ///< P and, in continuous time, (A − LC)ᵀ; empty unless they are dense
  Vector scales;              ///< of the states: about 1/√Pᵢᵢ
  double time = std::numeric_limits<double>::quiet_NaN();
  bool has_gain = false;
};

class ErrorLoop : Pinned {
 public:
  virtual ~ErrorLoop() = default;

  /// Takes the gain, and what goes with it, from the solver of the dual problem.
  virtual void keep(Solver& solver, ObserverMemory& memory) = 0;
  /// Prepares N = (I − step·(A − LC))⁻¹, at the estimate. False if it is singular.
  virtual bool factor(const ObserverMemory& memory, double step) = 0;
  /// y ← y + Nx.
  virtual void add_product(VectorIn x, VectorOut y) = 0;
};

/// Nothing allocates after construction.
std::unique_ptr<ErrorLoop> make_dense_error_loop(Index states);
/// For the `low_rank_dual` of this plant.
std::unique_ptr<ErrorLoop> make_sparse_error_loop(const Model& plant, const LqProblem& dual);

}  // namespace sdrekit
