// Newton's iteration for the matrix sign function, Z ← (μZ + (μZ)⁻¹)/2, which is all products.
#pragma once

#include "sdrekit/dense/inverse.hpp"

namespace sdrekit {

/// Nothing allocates after construction.
template <class T>
class SignIteration {
 public:
  explicit SignIteration(Index n);

  /// Put a matrix here, with entries of about 1 at most, and then `start`.
  MatrixOf<T>& z() { return z_; }
  void start();

  /// Leaves the inverse of the old Z in `inverse`. μ centres the eigenvalues' moduli on 1. False if
  /// an eigenvalue is too near zero or the imaginary axis for the digits of T.
  bool step(OutOf<T> inverse);
  [[nodiscard]] double mu() const { return mu_; }
  /// About the least modulus of an eigenvalue of the old Z, and the largest of the new.
  [[nodiscard]] double least_size() const { return least_size_; }
  [[nodiscard]] double largest_size() const { return largest_size_; }

  /// About the spectral radius of I + factor·Z.
  double shifted_radius(double factor);
  /// About that of Z² − I, which is twice the distance from the limit.
  double error();

 private:
  template <class Apply>
  double radius(Apply apply);

  MatrixOf<T> z_, vectors_;
  InverterOf<T> inverter_;
  double mu_ = 1.0, least_size_ = 0.0, largest_size_ = 0.0;
  bool is_first_ = true;
};

}  // namespace sdrekit
