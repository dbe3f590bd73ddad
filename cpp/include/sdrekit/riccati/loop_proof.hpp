// Lyapunov's proof of stability for any feedback, in either kind of time.
#pragma once

#include "sdrekit/dense/lyapunov.hpp"

namespace sdrekit {

/// loop = A − BK, with the parts that its round-off comes from. In discrete time the loop and A are
/// increments. It is a view.
struct Feedback {
  const Eigen::Ref<const Matrix> loop, a, b, gain_transposed;
};

/// An X ≻ 0 under which xᵀXx falls by at least margin·‖W⁻¹x‖², per unit of time or per step. It is
/// kept while the loop drifts. Nothing allocates after construction.
class LoopProof {
 public:
  LoopProof(Index states, Time time);

  /// Takes the X with a margin of 1 for the factored loop.
  void renew(LyapunovSolver& factored, VectorIn weight);
  void forget() { has_x_ = false; }
  [[nodiscard]] bool has_x() const { return has_x_; }

  /// The margin that the kept X is shown to have for this loop, or 0.
  double find_margin(const Feedback& feedback);

  /// A bound on the round-off of that fall under the weights, for any X ≻ 0.
  double noise(const Feedback& feedback, In x, VectorIn weight);

  [[nodiscard]] const Matrix& x() const { return x_; }
  [[nodiscard]] const Vector& weight() const { return weight_; }
  /// At least ‖WXW‖.
  [[nodiscard]] double x_norm() const { return x_norm_; }

 private:
  Matrix x_, change_, work_;
  Vector weight_, roots_, sums_;
  double x_norm_ = 0.0;
  Time time_;
  bool has_x_ = false;
};

}  // namespace sdrekit
