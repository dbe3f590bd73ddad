// A function of (x, u, t), evaluated at one stage or linearised at several at once.
#pragma once

#include <memory>

#include "sdrekit/graph/tape.hpp"
#include "sdrekit/plant/model.hpp"

namespace sdrekit {

/// ẋ, or a map's next state, as a function of the vector (x, u).
FunctionPtr joint_rate(const Model& model);

/// It takes the function's graph if there is one, and else its values and differences. A matrix
/// counts as the column of its entries. Outside the function's domain the values are NaN. With a
/// graph nothing allocates after the first refresh.
class StageFunction {
 public:
  static constexpr Index kBatch = Tape::kWide;
  /// A derivative that may differ from zero.
  struct Slope {
    Index entry, argument;
  };

  /// `function` takes a vector of so many arguments. Second derivatives are prepared if it
  /// `is_curved`, and has a graph that is not large.
  StageFunction(FunctionPtr function, Index arguments, bool is_curved = false);

  /// Once a step, at the present point. Returns whether the function may have changed.
  bool refresh(VectorIn point, const Conditions& conditions);
  void evaluate(const double* point, double time, double* value);
  /// At the first so many columns of `points`, whose last row holds the times.
  void linearise(const Matrix& points, Index count);
  /// The Hessian of Σ wᵢfᵢ at those points, with a column of `weights` for each.
  void curve(const Matrix& points, const Matrix& weights, Index count);

  [[nodiscard]] Index size() const { return value_.size(); }
  /// Whether it depends on its arguments or the time.
  [[nodiscard]] bool moves() const { return function_->dependence().moves(); }
  /// Whether its graph shows that.
  [[nodiscard]] bool is_affine() const { return is_affine_; }
  [[nodiscard]] const std::vector<Slope>& pattern() const { return pattern_; }
  // The results of `linearise`.
  [[nodiscard]] double value(Index entry, Index lane) const { return results_(lane, entry); }
  [[nodiscard]] double slope(std::size_t k, Index lane) const {
    return results_(lane, size() + static_cast<Index>(k));
  }
  /// After `curve`: calls `visit(i, j, value)` for the entries that are not zero.
  template <class Visit>
  void visit_curvature(Index lane, Visit visit) const {
    if (!curvatures_) return;
    for (const Tape::Output& output : curvatures_->outputs()) {
      const double value = curvatures_->lanes(output)[lane];
      if (!std::isfinite(value)) continue;
      visit(output.row, output.col, value);
      if (output.row != output.col) visit(output.col, output.row, value);
    }
  }
  [[nodiscard]] bool has_curvature() const {
    return curvatures_ && !curvatures_->outputs().empty();
  }

 private:
  void compile();
  void compile_curvature(const Expression& jacobian);
  /// Asks the function itself, and leaves the result in `value_`.
  template <class Ask>
  void probe(const double* point, double time, Ask ask);
  void fill_gaps(const double* point, double time, Index lane);

  FunctionPtr function_;
  Index arguments_;
  bool is_curved_, is_affine_ = false;
  Conditions conditions_;
  ExpressionPtr expression_;
  std::unique_ptr<Tape> values_, slopes_, curvatures_;
  std::vector<Slope> pattern_;
  Eigen::Matrix<double, kBatch, Eigen::Dynamic> results_;
  Matrix value_;
};

}  // namespace sdrekit
