// The projector ½(I + sign H) of a sparse Hamiltonian, in coordinates that have no units.
#pragma once

#include "sdrekit/riccati/sparse_equation.hpp"
#include "sdrekit/sparse/resolvents.hpp"
#include "sdrekit/sparse/sign_rule.hpp"

namespace sdrekit {

/// Its vectors are (p∘x, λ/p), with λ = EᵀPEx and sizes pᵢ that change with the units as √Pᵢᵢ does.
class SignFunction {
 public:
  /// The equation must outlive this.
  SignFunction(const SparseEquation& equation, Index states, double memory_limit, int threads);

  /// Finds the poles and the sizes anew, for this error on real eigenvalues. This and `refine` give
  /// false if eigenvalues lie too near the imaginary axis.
  bool start(double error);
  /// Follows a change of the equation, with the same poles and sizes.
  void update();
  /// Widens the poles' range if the eigenvalues have left it, or else sets them closer together.
  bool refine();
  /// Raises all sizes by at most this factor, towards those of a loop that pays for its control
  /// alone. False if they are about there.
  bool raise_sizes(double factor);

  /// w ← the part of z in the unstable invariant subspace.
  void project(VectorIn z, VectorOut w);

  [[nodiscard]] const Vector& sizes() const { return sizes_; }
  /// The relative rounding error of a projection, roughly.
  [[nodiscard]] double noise() const;
  Resolvents& resolvents() { return resolvents_; }

 private:
  double estimate_smallest_eigenvalue();
  bool place_poles();
  void find_sizes();

  const SparseEquation& equation_;
  Resolvents resolvents_;
  SignRule rule_;
  Vector sizes_, work_;
  double low_ = 0.0, high_ = 0.0, step_ = 0.0;
  double headroom_ = 1.0;  // for `raise_sizes`
};

}  // namespace sdrekit
