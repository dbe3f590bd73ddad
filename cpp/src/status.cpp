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

}  // namespace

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
  const std::string eigenvalue = format_eigenvalue(outcome.eigenvalue);
  switch (outcome.status) {
    case Status::ok: return "solved";
    case Status::inexact: return "round-off keeps the error above the tolerance";
    case Status::marginal:
      return "closed-loop poles lie on the imaginary axis to within round-off, so this is a limit "
             "solution with no margin of stability";
    case Status::budget_certified: return "the iteration budget ran out; the gain is stabilising";
    case Status::uncertified: return "the gain has no proof of stability";
    case Status::held: return "no solution was found, so the last good gain is held";
    case Status::checked: return "solved; stability has been checked, but not proved";
    case Status::out_of_reach:
      return "the sparse iteration finds no stabilising solution, as happens when an unstable mode "
             "is out of the input's reach or nearly so, or an unweighted one is on the imaginary "
             "axis. On a coarser mesh, method 'newton-kleinman' can name the mode";
    case Status::no_low_rank:
      return "the low-rank iteration has stalled or reached its cap, as happens when P has no low "
             "rank, or modes are barely damped. Use a looser tol or another method";
    case Status::near_axis:
      return "the matrix-free method cannot separate the Hamiltonian's eigenvalues from the "
             "imaginary axis, as happens when a mode is barely damped, or is on the axis and "
             "unweighted or out of reach. Use method 'newton-kleinman'";
    case Status::not_stabilisable:
      return "(A, B) is not stabilisable: the input cannot reach the eigenvalue " + eigenvalue +
             " of A. Add an input that acts on this mode, or remove the mode from the model";
    case Status::unweighted_mode:
      return "no stabilising solution: A has an unweighted mode on the imaginary axis, at the "
             "eigenvalue " +
             eigenvalue + ". Give its states a positive weight in Q";
    case Status::imaginary_hamiltonian:
      return "no stabilising solution: the Hamiltonian has the eigenvalue " + eigenvalue +
             " on the imaginary axis, because the state weight (Q, less the cross term) is too "
             "indefinite";
    case Status::singular_r:
      return "R is singular; it must be positive definite. Give every input a positive weight";
    case Status::indefinite_r: return "R is indefinite or negative; it must be positive definite";
    case Status::singular_e: return "E is singular to working precision; it must be invertible";
    case Status::singular_lyapunov:
      return "the Lyapunov equation is singular and has no unique solution: the eigenvalues " +
             eigenvalue + " and " + format_eigenvalue(outcome.partner) + " of A sum to zero";
    case Status::no_convergence: break;
  }
  return "no convergence to a verified solution: the equation is too ill-conditioned for double "
         "precision (for a Riccati equation, nearly unstabilisable), or its numbers overflow";
}

}  // namespace sdrekit
