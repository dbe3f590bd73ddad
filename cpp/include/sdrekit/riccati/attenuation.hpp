// What H∞ control asks beyond the Riccati equation.
#pragma once

#include "sdrekit/riccati/iterate.hpp"
#include "sdrekit/riccati/loop_proof.hpp"

namespace sdrekit {

/// The stabilising P of the game makes A − GP stable, which is the loop under the worst
/// disturbance. A gain attenuates only if A − BK, the loop with none, is stable too; for Q ⪰ 0
/// that is P ⪰ 0. Only a failure allocates.
class Attenuation {
 public:
  /// The opponents of `coefficients`, which must outlive this, are H/γ. If the caller `holds` its
  /// last good gain, the least γ is sought only while there is none.
  Attenuation(const Coefficients& coefficients, double gamma, bool holds);

  /// The outcome of the game's equation, or else why the controller has no gain.
  Outcome judge(const Outcome& outcome, const Iterate& solution);
  void reset();

 private:
  bool stabilises(const Coefficients& coefficients, const Iterate& solution);
  Outcome solve_at(double gamma);
  Outcome explain();

  const Coefficients& coefficients_;
  LoopProof proof_;
  LyapunovSolver factored_;
  Matrix a_, f_, loop_;
  Vector sizes_;
  double gamma_;
  bool holds_, has_succeeded_ = false, is_proven_ = false;
};

}  // namespace sdrekit
