// Polynomial extrapolation of a sequence of symmetric matrices.
#pragma once

#include <array>

#include "sdrekit/dense/operand.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/types.hpp"

namespace sdrekit {

/// S = diag(P)^½, which removes the units, and S⁻¹r for a scrambled r.
inline void take_probe(In p, Vector& scales, Vector& probe) {
  scales = scales_of(p);
  invert_scales(probe = scales);
  for (Index i = 0; i < probe.size(); ++i) probe[i] *= scrambled(i);
}

/// How fast A is moving: it follows SAS⁻¹r. Nothing allocates after construction.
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

/// Extrapolates the last few matrices in the extrapolation parameter, and at the degree, that would
/// have predicted the newest one best, as seen on a probe. So jumps and noise lower the degree.
///
/// One parameter counts the steps. The others add up the drift of what the matrices depend on, and
/// its root: by those, an exponential decay is nearly a straight line.
class Extrapolator {
 public:
  explicit Extrapolator(Index n);

  void clear();
  [[nodiscard]] bool empty() const { return parameters_[0].count == 0; }

  /// One step on. A drift of zero is unknown.
  void advance(double drift);
  void push(In p);
  void predict(Out p);
  void copy_last(Out p) const;

 private:
  static constexpr int kPoints = 6;

  struct Parameter {
    /// Takes a new image, which it spoils, and chooses the degree.
    void push(VectorOut image, const Vector& weights);

    Matrix differences;                       // Newton's divided ones, of the images
    std::array<double, kPoints> positions{};  // newest first
    double now = 0.0, error = kInfinity;
    int count = 0, degree = 0;
  };

  [[nodiscard]] auto point(int age) const { return points_.col((newest_ + age) % kPoints); }
  void combine(std::array<double, kPoints> weights, int degree, Out p) const;

  Matrix points_;  // packed lower triangles, in a ring
  Vector spoilt_, image_, probe_, weights_;
  std::array<Parameter, 3> parameters_;
  double drift_ = 0.0;
  int newest_ = 0;
  bool has_jumped_ = false;
};

}  // namespace sdrekit
