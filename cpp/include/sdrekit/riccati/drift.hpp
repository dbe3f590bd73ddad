// How fast A is moving.
#pragma once

#include "sdrekit/dense/operand.hpp"

namespace sdrekit {

/// S = diag(P)^½, which removes the units, and S⁻¹r for a scrambled r.
inline void take_probe(In p, Vector& sizes, Vector& probe) {
  sizes = p.diagonal().cwiseAbs().cwiseSqrt();
  for (Index i = 0; i < probe.size(); ++i) {
    const double scrambled = static_cast<double>(i * i % 7) + (i % 2 == 0 ? 1.0 : -7.5);
    probe[i] = sizes[i] > 0.0 ? scrambled / sizes[i] : 0.0;
  }
}

/// Follows SAS⁻¹r. Nothing allocates after construction.
class Drift {
 public:
  explicit Drift(Index n) : sizes_(n), probe_(n), image_(n), last_(n) {}

  void start(const Operand& a, In p) {
    take_probe(p, sizes_, probe_);
    a.add_product(probe_, last_.setZero());
  }

  /// The distance since the last call of either.
  double take(const Operand& a) {
    a.add_product(probe_, image_.setZero());
    image_.swap(last_);
    return (image_ - last_).cwiseProduct(sizes_).norm();
  }

 private:
  Vector sizes_, probe_, image_, last_;
};

}  // namespace sdrekit
