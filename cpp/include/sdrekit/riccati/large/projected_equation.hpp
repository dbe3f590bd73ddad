// TY + YTᵀ − YFJFᵀY + CCᵀ = 0: a large equation, as an orthonormal basis sees it.
#pragma once

#include "sdrekit/dense/lyapunov.hpp"

namespace sdrekit {

/// The coordinates have no units, and the large loop has its own test of stability. So Newton's
/// steps here need neither weights nor proofs, and the dense solver is only the last resort.
class ProjectedEquation {
 public:
  /// `tolerance` bounds both the residual and each input's error in the gain, as fractions.
  ProjectedEquation(In outputs, Matrix inputs, Vector signs, double tolerance);

  void set_inputs(Matrix inputs) { inputs_ = std::move(inputs); }
  /// After T has changed by about this much.
  void allow_for_move(double distance);

  /// Starts from `y`, which is padded with zeros.
  bool solve(In t, Matrix& y);
  /// YFJ.
  [[nodiscard]] const Matrix& gain() const { return gain_; }

 private:
  bool refine(In t, Matrix& y);
  bool solve_from_nothing(In t, Matrix& y);
  double find_defect(In t, In y);
  bool factor(In t);
  [[nodiscard]] double gain_move_since(In gain, double y_norm) const;

  Matrix inputs_, q_, gain_, defect_, work_;
  Vector signs_;
  double tolerance_;
  double moved_ = 0.0;  // T, since the factorisation
  LyapunovSolver lyapunov_;
  bool is_factored_ = false;
};

}  // namespace sdrekit
