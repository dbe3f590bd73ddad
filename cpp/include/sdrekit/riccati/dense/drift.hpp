// How fast A is moving.
#pragma once

#include "sdrekit/dense/operand.hpp"
#include "sdrekit/dense/scaling.hpp"

namespace sdrekit {

/// S = diag(P)^½, which removes the units, and S⁻¹r for a scrambled r.
inline void take_probe(In p, Vector& scales, Vector& probe) {
  scales = scales_of(p);
  invert_scales(probe = scales);
  for (Index i = 0; i < probe.size(); ++i) probe[i] *= scrambled(i);
}

/// Follows SAS⁻¹r. Nothing allocates after construction.
class Drift {
 public:
  explicit Drift(Index n) : scales_(n), probe_(n), image_(n), last_(n) {}

  void start(const Operand& a, In p) {
    take_probe(p, scales_, probe_);
    a.add_product(probe_, last_.setZero());
  }

  /// The distance since the last call of either.
  double take(const Operand& a) {
    a.add_product(probe_, image_.setZero());
    image_.swap(last_);
    return (image_ - last_).cwiseProduct(scales_).norm();
  }

 private:
  Vector scales_, probe_, image_, last_;
};

}  // namespace sdrekit
