// A solution of low rank, its tolerances, and how it is found from nothing and checked.
#pragma once

#include "sdrekit/result.hpp"
#include "sdrekit/riccati/large/scaled_plant.hpp"
#include "sdrekit/riccati/large/sign_pattern.hpp"

namespace sdrekit {

/// A gain that is weaker than this, beside ‖P‖‖F‖, is judged by the latter.
inline constexpr double kWeakGain = 1e-3;
/// A relative error of the gain that round-off may excuse, whatever the tolerance.
inline constexpr double kRoundOffError = 1e-6;

struct LowRankGoal {
  double gain_tolerance;      ///< of the gain's estimated relative error
  double residual_tolerance;  ///< over ‖Q‖ + ‖PGP‖
  int most_steps;             ///< of an ADI iteration

  /// The error in P that leaves each input's gain accurate.
  [[nodiscard]] double allowed_error(In gain, In inputs, double p_norm) const;
};

/// ‖CCᵀ‖ + ‖KKᵀ‖.
double weight_of(In outputs, In gain);

/// In the plant's scales.
struct LowRankSolution {
  Matrix root, gain;  ///< Z with EᵀPE ≈ ZZᵀ, and EᵀPFJ
  /// Of the loop's poles, as far as they have shown: the least decay rate, and a large ratio of the
  /// modulus to the decay rate.
  double slowest_decay = kInfinity, sharpness = 1.0;
  bool has_unseen_mode = false;  ///< an unstable one, which only the check of stability has shown
};

/// Leaves out the directions in which ZZᵀ is below `least`.
Matrix compress_root(In z, double least);

/// Whether a loop has been stable at a check, and whether it has moved too far since.
class StabilityCheck {
 public:
  /// Gives the evidence for the loop T − gain·Fᵀ, from the last check if that still holds.
  Evidence check(ScaledPlant& plant, In gain, int most_steps);
  void forget() {
    margin_ = 0.0;
    slowest_decay_ = kInfinity;
    needed_probe_ = false;
  }

  /// After a check without evidence: the direction of the unstable modes, or empty if none showed.
  [[nodiscard]] const Matrix& growing() const { return growing_; }
  [[nodiscard]] double slowest_decay() const { return slowest_decay_; }

 private:
  /// Unnoticed unstable poles may be known to be real, and then to be at most `fastest`.
  bool probe(ScaledPlant& plant, In gain, bool is_real, double fastest, int most_steps);

  ComparisonTest comparison_;
  Matrix growing_, gain_, inputs_;  // the last two at the check
  double checked_at_ = 0.0, margin_ = 0.0, slowest_decay_ = kInfinity;
  bool was_real_ = false, needed_probe_ = false;
};

/// By RADI. It fits the scales of a started plant to the solution.
Result solve_cold(ScaledPlant& plant, const LowRankGoal& goal, StabilityCheck& stability,
                  LowRankSolution& solution, Stats& stats);

}  // namespace sdrekit
