// An approximate Lyapunov solver in single precision, for iterations that correct their own error.
#pragma once

#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/lyapunov.hpp"

namespace sdrekit {

/// With C = VΛV⁻¹ and Λ real block diagonal, CᵀX + XC + W = 0 takes four products and one
/// entrywise step. Nothing allocates after construction.
class Eigenbasis {
 public:
  explicit Eigenbasis(Index n);

  /// Builds the basis of a stable factored C. False if V is too ill-conditioned to be of use.
  /// `left` and `right` are n×n workspace.
  bool build(const LyapunovSolver& factored, Out left, Out right);

  /// sum ← base + X. W is read from its lower triangle.
  void add_solution(In w, In base, Out sum);

 private:
  void find_left_vectors(In t, double norm, Out vectors);
  void tabulate_inverse(In t, double norm);

  Inverter inverter_;
  FloatMatrix right_t_, left_t_, first_, second_;  // Vᵀ, V⁻ᵀ and workspace
  Eigen::Matrix<float, 4, Eigen::Dynamic> weights_;
  IndexVector partner_;
  Vector coupling_, scale_, inverse_scale_;
  double norm_ = 1.0;
};

}  // namespace sdrekit
