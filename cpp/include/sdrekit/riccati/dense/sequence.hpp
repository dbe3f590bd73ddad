// Solvers for an equation whose coefficients drift: from nothing each time, or by the cascade.
#pragma once

#include "sdrekit/riccati/dense/extrapolator.hpp"
#include "sdrekit/riccati/dense/newton.hpp"

namespace sdrekit {

/// A cold solve every time, and the base of the methods that do better.
class Sequence : Pinned {
 public:
  /// The equation must outlive this, and holds the solution.
  Sequence(Equation& equation, double tolerance);
  virtual ~Sequence() = default;

  /// For the equation's present coefficients.
  virtual Result solve() { return record(start_cold()); }
  /// Returns to the state after construction.
  virtual void reset();
  Stats& stats() { return newton_.stats(); }

  /// Of the last result's stability.
  Proof proof();

 protected:
  Equation& equation() { return equation_; }
  Newton& newton() { return newton_; }
  [[nodiscard]] double tolerance() const { return tolerance_; }
  Result start_cold();
  /// Counts a solve, and says whether its stability was proved.
  Result record(Result result);

 private:
  Equation& equation_;
  Newton newton_;
  double tolerance_;
};

/// Newton–Kleinman from an extrapolated guess, and a cold solve where that fails. Only cold solves
/// allocate.
class Cascade final : public Sequence {
 public:
  /// A positive `budget` caps the corrections per solve, and rules out cold solves but the first.
  Cascade(Equation& equation, double tolerance, int budget = 0);
  Result solve() override;
  void reset() override;

 private:
  bool keep_last();
  Result solve_warm();
  Result settle_for_best(Newton::End end);
  void restart_history();

  Candidate& candidate_;
  Extrapolator history_;
  int budget_;
  bool may_keep_ = false;
  int pause_ = 0, wait_ = 0;  // solves between attempts to keep the last P, and until the next
};

}  // namespace sdrekit
