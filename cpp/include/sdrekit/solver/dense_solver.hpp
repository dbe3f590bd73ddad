// What the solvers that hold P share: freeze, solve, and check the loop that will really run.
#pragma once

#include "sdrekit/riccati/dense/sequence.hpp"
#include "sdrekit/solver/solver.hpp"

namespace sdrekit {

class DenseSolver : public Solver {
 public:
  ~DenseSolver() override;

  Result solve(const Point& at) override;
  void reset() final;
  Stats& stats() final { return sequence_->stats(); }
  [[nodiscard]] const Matrix* p() const final { return &solution().p; }

  [[nodiscard]] const LqProblem& problem() const { return problem_; }
  [[nodiscard]] virtual const WeighedCandidate& solution() const = 0;
  /// A, or in discrete time its increment, and the columns of B that are controls.
  virtual void copy_plant(Out a, Out b) const = 0;

 protected:
  explicit DenseSolver(const LqProblem& problem);

  /// A constructor calls one of these. The first takes the cascade or direct solves.
  void solve_with(Equation& equation, const SolverOptions& options);
  void solve_with(std::unique_ptr<Sequence> sequence) { sequence_ = std::move(sequence); }

  /// Brings the equation's coefficients to the point.
  virtual Result freeze(const Point& at) = 0;
  /// Whether the solution's input minimises the cost, and its disturbance maximises it.
  virtual bool is_optimal() { return true; }

 private:
  class RoundingCheck;
  class UndisturbedLoop;

  Result freeze_and_report(const Point& at, FormReport& report);

  LqProblem problem_;
  std::unique_ptr<Sequence> sequence_;
  std::unique_ptr<UndisturbedLoop> undisturbed_;
  std::unique_ptr<RoundingCheck> rounding_;
};

}  // namespace sdrekit
