// The multishift QR iteration with aggressive early deflation, after Braman, Byers and Mathias.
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

}  // namespace sdrekit
