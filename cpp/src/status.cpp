#include "sdrekit/status.hpp"

#include <algorithm>
#include <array>

namespace sdrekit {
namespace {

struct Meaning {
  Status status;
  const char* name;
  Result result;
};

const auto& meanings() {
  static const std::array<Meaning, 25> table{{
      {Status::ok, "ok", {}},
      {Status::checked, "checked", {Accuracy::met, Evidence::numerical}},
      {Status::marginal, "marginal", {Accuracy::met, Evidence::marginal}},
      {Status::uncertified, "uncertified", {Accuracy::met, Evidence::none}},
      {Status::inexact, "inexact", Accuracy::round_off},
      {Status::budget_certified, "budget-certified", Accuracy::budget},
      {Status::unresolved, "unresolved", {Accuracy::unresolved, Evidence::none}},
      {Status::unsettled, "unsettled", {Accuracy::unsettled, Evidence::none}},
      {Status::held, "held", {Accuracy::held, Evidence::none}},
      {Status::not_stabilisable, "not-stabilisable", Failure::not_stabilisable},
      {Status::not_stabilisable, "not-stabilisable", Failure::no_integral_action},
      {Status::unweighted_mode, "unweighted-mode", Failure::unweighted_mode},
      {Status::imaginary_hamiltonian, "imaginary-hamiltonian", Failure::imaginary_hamiltonian},
      {Status::singular_r, "singular-R", Failure::singular_r},
      {Status::indefinite_r, "indefinite-R", Failure::indefinite_r},
      {Status::singular_e, "singular-E", Failure::singular_e},
      {Status::singular_lyapunov, "singular-lyapunov", Failure::singular_lyapunov},
      {Status::out_of_reach, "out-of-reach", Failure::out_of_reach},
      {Status::near_axis, "near-axis", Failure::near_axis},
      {Status::no_low_rank, "no-low-rank", Failure::no_low_rank},
      {Status::gamma_too_small, "gamma-too-small", Failure::gamma_too_small},
      {Status::too_many_steps, "integrator", Failure::too_many_steps},
      {Status::pole, "pole", Failure::pole},
      {Status::lost_in_round_off, "round-off", Failure::lost_in_round_off},
      {Status::no_convergence, "no-convergence", Failure::no_convergence},
  }};
  return table;
}

/// The last one, if none matches.
template <class Matches>
const Meaning& find_meaning(Matches matches) {
  return *std::find_if(meanings().begin(), meanings().end() - 1, matches);
}

const Meaning& meaning_of(Status status) {
  return find_meaning([status](const Meaning& row) { return row.status == status; });
}

}  // namespace

Status status_of(const Result& result) {
  if (result.failed()) {
    return find_meaning([&](const Meaning& row) { return row.result.failure == result.failure; })
        .status;
  }
  if (result.accuracy == Accuracy::held) return Status::held;
  if (result.accuracy == Accuracy::unresolved) return Status::unresolved;
  if (result.accuracy == Accuracy::unsettled) return Status::unsettled;
  if (result.evidence == Evidence::none) return Status::uncertified;
  if (result.evidence == Evidence::marginal) return Status::marginal;
  if (result.accuracy == Accuracy::budget) return Status::budget_certified;
  if (result.accuracy == Accuracy::round_off) return Status::inexact;
  return result.evidence == Evidence::proof ? Status::ok : Status::checked;
}

Outcome outcome_of(const Result& result) {
  return {status_of(result),  result.eigenvalue, result.partner, result.gain_error,
          result.least_gamma, result.time,       result.is_dual};
}

bool Outcome::has_result() const { return !meaning_of(status).result.failed(); }

const char* name_of(Status status) { return meaning_of(status).name; }

const char* reason_of(const Outcome& outcome) {
  if (!outcome.is_dual) return name_of(outcome.status);
  switch (outcome.status) {
    case Status::not_stabilisable: return "not-detectable";
    case Status::unweighted_mode: return "unexcited-mode";
    case Status::singular_r:
    case Status::indefinite_r: return "singular-V";
    default: return name_of(outcome.status);
  }
}

std::string describe(const Outcome& outcome) {
  Result result = meaning_of(outcome.status).result;
  result.eigenvalue = outcome.eigenvalue;
  result.partner = outcome.partner;
  result.least_gamma = outcome.least_gamma;
  result.time = outcome.time;
  result.is_dual = outcome.is_dual;
  return describe(result);
}

}  // namespace sdrekit
