#include "sdrekit/status.hpp"

#include <sstream>

namespace sdrekit {
namespace {

std::string format_eigenvalue(Complex value) {
  std::ostringstream text;
  text << value.real() + 0.0;
  if (value.imag() != 0.0) text << std::showpos << value.imag() << 'j';
  return text.str();
}

std::string boundary_of(Time time) {
  return time == Time::continuous ? "the imaginary axis" : "the unit circle";
}

/// Empty where the controller's words serve.
std::string describe_dual(const Outcome& outcome) {
  const std::string eigenvalue = format_eigenvalue(outcome.eigenvalue);
  switch (outcome.status) {
    case Status::not_stabilisable:
      return "the observer has lost detectability: (A, C) is not detectable, since no output sees "
             "the eigenvalue " +
             eigenvalue + " of A. Measure a state of this mode";
    case Status::unweighted_mode:
      return "the observer has no stabilising gain: no process noise excites the mode of A on " +
             boundary_of(outcome.time) + ", at the eigenvalue " + eigenvalue +
             ". Give its states a positive variance in W";
    case Status::singular_r:
    case Status::indefinite_r:
      return "the observer's V is not positive definite. Give every output a positive variance";
    case Status::imaginary_hamiltonian:
      return "the observer has no stabilising gain. W must be positive semidefinite";
    case Status::no_convergence:
      return "the observer finds no verified gain: detectability is lost or nearly so, or its "
             "numbers overflow";
    case Status::too_many_steps:
      return "the observer cannot follow its model from one reading to the next, as happens if the "
             "model is very stiff, blows up, or sticks on a jump as dry friction does. Take "
             "readings more often, or smooth the jump, as with tanh for sign";
    default: return {};
  }
}

/// Likewise, where those of continuous time serve.
std::string describe_discrete(const Outcome& outcome) {
  switch (outcome.status) {
    case Status::imaginary_hamiltonian:
      return "no stabilising solution: the symplectic pencil has an eigenvalue on the unit circle, "
             "because the weights are singular or too indefinite";
    case Status::singular_r:
      return "R + BᵀPB is singular; it must be invertible. Give every input a positive weight in R";
    case Status::indefinite_r:
      return "R + BᵀPB is not positive definite, so no input minimises the cost. Give every input "
             "a positive weight in R";
    case Status::singular_lyapunov:
      return "the discrete Lyapunov equation is singular and has no unique solution: the product "
             "of the eigenvalues " +
             format_eigenvalue(outcome.eigenvalue) + " and " + format_eigenvalue(outcome.partner) +
             " of A is 1";
    default: return {};
  }
}

}  // namespace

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

const char* name_of(Status status) {
  switch (status) {
    case Status::ok: return "ok";
    case Status::inexact: return "inexact";
    case Status::marginal: return "marginal";
    case Status::budget_certified: return "budget-certified";
    case Status::uncertified: return "uncertified";
    case Status::held: return "held";
    case Status::checked: return "checked";
    case Status::out_of_reach: return "out-of-reach";
    case Status::near_axis: return "near-axis";
    case Status::no_low_rank: return "no-low-rank";
    case Status::gamma_too_small: return "gamma-too-small";
    case Status::too_many_steps: return "integrator";
    case Status::unresolved: return "unresolved";
    case Status::pole: return "pole";
    case Status::lost_in_round_off: return "round-off";
    case Status::not_stabilisable: return "not-stabilisable";
    case Status::unweighted_mode: return "unweighted-mode";
    case Status::imaginary_hamiltonian: return "imaginary-hamiltonian";
    case Status::singular_r: return "singular-R";
    case Status::indefinite_r: return "indefinite-R";
    case Status::singular_e: return "singular-E";
    case Status::singular_lyapunov: return "singular-lyapunov";
    case Status::no_convergence: break;
  }
  return "no-convergence";
}

std::string describe(const Outcome& outcome) {
  std::string special = outcome.is_dual ? describe_dual(outcome) : "";
  if (special.empty() && outcome.time == Time::discrete) special = describe_discrete(outcome);
  if (!special.empty()) return special;
  const std::string eigenvalue = format_eigenvalue(outcome.eigenvalue);
  switch (outcome.status) {
    case Status::ok: return "solved";
    case Status::inexact: return "round-off keeps the error above the tolerance";
    case Status::marginal:
      return "closed-loop poles lie on " + boundary_of(outcome.time) +
             " to within round-off, so this is a limit solution with no margin of stability";
    case Status::budget_certified: return "the iteration budget ran out; the gain is stabilising";
    case Status::uncertified: return "the gain has no proof of stability";
    case Status::held: return "no solution was found, so the last good gain is held";
    case Status::checked: return "solved; stability has been checked, but not proved";
    case Status::unresolved: return "solved for an A(x) that has not reached its tolerance";
    case Status::pole:
      return "f has a pole, or a peak too sharp to integrate, on the way from the target or the "
             "origin to this state, so its mean Jacobian A(x) does not exist. Choose coordinates "
             "that have no pole there, or use form='secant'";
    case Status::lost_in_round_off:
      return std::string("no gain can be shown to stabilise: a change of the ") +
             (outcome.is_dual ? "model's A and C" : "plant's A and B") +
             " within their rounding error makes the loop unstable, as happens when " +
             (outcome.is_dual ? "no output sees" : "no input reaches") +
             " a mode that does not decay" +
             (outcome.time == Time::discrete
                  ? ", or when such a mode is sampled at a multiple of its half period"
                  : "");
    case Status::out_of_reach:
      return "the sparse iteration finds no stabilising solution, as happens when an unstable mode "
             "is out of the input's reach or nearly so, or an unweighted one is on the imaginary "
             "axis";
    case Status::no_low_rank:
      return "the low-rank iteration has stalled or reached its cap, as happens when P has no low "
             "rank, or modes are barely damped";
    case Status::near_axis:
      return "the matrix-free method cannot separate the Hamiltonian's eigenvalues from the "
             "imaginary axis, as happens when a mode is barely damped, or is on the axis and "
             "unweighted or out of reach";
    case Status::not_stabilisable:
      if (outcome.is_of_integrators) {
        return "integral action is not possible on these outputs: no constant input can hold each "
               "of "
               "them at a value of its own, as when one is the rate of a state or two are tied "
               "together. Choose another output, or leave out integral";
      }
      return "(A, B) is not stabilisable: the input cannot reach the eigenvalue " + eigenvalue +
             " of A. Add an input that acts on this mode, or remove the mode from the model";
    case Status::unweighted_mode:
      return "no stabilising solution: A has an unweighted mode on " + boundary_of(outcome.time) +
             ", at the eigenvalue " + eigenvalue + ". Give its states a positive weight in Q";
    case Status::imaginary_hamiltonian:
      return "no stabilising solution: the Hamiltonian has the eigenvalue " + eigenvalue +
             " on the imaginary axis, because the state weight (Q, less the cross term) or R "
             "is too indefinite";
    case Status::gamma_too_small:
      return "gamma is too small: no feedback attenuates the disturbance so much. The smallest "
             "gamma that works at this state is " +
             format_eigenvalue(outcome.least_gamma) +
             "; take a larger one, since the gain may "
             "grow without bound near it";
    case Status::too_many_steps:
      return "the plant cannot be followed from one sample to the next, as happens if it is very "
             "stiff, blows up, sticks on a jump as dry friction does, or is driven by a function "
             "that draws a random number at each call. The integrators 'rk4' and 'semi-implicit' "
             "take fixed steps, tanh in place of sign smooths a jump, and diffusion adds white "
             "noise";
    case Status::singular_r:
      return "R is singular; it must be positive definite. Give every input a positive weight";
    case Status::indefinite_r: return "R is indefinite or negative; it must be positive definite";
    case Status::singular_e: return "E is singular to working precision; it must be invertible";
    case Status::singular_lyapunov:
      return "the Lyapunov equation is singular and has no unique solution: the eigenvalues " +
             eigenvalue + " and " + format_eigenvalue(outcome.partner) + " of A sum to zero";
    case Status::no_convergence: break;
  }
  return "no convergence to a verified solution, as happens when the equation is too "
         "ill-conditioned for double "
         "precision (for a Riccati equation, nearly unstabilisable), or its numbers overflow";
}

}  // namespace sdrekit
