// The Riccati equation of a changing large plant, on the subspace of an earlier solution.
#pragma once

#include "sdrekit/riccati/large/low_rank.hpp"
#include "sdrekit/riccati/large/projected_equation.hpp"

namespace sdrekit {

/// EᵀPE = VYVᵀ, with V orthonormal and Y from the projected equation. V grows by the residual's
/// leading directions, under the plant's shifted inverses.
class Projection {
 public:
  /// The plant must outlive this, and keep its scales.
  Projection(ScaledPlant& plant, const LowRankGoal& goal, const LowRankSolution& start,
             Stats& stats);

  /// False unless the changed equation is solved to the goal.
  bool follow(const ScaledPlant::Change& change);

  [[nodiscard]] const Matrix& gain() const { return gain_; }
  [[nodiscard]] Matrix root() const;

 private:
  /// Some directions of the residual, and how much of them and of the error in P would do.
  struct Verdict {
    Matrix directions;
    double allowed_residual = 0.0, allowed_error = 0.0;
    double excess = 0.0;  // the estimated error over what is allowed
  };

  [[nodiscard]] Matrix::ConstColsBlockXpr basis() const { return basis_.leftCols(count_); }
  bool converge();
  bool solve_projected();
  Verdict judge();
  bool enrich(const Verdict& verdict);
  bool extend(Matrix block);
  [[nodiscard]] double negligible(double p_norm) const;
  void compress();

  ScaledPlant& plant_;
  LowRankGoal goal_;
  Stats& stats_;
  double slowest_decay_, sharpness_;
  std::vector<Index> shifts_;  // the places of the complex ones that serve beside the ladder
  std::optional<ProjectedEquation> equation_;
  Matrix basis_, projected_;  // V and VᵀTV
  Matrix y_, gain_;
  Index count_ = 0, compressed_count_ = 0;
  unsigned seed_ = 0;
};

}  // namespace sdrekit
