// The projector ½(I + sign H) of a sparse Hamiltonian, in coordinates that have no units.
#pragma once

#include "sdrekit/riccati/large/sparse_equation.hpp"
#include "sdrekit/sparse/resolvents.hpp"
#include "sdrekit/types.hpp"

namespace sdrekit {

/// sign H = (2/π)∫₀^∞ Re (H − iω)⁻¹ dω, as a sum over a few ω.
struct SignRule {
  Vector nodes, weights;
};

/// The step of a rule at the two ends of its range. In between it changes as a cosine.
struct Spacing {
  double slow, fast;
};

/// Its vectors are (p∘x, λ/p), with λ = EᵀPEx and scales pᵢ that change with the units as √Pᵢᵢ
/// does.
class SignFunction {
 public:
  /// The equation must outlive this.
  SignFunction(const SparseEquation& equation, Index states, double memory_limit, int threads);

  /// Finds the nodes and the scales anew, for these errors on slow and on fast real eigenvalues.
  /// This and `refine` give false if eigenvalues lie too near the imaginary axis.
  bool start(double slow_error, double fast_error);
  /// Follows a change of the equation, with the same nodes and scales.
  void update();
  /// Widens the nodes' range if the eigenvalues have left it, or else sets them closer together
  /// at the end where the error of a projection lies.
  bool refine(VectorIn error);
  /// Raises scales by at most this factor, towards those of a loop that pays for its control alone:
  /// first all of them, and then those along a costate that is far too long. False if they are
  /// about there.
  bool raise_scales(double factor, VectorIn costate);

  /// w ← the part of z in the unstable invariant subspace.
  void project(VectorIn z, VectorOut w);

  [[nodiscard]] const Vector& scales() const { return scales_; }
  /// The relative rounding error of a projection, roughly.
  [[nodiscard]] double noise() const;
  Resolvents& resolvents() { return resolvents_; }

 private:
  void remove_scales(VectorIn z);
  void restore_scales(VectorOut w) const;
  bool is_fast(VectorIn z);
  double estimate_smallest_eigenvalue();
  bool place_nodes();
  void find_scales();

  const SparseEquation& equation_;
  Resolvents resolvents_;
  SignRule rule_;
  Vector scales_, largest_scales_, work_;
  double low_ = 0.0, high_ = 0.0;
  Spacing spacing_{};
};

}  // namespace sdrekit
