// The rightmost poles of a large closed loop.
#pragma once

#include "sdrekit/riccati/scaled_plant.hpp"

namespace sdrekit {

struct Rightmost {
  enum class Verdict : std::uint8_t { stable, unstable, unknown };
  Verdict verdict = Verdict::unknown;
  double abscissa = 0.0;
  Matrix modes;  ///< spans the left eigenvectors of the rightmost pole, or of all unstable ones
};

/// For the loop T − gain·inputsᵀ. It is Rayleigh–Ritz on a rational Krylov space of a generic
/// vector and the `hint`, which grows until the rightmost value has settled. That is evidence, and
/// no proof. No unstable pole is expected to grow faster than `fastest`.
Rightmost find_rightmost(ScaledPlant& plant, In gain, In hint, double fastest);

}  // namespace sdrekit
