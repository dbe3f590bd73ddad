// The orthogonal steps that lead to a real Schur form, on matrices that the caller owns.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// The order, 1 or 2, of the diagonal block of a quasi-triangular T that starts at k.
inline Index block_order(In t, Index k) { return k + 1 < t.rows() && t(k + 1, k) != 0.0 ? 2 : 1; }

/// The order of the block that ends just before `end`, in the part of T from `top` on.
inline Index block_order_before(In t, Index end, Index top) {
  return end - 2 >= top && t(end - 1, end - 2) != 0.0 ? 2 : 1;
}

/// I − τ v vᵀ with v = (1, v1, v2).
struct Reflector {
  double tau = 0.0, v1 = 0.0, v2 = 0.0, tau_v1 = 0.0, tau_v2 = 0.0;

  void apply(double& a, double& b, double& c) const {
    const double sum = a + v1 * b + v2 * c;
    a -= sum * tau;
    b -= sum * tau_v1;
    c -= sum * tau_v2;
  }
};

/// Two shifts, as the roots of (s − a)(s − d) − w.
struct ShiftPair {
  double a, d, w;
};

/// Each step is T ← QᵀTQ and U ← UQ. ‖T‖ must be about 1 or less. Nothing allocates.
class Similarity {
 public:
  Similarity(Out t, Out u) : t_(t), u_(u) {}

  Out& t() { return t_; }
  Out& u() { return u_; }

  /// Overwrites U. `work` holds 2n numbers.
  void reduce_to_hessenberg(VectorOut work);

  /// Francis's double-shift iteration on rows 0 to `last`. False if it reaches its cap.
  bool iterate(Index last);

  /// The first row of the unreduced Hessenberg block that ends at `last`.
  Index find_active_block(Index last, double negligible = 1e-150);

  /// The rows and columns of an unreduced block, and the part of T that a step is to update.
  struct Reach {
    Index first, last;
    Index top_row, end_column;
  };

  /// Moves a bulge past row k, or brings it in if that is the first. U is left to the caller.
  Reflector chase(Index k, const ShiftPair& shifts, const Reach& reach);

  /// Splits a 2×2 block with real eigenvalues, or else equalises its diagonal.
  void standardise_block(Index k);

  /// Moves the block of `order` at row k up to row `top`. False if two blocks are too close to
  /// swap, which leaves the form invalid.
  bool raise_block(Index k, Index order, Index top);

 private:
  void sweep(Index first, Index last, int attempt);
  void rotate(Index k, double cosine, double sine, Index first_column, Index end_row);
  bool swap_blocks(Index k, Index upper, Index lower);

  Out t_, u_;
};

}  // namespace sdrekit
