// The structure-preserving doubling algorithm of Chu, Fan and Lin.
#pragma once

#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/inverse.hpp"

namespace sdrekit {

/// Solves P = EᵀP(I + dual·P)⁻¹E + H. Nothing allocates after construction.
struct Doubling {
  explicit Doubling(Index n);

  /// `p` goes from H to P. False on a breakdown, or without convergence.
  bool run(Matrix& p);

  Matrix e, dual;                 ///< the caller fills these, and `run` spoils them
  Matrix inverse, first, second;  ///< workspace
  Inverter inverter;
};

}  // namespace sdrekit
