// The sign function of a sparse Hamiltonian, applied to a vector by quadrature.
#pragma once

#include "sdrekit/result.hpp"
#include "sdrekit/riccati/large/resolvents.hpp"

namespace sdrekit {

/// The projector ½(I + sign H), in coordinates that have no units. Its vectors are (p∘x, λ/p), with
/// λ = EᵀPEx and scales pᵢ that change with the units as √Pᵢᵢ does.
class SignFunction {
 public:
  /// sign H = (2/π)∫₀^∞ Re (H − iω)⁻¹ dω, as a sum over a few ω.
  struct Rule {
    Vector nodes, weights;
  };
  /// The step of a rule at the two ends of its range. In between it changes as a cosine.
  struct Spacing {
    double slow, fast;
  };

  /// The equation must outlive this.
  SignFunction(const SparseEquation& equation, Index states, Resolvents::Means means)
      : equation_(equation), means_(means), scales_(Vector::Ones(states)), work_(2 * states) {}

  /// Finds the nodes and the scales anew, for these errors on slow and on fast real eigenvalues.
  /// If others make the rule far too coarse, it adds nodes until its defect is as allowed.
  Failure start(double slow_error, double fast_error, double defect_allowed);
  /// Follows a change of the equation, with the same nodes and scales.
  void update();
  /// Widens the nodes' range if the eigenvalues have left it, or else sets them closer together
  /// at the end where the error of a projection lies. False if they would be too many.
  bool refine(VectorIn error);
  /// Moves every node a little, in case one has met a pole of A.
  void move_nodes();
  /// Whether the next start takes a band even at some cost. Its solves are always stable.
  void prefer_band(bool does) { means_.band_allowance = does ? 16 : 1; }
  /// Why more nodes have not helped: `near_axis` only if the rule is still seen to be too coarse.
  Failure explain_shortfall();
  /// Raises scales by at most this factor, towards those of a loop that pays for its control alone:
  /// first all of them, and then those along a costate that is far too long. False if they are
  /// about there.
  bool raise_scales(double factor, VectorIn costate);

  /// w ← the part of z in the unstable invariant subspace. It returns an estimate of the error that
  /// inexact solves have left, which it tries to keep within the one allowed.
  double project(VectorIn z, VectorOut w, double allowed);

  [[nodiscard]] const Vector& scales() const { return scales_; }
  /// The relative rounding error of a projection, roughly.
  [[nodiscard]] double noise() const { return kEpsilon * std::max(100.0, 0.1 * high_ / low_); }

 private:
  void remove_scales(VectorIn z);
  void restore_scales(VectorOut w) const;
  bool is_fast(VectorIn z);
  [[nodiscard]] double estimate_largest_eigenvalue() const;
  double estimate_smallest_eigenvalue();
  bool place_nodes();
  void find_scales();
  double measure_defect();

  const SparseEquation& equation_;
  Resolvents::Means means_;
  std::unique_ptr<Resolvents> resolvents_;
  Rule rule_;
  Vector scales_, largest_scales_, work_;
  double low_ = 0.0, high_ = 0.0;
  Spacing spacing_{};
};

}  // namespace sdrekit
