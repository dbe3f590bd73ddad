// Solvers for a sequence of nearby Riccati equations: the paper's three algorithms.
#pragma once

#include "sdrekit/riccati/cold.hpp"
#include "sdrekit/riccati/extrapolator.hpp"

namespace sdrekit {

/// What a controller asks of a solver. Only `solution` and `gain` need P to be dense.
class SequenceSolver {
 public:
  SequenceSolver() = default;
  SequenceSolver(const SequenceSolver&) = delete;
  SequenceSolver& operator=(const SequenceSolver&) = delete;
  virtual ~SequenceSolver() = default;

  virtual Outcome solve(const Equation& equation) = 0;
  /// u = −R⁻¹BᵀPx for the equation last solved.
  virtual void control(const Equation& equation, VectorIn x, VectorOut u) = 0;
  /// Sizes pᵢ that make pᵢ·xᵢ the root of a cost; zero for a state that is linked to nothing.
  virtual const Vector& state_sizes(const Equation& equation) = 0;
  [[nodiscard]] virtual const Iterate& solution() const = 0;
  [[nodiscard]] virtual const Stats& stats() const = 0;
  /// Returns to the state after construction.
  virtual void reset() = 0;
};

/// The part that the three algorithms share.
class DenseSolver : public SequenceSolver {
 public:
  void control(const Equation& equation, VectorIn x, VectorOut u) final;
  const Vector& state_sizes(const Equation& equation) final {
    return newton_.state_sizes(equation);
  }
  [[nodiscard]] const Iterate& solution() const final { return newton_.iterate(); }
  [[nodiscard]] const Stats& stats() const final { return newton_.stats(); }
  void reset() override;

 protected:
  DenseSolver(Index states, Index inputs, double tolerance, ColdStart cold_start,
              bool single_precision);

  Newton& newton() { return newton_; }
  [[nodiscard]] double tolerance() const { return tolerance_; }
  Outcome start_cold(const Equation& equation);
  /// Counts a solve and its shortcomings.
  Outcome record(Outcome outcome);

 private:
  Newton newton_;
  ColdStart cold_start_;
  Vector projected_;
  double tolerance_;
};

/// A cold solve every time.
class DirectSolver final : public DenseSolver {
 public:
  DirectSolver(Index states, Index inputs, double tolerance, ColdStart cold_start = {});
  Outcome solve(const Equation& equation) override;
};

/// The cascade: Newton–Kleinman from an extrapolated guess, and a cold solve where that fails.
/// Only cold solves allocate.
class CascadeSolver final : public DenseSolver {
 public:
  /// A positive `budget` caps the corrections per solve, and rules out cold solves but the first.
  CascadeSolver(Index states, Index inputs, double tolerance, int budget = 0,
                ColdStart cold_start = {});
  Outcome solve(const Equation& equation) override;
  void reset() override;

 private:
  bool keep_last(const Equation& equation);
  Outcome solve_warm(const Equation& equation);
  Outcome settle_for_best(const Equation& equation, Newton::End end);
  void restart_history();

  Extrapolator history_;
  double position_ = 0.0;
  int budget_;
  bool may_keep_ = false;
  int pause_ = 0, wait_ = 0;  // solves between attempts to keep the last P, and until the next
};

/// P ≈ P₀ + W with C₀ᵀW + WC₀ + P₀Ã + ÃᵀP₀ = 0 and Ã = A − A₀. B, Q and R must not change.
/// Its gains carry no proof of stability.
class OfflineOnlineSolver final : public DenseSolver {
 public:
  OfflineOnlineSolver(Index states, Index inputs, double tolerance, ColdStart cold_start = {});

  /// The offline phase: solves for P₀ and factors C₀. It must succeed before `solve`.
  Outcome expand_about(const Equation& equation);
  [[nodiscard]] bool is_expanded() const { return expanded_; }

  Outcome solve(const Equation& equation) override;
  void reset() override;

 private:
  LyapunovSolver lyapunov_;
  Matrix p0_, p0_a0_;
  bool expanded_ = false;
};

}  // namespace sdrekit
