// The Newton–Kleinman iteration, from any symmetric start.
#pragma once

#include <algorithm>
#include <cstdint>

#include "sdrekit/dense/eigenbasis.hpp"
#include "sdrekit/riccati/certificate.hpp"
#include "sdrekit/riccati/gauge.hpp"

namespace sdrekit {

struct Stats {
  std::int64_t solves = 0;          ///< equations asked for
  std::int64_t iterations = 0;      ///< corrections of P
  std::int64_t factorisations = 0;  ///< Schur forms of a closed loop
  std::int64_t restarts = 0;        ///< warm starts that failed
  std::int64_t cold_solves = 0;
  std::int64_t inexact = 0;      ///< results above the tolerance
  std::int64_t uncertified = 0;  ///< results with no proof of stability
};

/// The t in [0, 2] that minimises ‖(1 − t)·R − t²·V‖, given ⟨R, V⟩/‖R‖² and ‖V‖²/‖R‖².
double exact_step_length(double overlap, double curvature);

/// Corrects P until its residual is small, its closed loop is proven stable, and its gain is shown
/// to be accurate: by the certificate's bound, or else by how little a further step moves it.
///
/// A step solves CᵀΔ + ΔC = −defect. The factorisation of C is kept from step to step and from
/// equation to equation, and renewed when contraction slows; the first step on a new one is exact,
/// with a line search. Unstable poles are reflected. Nothing allocates after construction.
class Newton {
 public:
  enum class End : std::uint8_t {
    converged,      ///< within tolerance, and stabilising
    stalled,        ///< stabilising, with an error that no longer falls
    out_of_budget,  ///< the best iterate is left, unproven
    failed,
  };

  struct Goal {
    double tolerance;
    int budget;              ///< corrections of P
    double overshoot = 1.0;  ///< once corrections start, aim at this fraction of the tolerance
    int exact_steps = std::numeric_limits<int>::max();  ///< of the corrections, those that factor

    /// The relative error that a row of the gain may have.
    [[nodiscard]] double gain_tolerance() const { return std::max(10.0 * tolerance, 1e-7); }
  };

  /// `single_precision` prepares each factorisation for many cheap corrections.
  Newton(Index states, Index inputs, bool single_precision);

  /// Starts from `iterate().p`.
  End refine(const Equation& equation, const Goal& goal);

  /// Whether the last result, unchanged, is within tolerance and stabilising for a new A.
  bool still_holds(const Equation& equation, const Goal& goal);

  /// Whether the iterate's closed loop is stable. Costs two factorisations at most.
  bool certify(const Equation& equation);

  /// Whether an exact stabilising solution is proven to lie near a certified iterate.
  bool proves_existence(const Equation& equation);

  /// Whether a pole is within this fraction of its own terms of the imaginary axis.
  bool has_pole_near_axis(const Equation& equation, double fraction);

  /// Sizes pᵢ that make pᵢ·xᵢ the root of a cost; zero for a state that is linked to nothing.
  const Vector& state_sizes(const Equation& equation);

  /// Drops all that was kept from earlier equations.
  void forget();

  Iterate& iterate() { return iterate_; }
  [[nodiscard]] const Iterate& iterate() const { return iterate_; }
  Stats& stats() { return stats_; }
  [[nodiscard]] const Stats& stats() const { return stats_; }
  /// After a stall: how much the last step still moved the gain, which is about its error.
  [[nodiscard]] double gain_move() const { return gain_move_; }
  /// Whether the last `refine` met an unstable closed loop.
  [[nodiscard]] bool met_instability() const { return reflections_ > 0; }

 private:
  enum class Basis : std::uint8_t { unbuilt, ready, unusable };

  bool factor(const Equation& equation);
  bool renew_certificate(const Equation& equation);
  bool gain_is_accurate(const Equation& equation, const Goal& goal);
  void measure_gain_move();
  [[nodiscard]] bool needs_exact_step() const { return !reusable_ || current_; }
  bool poles_are_reproducible(const Equation& equation);
  bool correct(const Equation& equation);
  void reuse_step(const Equation& equation);
  void exact_step(const Equation& equation);
  bool reflect_unstable_poles(const Equation& equation);
  void solve_for_step();
  void moved(const Equation& equation);
  void remember_best();
  void restore_best(const Equation& equation);

  Iterate iterate_;
  LyapunovSolver lyapunov_;
  Eigenbasis eigenbasis_;
  Certificate certificate_;
  Gauge gauge_;
  Inverter inverter_;
  Matrix closed_loop_, step_, thin_work_, best_p_, earlier_pf_;
  Vector dual_sizes_;
  Eigen::VectorXcd poles_;
  Stats stats_;

  bool single_precision_;
  Basis basis_ = Basis::unbuilt;
  bool reusable_ = false;      // the factorisation is stable and still contracts
  bool current_ = false;       // it is of this very iterate
  bool x_is_renewed_ = false;  // the certificate has been renewed on it
  double wasted_steps_ = 0.0;  // what its age has cost
  double best_residual_ = kInfinity;
  bool watching_gain_ = false;    // the residual is met, and steps test the gain
  double gain_move_ = kInfinity;  // of the last such step
  double gain_tolerance_ = 0.0;
  double tested_defect_ = -1.0;  // the `defect_norm` of an iterate that passed that test
  int reflections_ = 0, idle_steps_ = 0;
};

}  // namespace sdrekit
