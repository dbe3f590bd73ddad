#include "sdrekit/result.hpp"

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
std::string describe_dual(const Result& result) {
  const std::string eigenvalue = format_eigenvalue(result.eigenvalue);
  switch (result.failure) {
    case Failure::not_stabilisable:
      return "the observer has lost detectability: (A, C) is not detectable, since no output sees "
             "the eigenvalue " +
             eigenvalue + " of A. Measure a state of this mode";
    case Failure::unweighted_mode:
      return "the observer has no stabilising gain: no process noise excites the mode of A on " +
             boundary_of(result.time) + ", at the eigenvalue " + eigenvalue +
             ". Give its states a positive variance in W";
    case Failure::singular_r:
    case Failure::indefinite_r:
      return "the observer's V is not positive definite. Give every output a positive variance";
    case Failure::imaginary_hamiltonian:
      return "the observer has no stabilising gain. W must be positive semidefinite";
    case Failure::no_convergence:
      return "the observer finds no verified gain: detectability is lost or nearly so, or its "
             "numbers overflow";
    case Failure::out_of_reach:
      return "the observer finds no stabilising gain: no output sees a mode that does not decay, "
             "or hardly so";
    case Failure::too_many_steps:
      return "the observer cannot follow its model from one reading to the next, as happens if the "
             "model is very stiff, blows up, or sticks on a jump as dry friction does. Take "
             "readings more often, or smooth the jump, as with tanh for sign";
    default: return {};
  }
}

/// Likewise, where those of continuous time serve.
std::string describe_discrete(const Result& result) {
  switch (result.failure) {
    case Failure::imaginary_hamiltonian:
      return "no stabilising solution: the symplectic pencil has an eigenvalue on the unit circle, "
             "because the weights are singular or too indefinite";
    case Failure::singular_r:
      return "R + BᵀPB is singular; it must be invertible. Give every input a positive weight in R";
    case Failure::indefinite_r:
      return "R + BᵀPB is not positive definite, so no input minimises the cost. Give every input "
             "a positive weight in R";
    case Failure::singular_lyapunov:
      return "the discrete Lyapunov equation is singular and has no unique solution: the product "
             "of the eigenvalues " +
             format_eigenvalue(result.eigenvalue) + " and " + format_eigenvalue(result.partner) +
             " of A is 1";
    default: return {};
  }
}

std::string describe_success(const Result& result) {
  if (result.accuracy == Accuracy::held)
    return "no solution was found, so the last good gain is held";
  if (result.accuracy == Accuracy::unresolved)
    return "solved for an A(x) that has not reached its tolerance";
  if (result.accuracy == Accuracy::unsettled) {
    return "no input was found that equals the feedback for its own B(x, u), as happens when f "
           "levels off in u before it can stabilise the plant. The gain is that of the "
           "feed-forward input. "
           "Give limits for the inputs";
  }
  if (result.evidence == Evidence::none) return "the gain has no proof of stability";
  if (result.evidence == Evidence::marginal) {
    return "closed-loop poles lie on " + boundary_of(result.time) +
           " to within round-off, so this is a limit solution with no margin of stability";
  }
  if (result.accuracy == Accuracy::budget)
    return "the iteration budget ran out; the gain is stabilising";
  if (result.accuracy == Accuracy::round_off)
    return "round-off keeps the error above the tolerance";
  return result.evidence == Evidence::proof ? "solved"
                                            : "solved; stability has been checked, but not proved";
}

}  // namespace

void count_shortcomings(const Result& result, Stats& stats) {
  if (result.failed() || result.accuracy == Accuracy::held) return;
  const bool is_unfinished = result.accuracy == Accuracy::budget && result.is_stabilising();
  if (result.accuracy == Accuracy::round_off || is_unfinished) ++stats.inexact;
  if (result.evidence == Evidence::none) ++stats.uncertified;
}

std::string describe(const Result& result) {
  std::string special = result.is_dual ? describe_dual(result) : "";
  if (special.empty() && result.time == Time::discrete) special = describe_discrete(result);
  if (!special.empty()) return special;
  const std::string eigenvalue = format_eigenvalue(result.eigenvalue);
  switch (result.failure) {
    case Failure::none: return describe_success(result);
    case Failure::pole:
      return "f has a pole, or a peak too sharp to integrate, on the way from the target or the "
             "origin to this state, so its mean Jacobian A(x) does not exist. Choose coordinates "
             "that have no pole there, or use form='secant'";
    case Failure::lost_in_round_off:
      return std::string("no gain can be shown to stabilise: a change of the ") +
             (result.is_dual ? "model's A and C" : "plant's A and B") +
             " within their rounding error makes the loop unstable, as happens when " +
             (result.is_dual ? "no output sees" : "no input reaches") +
             " a mode that does not decay" +
             (result.time == Time::discrete
                  ? ", or when such a mode is sampled at a multiple of its half period"
                  : "");
    case Failure::out_of_reach:
      return "no stabilising solution was found: a mode that does not decay is out of the input's "
             "reach, or nearly so";
    case Failure::no_low_rank:
      return "the low-rank iteration would not converge within its cap of steps, as happens when P "
             "has no low rank, or many modes are barely damped";
    case Failure::near_axis:
      return "the matrix-free method cannot separate the Hamiltonian's eigenvalues from the "
             "imaginary axis, as happens when a mode is barely damped, or is on the axis and "
             "unweighted or out of reach";
    case Failure::no_integral_action:
      return "integral action is not possible on these outputs: no constant input can hold each of "
             "them at a value of its own, as when one is the rate of a state or two are tied "
             "together. Choose another output, or leave out integral";
    case Failure::not_stabilisable:
      return "(A, B) is not stabilisable: the input cannot reach the eigenvalue " + eigenvalue +
             " of A. Add an input that acts on this mode, or remove the mode from the model";
    case Failure::unweighted_mode:
      return "no stabilising solution: A has an unweighted mode on " + boundary_of(result.time) +
             ", at the eigenvalue " + eigenvalue + ". Give its states a positive weight in Q";
    case Failure::imaginary_hamiltonian:
      return "no stabilising solution: the Hamiltonian has the eigenvalue " + eigenvalue +
             " on the imaginary axis, because the state weight (Q, less the cross term) or R "
             "is too indefinite";
    case Failure::gamma_too_small:
      return "gamma is too small: no feedback attenuates the disturbance so much. The smallest "
             "gamma that works at this state is " +
             format_eigenvalue(result.least_gamma) +
             "; take a larger one, since the gain may "
             "grow without bound near it";
    case Failure::too_many_steps:
      return "the plant cannot be followed from one sample to the next, as happens if it is very "
             "stiff, blows up, sticks on a jump as dry friction does, or is driven by a function "
             "that draws a random number at each call. The integrators 'rk4' and 'semi-implicit' "
             "take fixed steps, tanh in place of sign smooths a jump, and diffusion adds white "
             "noise";
    case Failure::singular_r:
      return "R is singular; it must be positive definite. Give every input a positive weight";
    case Failure::indefinite_r: return "R is indefinite or negative; it must be positive definite";
    case Failure::singular_e: return "E is singular to working precision; it must be invertible";
    case Failure::singular_lyapunov:
      return "the Lyapunov equation is singular and has no unique solution: the eigenvalues " +
             eigenvalue + " and " + format_eigenvalue(result.partner) + " of A sum to zero";
    case Failure::no_convergence: break;
  }
  return "no convergence to a verified solution, as happens when the equation is too "
         "ill-conditioned for double "
         "precision (for a Riccati equation, nearly unstabilisable), or its numbers overflow";
}

}  // namespace sdrekit
