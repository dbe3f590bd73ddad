// The real Schur form A = U T Uᵀ.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// T is upper quasi-triangular. Each 2×2 block has equal diagonal entries and complex eigenvalues.
/// Nothing allocates after construction.
class Schur {
 public:
  explicit Schur(Index n);

  /// Put A here, then call `compute`.
  Matrix& input() { return t_; }

  /// False if A is not finite or the QR iteration reaches its cap.
  bool compute();

  /// Moves the eigenvalues with real part below `bound` to the top. Returns their number, or −1 if
  /// two blocks are too close to swap, which leaves the form invalid.
  Index order_by_real_part(double bound);

  [[nodiscard]] const Matrix& t() const { return t_; }
  [[nodiscard]] const Matrix& u() const { return u_; }
  [[nodiscard]] Complex eigenvalue(Index i) const;

  /// The largest real part of an eigenvalue.
  [[nodiscard]] double abscissa() const { return t_.diagonal().maxCoeff(); }

 private:
  bool compute_with_lapack();
  void reduce_to_hessenberg();
  bool iterate_francis();
  Index find_active_block(Index last, double negligible);
  void sweep(Index first, Index last, int attempt);
  void standardise_block(Index k);
  void rotate(Index k, double cosine, double sine, Index first_column, Index end_row);
  bool swap_blocks(Index k, Index upper, Index lower);

  Matrix t_, u_;
  Vector work_;
};

/// The order, 1 or 2, of the diagonal block of a quasi-triangular T that starts at k.
inline Index block_order(In t, Index k) { return k + 1 < t.rows() && t(k + 1, k) != 0.0 ? 2 : 1; }

}  // namespace sdrekit
