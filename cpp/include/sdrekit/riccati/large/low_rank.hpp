// The Riccati equation for few inputs and outputs, on a small subspace.
#pragma once

#include "sdrekit/result.hpp"
#include "sdrekit/riccati/large/projected.hpp"
#include "sdrekit/riccati/large/rightmost.hpp"

namespace sdrekit {

/// EᵀPE = VYVᵀ, with V orthonormal and Y from the projected equation. V grows
/// by the residual's leading directions, and by any unstable mode that the outputs miss.
class LowRank {
 public:
  /// `gain` bounds the gain's estimated relative error, and `residual` the residual over ‖Q‖.
  struct Tolerances {
    double gain, residual;
  };

  /// It follows the changes of A and F in the equation, which must outlive it.
  LowRank(const SparseEquation& equation, Tolerances tolerances, double memory_limit);

  /// Its evidence of stability is numerical at best.
  Result solve();
  void reset();

  /// EᵀPF.
  [[nodiscard]] const Matrix& weighted_gain() const { return unscaled_gain_; }
  /// Z with P ≈ ZZᵀ.
  [[nodiscard]] Matrix factor() const;
  [[nodiscard]] const Vector& scales() const { return plant_.scales(); }
  Stats& stats() { return stats_; }

 private:
  /// Some directions of the residual, and how much of them and of the error in P would do.
  struct Verdict {
    Matrix directions;
    double allowed_residual = 0.0, allowed_error = 0.0;
    double excess = 0.0;  // the estimated error over what is allowed
  };

  void start();
  void follow_plant();
  void begin_basis(In more_outputs);
  Result solve_and_check();
  [[nodiscard]] double drift_since_check() const;
  Result converge_in_fitting_scales();
  Result converge();
  bool solve_projected();
  Verdict judge();
  bool enrich(const Verdict& verdict);
  bool explore(In directions);
  bool extend(Matrix block);
  void project_from(Index first);
  [[nodiscard]] double negligible() const;
  void compress();
  [[nodiscard]] auto basis() const { return basis_.leftCols(count_); }

  const SparseEquation& equation_;
  Tolerances tolerances_;
  double memory_limit_;
  ScaledPlant plant_;
  std::optional<ProjectedEquation> projection_;
  Matrix basis_, projected_;  // V and VᵀTV
  Matrix y_, gain_, unscaled_gain_;
  Index count_ = 0, compressed_count_ = 0;
  unsigned seed_ = 0;
  double scaled_for_ = 0.0;  // the norm of the outputs that the scales were found from
  Rightmost poles_;          // of the last check, which was made with:
  Matrix checked_gain_, checked_inputs_;
  double checked_at_ = 0.0, checked_band_ = 0.0;
  Stats stats_;
  bool is_warm_ = false, is_sized_by_gain_ = false;
  bool has_unseen_mode_ = false;  // the check has added an unstable one to the basis
};

}  // namespace sdrekit
