// sign H = (2/π)∫₀^∞ Re (H − iω)⁻¹ dω, as a sum over a few ω.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

struct SignRule {
  Vector nodes, weights;
};

/// The step of a rule at the two ends of its range. In between it changes as a cosine.
struct Spacing {
  double slow, fast;
};

/// The midpoint rule in t, for ω = low·sc(t, k) with k′ = low/high. For an eigenvalue whose size is
/// in [low, high], at an angle θ to the imaginary axis, it errs by about 4·exp(−2πθ/step), with the
/// step at that size. The number of nodes is rounded up to a multiple.
SignRule make_sign_rule(double low, double high, Spacing spacing, Index multiple);

}  // namespace sdrekit
