// The rules that turn the error from the target into an input.
#pragma once

#include "sdrekit/control/hjb.hpp"

namespace sdrekit {

/// What a controller carries from step to step, beside its solver's warm start.
struct ControlMemory {
  Vector integral, rate;
  double time = std::numeric_limits<double>::quiet_NaN();
  Matrix gain{}, p{};  ///< the last good ones, if they are to be held
  bool has_gain = false;
  double demand = 0.0;  ///< the norm of the last input, before the limits
  double spike = 0.0;   ///< that of its excess, if it dwarfed the demand before; else 0
};

/// A policy may wrap another, and then passes on whatever it does not change. It works in the error
/// z and in the deviation v from the feed-forward input, and knows nothing of targets or limits.
class Policy : Pinned {
 public:
  explicit Policy(std::unique_ptr<Policy> inner) : inner_(std::move(inner)) {}
  virtual ~Policy() = default;

  /// The work that depends on the point. The other members concern the last one that had a result.
  virtual Result update(const Point& at) { return inner_->update(at); }
  virtual Result control(VectorIn z, VectorOut v) { return inner_->control(z, v); }

  /// Forgets what it has kept from earlier steps.
  virtual void reset() {
    if (inner_) inner_->reset();
  }

  /// The linear part, v = −Kz, for any z.
  virtual void apply_gain(VectorIn z, VectorOut v) { inner_->apply_gain(z, v); }
  virtual void copy_gain(Out k) const { inner_->copy_gain(k); }
  /// Null unless there is one.
  [[nodiscard]] virtual const Matrix* p() const { return inner_->p(); }

 private:
  std::unique_ptr<Policy> inner_;
};

// The arguments by reference must outlive the policy.

/// v = −K(z)z.
std::unique_ptr<Policy> sdre_policy(Solver& solver);
/// Where the inner policy fails, its last stabilising gain serves.
std::unique_ptr<Policy> holding_policy(std::unique_ptr<Policy> inner, ControlMemory& memory);
/// v = −½R⁻¹Bᵀ∇V_S, wherever the solver has a solution.
std::unique_ptr<Policy> corrected_policy(std::unique_ptr<Policy> inner,
                                         const ContinuousSolver& solver, HjbResidual& hjb);

}  // namespace sdrekit
