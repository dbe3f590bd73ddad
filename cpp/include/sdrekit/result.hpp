// What a solve has achieved: how accurate it is, what shows its stability, or why it failed.
#pragma once

#include <cstdint>
#include <string>

#include "sdrekit/types.hpp"

namespace sdrekit {

enum class Accuracy : std::uint8_t {
  met,         ///< within the tolerance
  round_off,   ///< round-off keeps the error above the tolerance
  budget,      ///< the iterations ran out
  unresolved,  ///< solved for an A(x) whose integral did not reach its tolerance
  unsettled,   ///< the gain is that of another input than the one that it gives
  held,        ///< there is no solution here, and the last good gain stands in
};

/// Of the closed loop's stability.
enum class Evidence : std::uint8_t {
  proof,      ///< a Lyapunov function, with a margin for round-off
  numerical,  ///< computed eigenvalues, or the convergence of a sparse iteration
  marginal,   ///< poles lie within round-off of the boundary of stability
  none,
};

/// `describe` explains each.
enum class Failure : std::uint8_t {
  none,
  not_stabilisable,
  no_integral_action,
  unweighted_mode,
  imaginary_hamiltonian,
  singular_r,
  indefinite_r,
  singular_e,
  singular_lyapunov,
  no_convergence,
  out_of_reach,
  near_axis,
  no_low_rank,
  gamma_too_small,
  too_many_steps,
  pole,
  lost_in_round_off,
};

struct Result {
  Result(Failure failure = Failure::none, Complex eigenvalue = 0.0, Complex partner = 0.0)
      : failure(failure), eigenvalue(eigenvalue), partner(partner) {}
  Result(Accuracy accuracy, Evidence evidence = Evidence::proof)
      : accuracy(accuracy), evidence(evidence) {}

  [[nodiscard]] bool failed() const { return failure != Failure::none; }
  [[nodiscard]] bool is_accurate() const { return !failed() && accuracy == Accuracy::met; }
  [[nodiscard]] bool is_stabilising() const {
    return !failed() && (evidence == Evidence::proof || evidence == Evidence::numerical);
  }
  /// Whether there is nothing to tell the user.
  [[nodiscard]] bool is_clean() const { return is_accurate() && is_stabilising(); }

  /// For a gain of which only the eigenvalues are known. They do not vouch for an unfinished one.
  void drop_proof() {
    if (evidence != Evidence::proof) return;
    evidence = accuracy == Accuracy::budget ? Evidence::none : Evidence::numerical;
  }

  Failure failure = Failure::none;
  Accuracy accuracy = Accuracy::met;
  Evidence evidence = Evidence::proof;
  // These two choose the words of a failure.
  Time time = Time::continuous;
  bool is_dual = false;  ///< it is an observer's

  Complex eigenvalue = 0.0;  ///< the one that explains a failure
  Complex partner = 0.0;     ///< the second one, of `singular_lyapunov`
  double gain_error = 0.0;   ///< of a cold solve that stalled: an estimate of the relative error
  double least_gamma = 0.0;  ///< of `gamma_too_small`: the smallest that works, rounded up
};

struct Stats {
  std::int64_t solves = 0;          ///< equations asked for
  std::int64_t iterations = 0;      ///< corrections of P
  std::int64_t factorisations = 0;  ///< of a closed loop, in either precision
  std::int64_t restarts = 0;        ///< warm starts that failed
  std::int64_t cold_solves = 0;
  std::int64_t inexact = 0;      ///< results above the tolerance
  std::int64_t uncertified = 0;  ///< results with no proof of stability
};

/// Adds a final result to the last two counts.
void count_shortcomings(const Result& result, Stats& stats);

/// The cause and, where there is one, the remedy.
std::string describe(const Result& result);

}  // namespace sdrekit
