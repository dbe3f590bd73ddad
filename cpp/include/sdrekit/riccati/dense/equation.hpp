// What the cascade needs of a Riccati equation of any kind.
#pragma once

#include <algorithm>
#include <cstdint>

#include "sdrekit/result.hpp"

namespace sdrekit {

/// A symmetric P, and the size of its defect in a norm that does not depend on the units.
struct Candidate {
  Matrix p;
  double defect_norm = kInfinity;  ///< infinite on overflow
  double residual = kInfinity;     ///< the same per state, as the tolerance is
};

struct Goal {
  double tolerance;
  int budget;              ///< corrections of P
  double overshoot = 1.0;  ///< once corrections start, aim at this fraction of the tolerance
  int newton_steps = std::numeric_limits<int>::max();  ///< of the corrections, those that factor
  bool allows_single_precision = true;  ///< more and cheaper chord steps may stand in for those

  /// The relative error that a row of the gain may have.
  [[nodiscard]] double gain_tolerance() const { return std::max(10.0 * tolerance, 1e-7); }
};

/// An X ≻ 0 under which xᵀXx falls by at least margin·‖W⁻¹x‖². It is a view, and empty if there is
/// no proof.
struct Proof {
  const Matrix* x = nullptr;
  const Vector* weight = nullptr;  ///< the diagonal of W
  double margin = 0.0;
};

enum class Precision : std::uint8_t { single, full };

class Newton;

/// An equation gives its defect, its linear correction and its stability test; `Newton` and
/// `Cascade` decide when to use them. Its coefficients may change between solves. A step changes P
/// alone, and is followed by `evaluate`. Only `solve_cold` may allocate.
class Equation : Pinned {
 public:
  enum class Loop : std::uint8_t { unfactored, unstable, stable };

  virtual ~Equation() = default;

  virtual Candidate& candidate() = 0;
  /// Drops all that was kept from earlier coefficients.
  virtual void forget() = 0;
  /// Finds a first P with the help of `newton`. A failure comes with its cause.
  virtual Result solve_cold(Newton& newton, const Goal& goal) = 0;

  // The drift, which only helps to predict P.
  /// Fixes a measure from the present P.
  virtual void start_drift() {}
  /// How far the coefficients have moved since the last call of either; zero if that is not known.
  virtual double take_drift() { return 0.0; }

  // The defect.
  virtual void evaluate() = 0;
  /// The same for a P that has not changed. False, with nothing done, if that would save nothing.
  virtual bool evaluate_again() = 0;

  // The correction.
  /// Factors the closed loop of the present P.
  virtual Loop factor() = 0;
  /// The same at a fraction of the cost, for chord steps and proofs alone. False unless the loop
  /// seems stable; then no earlier factorisation is left either.
  virtual bool factor_in_single_precision() { return false; }
  /// Newton's step, on a stable factorisation of the present P.
  virtual void take_newton_step() = 0;
  /// The same on the last stable factorisation.
  virtual void take_chord_step() = 0;
  virtual void undo_chord_step() = 0;
  /// After an unstable factorisation: moves P to a stable loop, if it can. `scratch` is n×n.
  virtual bool stabilise(Out scratch) = 0;

  // The stability test.
  /// Whether a proof at hand covers the present loop. False shows nothing.
  virtual bool proves_stability() = 0;
  /// The one with which `proves_stability` has just succeeded.
  [[nodiscard]] virtual Proof proof() const { return {}; }
  /// Prepares proofs from the last stable factorisation.
  virtual void renew_proof() = 0;
  /// The last resort, after a stable factorisation of the present P, which it spoils.
  virtual bool poles_are_reproducible() = 0;
  /// Whether an exact stabilising solution is shown to exist, given a stabilising P.
  virtual bool proves_existence() = 0;

  // The accuracy of the gain, row by row and relative.
  /// After `proves_stability`: a bound from the defect, or from how far a chord step has just moved
  /// the gain, which is infinite if that is not known.
  virtual double bound_gain_error(double chord_step_move) = 0;
  virtual void mark_gain() = 0;
  [[nodiscard]] virtual double gain_move_since_mark() const = 0;
};

}  // namespace sdrekit
