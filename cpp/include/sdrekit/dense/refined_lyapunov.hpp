// One Lyapunov equation, solved to full accuracy.
#pragma once

#include "sdrekit/result.hpp"

namespace sdrekit {

/// Solves AX + XAᵀ + Q = 0 or AXAᵀ − X + Q = 0, and refines X in the units that give its rows one
/// size. `error` estimates the relative error in those units; where it is large the result is
/// `inexact`.
Result solve_lyapunov(In a, In q, Matrix& x, double& error, Time time = Time::continuous);

}  // namespace sdrekit
