// A `Result` as users see it: one status, with one name.
#pragma once

#include "sdrekit/result.hpp"

namespace sdrekit {

/// Released programs may hold these numbers, so a new one goes last.
enum class Status : std::uint8_t {
  ok,
  inexact,           ///< stabilising, but round-off keeps the error above the tolerance
  marginal,          ///< closed-loop poles lie within round-off of the imaginary axis
  budget_certified,  ///< out of iterations; the gain is stabilising
  uncertified,       ///< the gain has no proof of stability
  not_stabilisable,
  unweighted_mode,
  imaginary_hamiltonian,
  singular_r,
  indefinite_r,
  singular_e,
  singular_lyapunov,
  no_convergence,
  held,     ///< no solution was found, and the last good gain is the result
  checked,  ///< a result whose stability rests on a numerical check, and not on a proof
  out_of_reach,
  near_axis,
  no_low_rank,
  gamma_too_small,
  too_many_steps,
  unresolved,  ///< a result for an A(x) whose integral did not reach its tolerance
  pole,
  lost_in_round_off,
  unsettled,  ///< the search for the input of a plant that is not affine reached its cap
};

/// The other fields are those of `Result`.
struct Outcome {
  Status status = Status::ok;
  Complex eigenvalue = 0.0, partner = 0.0;
  double gain_error = 0.0, least_gamma = 0.0;
  Time time = Time::continuous;
  bool is_dual = false;

  [[nodiscard]] bool has_result() const;
};

Status status_of(const Result& result);
Outcome outcome_of(const Result& result);

const char* name_of(Status status);
/// The same, but an observer's failures go by its own matrices.
const char* reason_of(const Outcome& outcome);

/// The cause and, where there is one, the remedy.
std::string describe(const Outcome& outcome);

}  // namespace sdrekit
