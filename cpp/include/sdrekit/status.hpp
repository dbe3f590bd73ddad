#pragma once

#include <cstdint>
#include <string>

#include "sdrekit/types.hpp"

namespace sdrekit {

enum class Status : std::uint8_t {
  // A result exists.
  ok,
  inexact,           ///< stabilising, but round-off keeps the error above the tolerance
  marginal,          ///< closed-loop poles lie within round-off of the imaginary axis
  budget_certified,  ///< out of iterations; the gain is stabilising
  uncertified,       ///< the gain has no proof of stability
  // No result.
  not_stabilisable,
  unweighted_mode,
  imaginary_hamiltonian,
  singular_r,
  indefinite_r,
  singular_e,
  singular_lyapunov,
  no_convergence,
  // Last, so that the others keep their numbers.
  held,     ///< no solution was found, and the last good gain is the result
  checked,  ///< a result whose stability rests on a numerical check, and not on a proof
  out_of_reach,
  near_axis,
  no_low_rank,
  gamma_too_small,
  too_many_steps,     ///< of an integrator with error control
  unresolved,         ///< a result for an A(x) whose integral did not reach its tolerance
  pole,               ///< f has one between the target and x, so there is no A(x)
  lost_in_round_off,  ///< the rounding error of A and B decides whether the loop is stable
};

/// A status with the eigenvalues that explain it, where there are any.
struct Outcome {
  Status status = Status::ok;
  Complex eigenvalue = 0.0;
  Complex partner = 0.0;     ///< the second eigenvalue of `singular_lyapunov`
  double gain_error = 0.0;   ///< of an `inexact` cold solve: an estimate of the relative error
  double least_gamma = 0.0;  ///< of `gamma_too_small`: the smallest that works, rounded up
  // These decide its words.
  Time time = Time::continuous;
  bool is_dual = false;            ///< it is an observer's
  bool is_of_integrators = false;  ///< the mode out of reach comes from integral action

  [[nodiscard]] bool has_result() const {
    return status < Status::not_stabilisable || status == Status::held ||
           status == Status::checked || status == Status::unresolved;
  }
  /// Whether the gain has a proof or evidence of stability.
  [[nodiscard]] bool is_stabilising() const {
    return status < Status::uncertified || status == Status::checked;
  }
};

/// For a gain whose stability rests on evidence from its eigenvalues.
inline Outcome without_proof(Outcome outcome) {
  if (outcome.status == Status::ok) outcome.status = Status::checked;
  if (outcome.status == Status::budget_certified) outcome.status = Status::uncertified;
  return outcome;
}

struct Stats {
  std::int64_t solves = 0;          ///< equations asked for
  std::int64_t iterations = 0;      ///< corrections of P
  std::int64_t factorisations = 0;  ///< of a closed loop, rough or exact
  std::int64_t restarts = 0;        ///< warm starts that failed
  std::int64_t cold_solves = 0;
  std::int64_t inexact = 0;      ///< results above the tolerance
  std::int64_t uncertified = 0;  ///< results with no proof of stability
};

const char* name_of(Status status);
/// The same, but an observer's failures go by its own matrices.
const char* reason_of(const Outcome& outcome);

/// The cause and, where there is one, the remedy.
std::string describe(const Outcome& outcome);

}  // namespace sdrekit
