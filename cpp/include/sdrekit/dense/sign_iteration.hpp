// Newton's iteration for the matrix sign function, Z ← (μZ + (μZ)⁻¹)/2, which is all products,
// and Lyapunov equations by it (Roberts).
#pragma once

#include <array>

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

/// Solves CᵀX + XC + W = 0 for a stable C, in the precision of T. A factorisation is a few
/// inverses, and costs a small part of a Schur form. Its accuracy is an estimate, so the caller
/// checks the result. Nothing allocates after construction.
template <class T>
class SignLyapunov {
 public:
  explicit SignLyapunov(Index n);

  /// For an X whose entries are about scaleᵢ·scaleⱼ, where a zero scale is unknown. False unless C
  /// seems stable, with poles that are neither too far apart nor too lightly damped.
  bool factor(In c, VectorIn scales, double accuracy);
  /// About the slowest rate of decay in C.
  [[nodiscard]] double decay() const { return decay_; }

  /// Overwrites W with X. Of a `symmetric` W it reads the lower triangle.
  void solve(Out w, bool symmetric = true);
  /// sum ← base + X, from the lower triangles of W and `base`.
  void add_solution(In w, In base, Out sum);

 private:
  static constexpr int kMostLevels = sizeof(T) == sizeof(float) ? 8 : 12;

  bool read_matrix(In c, VectorIn scales);
  /// Leaves the scaled X in `w_`, and returns its unit.
  double solve_scaled(In w, bool symmetric);
  auto inverse(int level) { return inverses_.middleCols(level * w_.cols(), w_.cols()); }

  SignIteration<T> iteration_;
  MatrixOf<T> inverses_, w_, first_, second_;
  Vector scales_, inverse_scales_;
  std::array<double, kMostLevels> mus_{};
  double norm_ = 0.0, centre_ = 0.0, decay_ = 0.0;
  int levels_ = 0, polishes_ = 0;
};

}  // namespace sdrekit
