// One entry's derivative, from central differences at ever smaller steps.
#pragma once

#include <cstdint>
#include <optional>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Estimates can agree at steps far above the function's own scale, where a term has saturated, and
/// far below it, where round-off has swallowed a term. So a plateau gives way to a lower one only
/// if the way there follows a power law, as a real feature does and noise does not.
class Ladder {
 public:
  /// From step to step. It is irrational, so that rounding errors do not repeat.
  static constexpr double kRatio = 7.38905609893065;

  enum class Demand : std::uint8_t {
    quick,      ///< one agreement is a plateau
    thorough,   ///< two in a row are
    curvature,  ///< the second difference must agree too
  };

  struct Rung {
    double step, earlier_step;  ///< the second is 0 on the first rung
    double ahead, behind;       ///< the values at x ± step
    double noise;               ///< their own rounding error
    double hidden_noise;        ///< an allowance for that of terms which cancel
  };

  explicit Ladder(Demand demand) : demand_(demand) {}

  void descend(const Rung& rung);
  /// Longer steps have given the same value.
  void confirm() { abrupt_ = false; }

  [[nodiscard]] double value() const { return best_.value; }
  [[nodiscard]] double error() const { return best_.error; }
  /// The part of the error that is plain round-off, which a longer step would cut.
  [[nodiscard]] double noise() const { return best_.noise; }
  /// The longest step from which two rungs give the value; infinite for a pure power.
  [[nodiscard]] double step() const { return step_; }
  /// The size of the values that gave the estimate.
  [[nodiscard]] double height() const { return best_.height; }
  /// The largest slope seen.
  [[nodiscard]] double reach() const { return reach_; }

  [[nodiscard]] bool is_settled() const { return settled_; }
  [[nodiscard]] bool is_finished() const { return settled_ || exhausted_; }
  /// Whether the point itself lies on a jump, or has an infinite slope.
  [[nodiscard]] bool is_on_jump() const { return !settled_ && jump_ > 0.0; }
  /// Whether a kink or a jump has shown.
  [[nodiscard]] bool is_nonsmooth() const { return has_kink_ || jump_ > 0.0; }
  /// Whether the slope itself has a kink in or near this step, as that of x|x| has about 0.
  [[nodiscard]] bool slope_has_kink_within(double step) const { return bent_at_ < 30.0 * step; }
  /// Whether a jump that `other` has met is only the round-off of the values that settled this.
  [[nodiscard]] bool explains(const Ladder& other) const {
    return other.jump_ <= 1e-13 * best_.height;
  }
  /// Whether the first step may have been too short to tell a feature from round-off.
  [[nodiscard]] bool needs_longer_steps() const { return settled_ ? abrupt_ : !has_kink_; }
  /// Whether the function bends within the first step.
  [[nodiscard]] bool is_curved() const { return curved_; }

 private:
  struct Estimate {
    double value = 0.0, error = kInfinity, noise = 0.0;
    double height = 0.0;        // the size of the function's values
    double earlier_step = 0.0;  // of the rung before
    bool is_first = false;
    bool is_quick = false;   // these two rungs alone would give it
    bool is_smooth = false;  // the changes shrink as step²
  };
  bool looks_kinked(double kink, const Estimate& estimate, double noise);
  void look_for_power_law(double change, double ratio, double step);
  void meet_plateau(const Estimate& estimate);
  void take_new(const Estimate& estimate);
  [[nodiscard]] bool has_fair_value() const;

  Demand demand_;
  // Of the last rung.
  double central_ = 0.0, even_ = 0.0, change_ = 0.0, ratio_ = 0.0, kink_ = 0.0, last_value_ = 0.0;
  std::optional<Estimate> agreed_;

  Estimate best_;
  double step_ = 0.0, reach_ = 0.0;
  double evidence_ = 0.0;  // the largest change that followed a power law, since the last plateau
  double jump_ = 0.0;      // the height of a step in the function
  double bent_at_ = kInfinity;
  int rungs_ = 0, steady_kinks_ = 0, equal_ratios_ = 0;
  bool settled_ = false, exhausted_ = false, has_kink_ = false, abrupt_ = false, curved_ = false;
  bool step_is_final_ = false;
};

}  // namespace sdrekit
