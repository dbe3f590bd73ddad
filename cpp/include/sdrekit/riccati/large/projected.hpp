// TY + YTᵀ − YFFᵀY + CCᵀ = 0: a large equation, as an orthonormal basis sees it.
#pragma once

#include "sdrekit/dense/lyapunov.hpp"

namespace sdrekit {

/// A gain that is weaker than this, beside ‖P‖‖F‖, is judged by the latter.
inline constexpr double kWeakGain = 1e-3;

/// The coordinates have no units, and the large loop has its own test of stability. So Newton's
/// steps here need neither weights nor proofs, and the dense solver is only the last resort.
class ProjectedEquation {
 public:
  /// `tolerance` bounds both the residual and each input's error in the gain, as fractions.
  ProjectedEquation(Matrix outputs, Matrix inputs, double tolerance);

  [[nodiscard]] const Matrix& inputs() const { return inputs_; }
  void set_inputs(Matrix inputs) { inputs_ = std::move(inputs); }

  /// Starts from `y`, which is padded with zeros, unless it is empty.
  bool solve(In t, Matrix& y);
  /// After T has changed by about this much.
  void allow_for_move(double distance);

 private:
  bool refine(In t, Matrix& y);
  double find_defect(In t, In y);
  bool factor(In t);
  [[nodiscard]] double gain_move_since(In gain, double y_norm) const;

  Matrix inputs_, q_, gain_, defect_, work_;
  double tolerance_;
  double moved_ = 0.0;  // T, since the factorisation
  LyapunovSolver lyapunov_;
  bool is_factored_ = false;
};

}  // namespace sdrekit
