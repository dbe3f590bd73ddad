// Whether a gain that suits the computed A and B also suits the true ones.
#pragma once

#include <memory>

#include "sdrekit/dense/sampling.hpp"
#include "sdrekit/plant/plant.hpp"
#include "sdrekit/riccati/iterate.hpp"
#include "sdrekit/riccati/sequence.hpp"

namespace sdrekit {

/// A Riccati solver takes its coefficients as exact. Where terms of A or B have cancelled, as when
/// a mode is sampled at its half period, it may rest the loop's stability on their rounding error.
///
/// That error is estimated from the scatter of A and B over states, times and parameters a few last
/// digits away, after Moré and Wild's estimate of computational noise. It takes three more
/// evaluations of the plant, so it is done only when P has outgrown all solutions that were safe:
/// a gain that leans on a vanishing entry is huge.
class PlantCheck {
 public:
  explicit PlantCheck(const Plant& plant);

  /// Calls `freeze` with the point, and turns a pole of f into an outcome.
  template <class Freeze>
  Outcome freeze(const Point& at, Freeze freeze) {
    Conditions conditions = at.conditions;
    conditions.report = &(report_ = {});
    try {
      return freeze({at.x, conditions});
    } catch (const PoleError&) {
      return {Status::pole};
    }
  }

  /// The outcome of the sequence's last solve, amended. `copy_gain` writes K.
  template <class CopyGain>
  Outcome judge(const Outcome& outcome, const Point& at, Sequence& sequence,
                const WeighedCandidate& solution, CopyGain copy_gain) {
    if (report_.is_unresolved && outcome.has_result())
      return sequence.amend(outcome, {Status::unresolved});
    if (!outcome.is_stabilising() || !is_due(solution.p)) return outcome;
    copy_gain(gain_);
    return sequence.amend(outcome, allow_for_rounding(outcome, at, solution, sequence.proof()));
  }

  void reset() { safe_diagonal_.setConstant(-1.0); }

 private:
  [[nodiscard]] bool is_due(const Matrix& p) const;
  Outcome allow_for_rounding(Outcome outcome, const Point& at, const WeighedCandidate& solution,
                             const Proof& proof);
  bool evaluate(const Point& at, int nudges, Matrix& coefficients);
  bool find_scatter(const Point& at);
  double disturbance_of(In x, VectorIn weight);
  bool poles_stay_stable(const Point& at, const Matrix& p);

  Plant plant_;
  Index n_, m_;
  std::unique_ptr<Sampling> sampling_;
  Matrix gain_, zero_weight_;
  Matrix first_, next_, scatter_;  // of [A, B], with A − I in discrete time
  Vector safe_diagonal_, nudged_, parameters_, roots_, sums_;
  FormReport report_;
  bool has_rounding_;
};

}  // namespace sdrekit
