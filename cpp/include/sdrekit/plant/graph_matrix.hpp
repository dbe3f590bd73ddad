// Matrix functions that evaluate an expression graph, with exact derivatives.
#pragma once

#include <memory>

#include "sdrekit/graph/tape.hpp"
#include "sdrekit/plant/function.hpp"
#include "sdrekit/plant/quadrature.hpp"

namespace sdrekit {

/// A switch is within round-off of zero below this fraction of its terms.
inline constexpr double kRoundOffOfSwitch = 64.0 * kEpsilon;

/// Derivatives are exact where the formula can give them. They are numerical where it gives NaN, on
/// a switch between branches, and close to a division by zero at the origin.
class GraphMatrix final : public MatrixFunction {
 public:
  /// `careful`, if given, is asked wherever the expression is not finite.
  GraphMatrix(std::string name, ExpressionPtr expression, FunctionPtr careful = nullptr);

  void reserve(const Point& at) override;
  void derivative(const Point& at, Index i, Out slope) override;
  bool exact_derivative(const Point& at, Index i, Out slope) override;
  void bound_rounding(const Point& at, Out noise) override;

  [[nodiscard]] ExpressionPtr graph() const override { return expression_; }
  [[nodiscard]] bool has_fallback() const override { return careful_ != nullptr; }

  void reserve_rounding() { rounding_tape(); }
  /// Whether a switch that depends on xᵢ is exactly at zero.
  bool is_on_switch(const Point& at, Index i);
  /// Whether a denominator that is 0 at the origin is near 0 here, and may magnify round-off.
  bool may_cancel(const Point& at);
  [[nodiscard]] const Expression& expression() const { return *expression_; }
  [[nodiscard]] const Expression& switches() const { return *switches_; }

 private:
  void fill(const Point& at, Out value) override;
  Tape& slope_tape();
  Tape& rounding_tape();

  ExpressionPtr expression_, switches_;
  FunctionPtr careful_;
  Tape tape_, switch_tape_, denominator_tape_;
  std::unique_ptr<Tape> slope_tape_, rounding_tape_;  // made at their first use, or reserved
  std::vector<std::vector<Index>> switches_by_state_;
  Vector switch_values_, shifted_;
  Vector at_origin_, here_, beyond_;  // the denominators
  Vector unused_noise_;
  bool has_seen_origin_ = false;
};

/// Df of a graph's column f. Along a segment it takes several points at once.
class GraphJacobian final : public MatrixFunction {
 public:
  /// `jacobian` is `jacobian_of` the drift's expression.
  GraphJacobian(std::shared_ptr<GraphMatrix> drift, const ExpressionPtr& jacobian);

  void reserve(const Point& /*at*/) override { exact_.reserve_rounding(); }
  void sample(const Point& at, Out value, Out noise) override;
  void derivative(const Point& at, Index i, Out slope) override;
  void bound_rounding(const Point& at, Out noise) override { exact_.bound_rounding(at, noise); }

  [[nodiscard]] const GraphMatrix& drift() const { return *drift_; }

  /// Prepares for the segment base + s·x, and lists the tiny pieces of it in which a switch flips.
  void survey(const Point& segment, std::vector<Piece>& flips);
  /// After `survey`: whether the segment lies within round-off of a switch's zero, as where a gear
  /// does not slip. Round-off then picks the side, so the values of f on the way mean little.
  [[nodiscard]] bool grazes() const { return grazes_; }
  /// After `survey`. False if the piece must be taken one point at a time.
  bool integrate(const Point& segment, const Piece& piece, Moments& moments);

 private:
  void fill(const Point& at, Out value) override { sample(at, value, noise_); }
  [[nodiscard]] bool has_lost_digits(In value, In noise, Index i) const;
  void find_grazed(const Point& segment);
  Index find_first_flip(const Point& segment, double low, double high);

  std::shared_ptr<GraphMatrix> drift_;
  GraphMatrix exact_;
  Tape wide_, wide_cuts_;
  Matrix value_, noise_;
  Vector point_, slope_, error_;
  Tape::Lanes positions_;
  Matrix heights_;  // of each switch: its largest on the segment, and its value at the end
  std::vector<bool> is_ignored_;
  bool is_plain_ = true, grazes_ = false;
};

}  // namespace sdrekit
