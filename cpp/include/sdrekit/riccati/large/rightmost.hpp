// The rightmost poles of a large closed loop.
#pragma once

#include "sdrekit/riccati/large/scaled_plant.hpp"

namespace sdrekit {

struct Rightmost {
  enum class Verdict : std::uint8_t { stable, unstable, unknown };
  Verdict verdict = Verdict::unknown;
  double abscissa = 0.0;
  Matrix modes;  ///< spans the left eigenvectors of the rightmost pole, or of all unstable ones
  double margin = 0.0;  ///< how far a stable loop may move before it needs another check
};

/// For the loop T − gain·inputsᵀ. It is Rayleigh–Ritz on a rational Krylov space of a generic
/// vector and the `hint`. The loop counts as stable once that space gives its response to the
/// vector at every frequency, which fails unless the vector misses each unstable mode. That is
/// evidence, and no proof. No unstable pole is expected to be larger than `fastest`.
Rightmost find_rightmost(ScaledPlant& plant, In gain, In hint, double fastest);

}  // namespace sdrekit
