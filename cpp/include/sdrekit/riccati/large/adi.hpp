// The alternating direction implicit (ADI) iteration, for large Riccati and Lyapunov equations.
#pragma once

#include <deque>

#include "sdrekit/result.hpp"
#include "sdrekit/riccati/large/scaled_plant.hpp"

namespace sdrekit {

/// RADI (Benner, Bujanović, Kürschner and Saak 2018), in real arithmetic. It solves
///   (T − KFᵀ)X + X(T − KFᵀ)ᵀ − XFJFᵀX + RRᵀ = 0
/// for X = ZZᵀ. A step adds columns to Z, and leaves an equation of the same form, with another
/// gain K and a smaller residual R. T need be neither stable nor dissipative. With J = 0 the gain
/// stays, and it is the ADI iteration for the loop's Lyapunov equation.
class Adi {
 public:
  /// `signs` is the diagonal of J. `staleness` is that of `ShiftedInverses`.
  Adi(ScaledPlant& plant, Matrix residual, Matrix gain, Vector signs, double staleness);

  /// Makes the next steps those of the plant's ladder.
  void plan_ladder() { planned_.assign(plant_.ladder().begin(), plant_.ladder().end()); }
  /// Takes the shift that promises the most for its cost, in the norm ‖weights∘R‖.
  Result step(VectorIn weights);
  /// Multiplies the part of R along each pole λ by σ/(λ − σ), for a real shift.
  void pass_low(Index place);

  /// Those that the last step has added to Z.
  [[nodiscard]] const Matrix& columns() const { return columns_; }
  [[nodiscard]] const Matrix& residual() const { return residual_; }
  [[nodiscard]] const Matrix& gain() const { return gain_; }
  /// The shifts so far. They mirror the loop's poles in the imaginary axis.
  [[nodiscard]] const std::vector<Complex>& shifts() const { return shifts_; }
  /// A ratio of modulus to real part that few of them exceed.
  [[nodiscard]] double sharpness() const;
  /// What stale factors have left at least of a mode on the imaginary axis.
  [[nodiscard]] double surviving_share() const { return surviving_share_; }

 private:
  void plan(VectorIn weights);
  Matrix solve_loop(Index place);

  ScaledPlant& plant_;
  Matrix residual_, gain_, columns_;
  Vector signs_, mix_;  // the last combines the columns of R into one, to choose the shifts by
  Vector support_;      // the rows that are not zero by structure, which round-off must not fill
  double staleness_, surviving_share_ = 1.0;
  std::deque<Vector> recent_;  // the last solutions, so combined
  std::deque<Index> planned_;
  std::vector<Complex> shifts_;
};

/// The cap on an iteration, and what its steps show of the loop.
class Convergence {
 public:
  explicit Convergence(int most_steps) : most_steps_(most_steps) {}
  /// Takes the error over what is allowed. False at the cap, or where progress is far too slow.
  bool goes_on(double error);
  /// Takes ‖R‖² before a step, and ‖Z‖² of its columns.
  void record(double residual, double growth);
  /// The least α for which a residual R has gone on to add ‖R‖²/2α to the trace of X, with a
  /// margin.
  [[nodiscard]] double slowest_decay() const { return slowest_decay_; }

 private:
  std::vector<std::pair<double, double>> records_;
  int most_steps_, steps_ = 0, best_step_ = 0;
  double best_ = kInfinity, early_ = kInfinity, slowest_decay_ = kInfinity;
};

}  // namespace sdrekit
