// The real Schur form A = U T Uᵀ.
#pragma once

#include <array>
#include <vector>

#include "sdrekit/dense/similarity.hpp"

namespace sdrekit {

/// Takes a Hessenberg matrix to real Schur form. Nothing allocates after construction.
class MultishiftQr {
 public:
  explicit MultishiftQr(Index n);

  /// False if the iteration reaches its cap.
  bool iterate(Similarity& form);

  /// Consecutive reflectors of one bulge, from a given row of a window on.
  struct Chain {
    static constexpr Index kLength = 30;
    Index start = 0, length = 0;
    std::array<Reflector, kLength> reflectors;
  };

 private:
  Index deflate(Similarity& form, Index top, Index last);
  void collect_shifts(In t);
  double restore_hessenberg(Similarity& window, Index kept, double spike);
  void sweep(Similarity& form, Index first, Index last);

  Index window_order_, max_bulges_;
  Matrix window_, vectors_, bordered_, rotation_, product_;
  Vector work_;
  std::vector<ShiftPair> shifts_;
  std::vector<Chain> chains_;
};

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

  /// Moves row k of U to row `order[k]`, for an A that was given in that order.
  void permute_rows(const IndexVector& order);

  [[nodiscard]] const Matrix& t() const { return t_; }
  [[nodiscard]] const Matrix& u() const { return u_; }
  [[nodiscard]] Complex eigenvalue(Index i) const;

  /// The largest real part of an eigenvalue.
  [[nodiscard]] double abscissa() const { return t_.diagonal().maxCoeff(); }

 private:
  void reduce_with_lapack();

  Matrix t_, u_;
  Vector work_;
  MultishiftQr iteration_;
};

}  // namespace sdrekit
