// Solvers for an equation whose coefficients drift: from nothing each time, or by the cascade.
#pragma once

#include "sdrekit/riccati/extrapolator.hpp"
#include "sdrekit/riccati/newton.hpp"

namespace sdrekit {

/// A cold solve every time, and the base of the methods that do better.
class Sequence {
 public:
  /// The equation must outlive this, and holds the solution.
  Sequence(Equation& equation, double tolerance);
  Sequence(const Sequence&) = delete;
  Sequence& operator=(const Sequence&) = delete;
  virtual ~Sequence() = default;

  /// For the equation's present coefficients.
  virtual Outcome solve() { return record(start_cold()); }
  /// Returns to the state after construction.
  virtual void reset();
  [[nodiscard]] const Stats& stats() const { return newton_.stats(); }

  /// Of the last result's stability.
  Proof proof();
  /// Replaces the outcome of the last solve in the counts, and returns the new one.
  Outcome amend(const Outcome& recorded, const Outcome& amended);

 protected:
  Equation& equation() { return equation_; }
  Newton& newton() { return newton_; }
  [[nodiscard]] double tolerance() const { return tolerance_; }
  Outcome start_cold();
  /// Counts a solve and its shortcomings.
  Outcome record(Outcome outcome);

 private:
  void count(Status status, int times);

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
  Outcome solve() override;
  void reset() override;

 private:
  bool keep_last();
  Outcome solve_warm();
  Outcome settle_for_best(Newton::End end);
  void restart_history();

  Candidate& candidate_;
  Extrapolator history_;
  int budget_;
  bool may_keep_ = false;
  int pause_ = 0, wait_ = 0;  // solves between attempts to keep the last P, and until the next
};

}  // namespace sdrekit
