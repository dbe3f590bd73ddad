// The parts of a plant whose input is held: of f(x) + B(x)u, or of any f(x, u).
#pragma once

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

/// F(x) = f(x) + B(x)u, with the held input of the point's conditions for u.
FunctionPtr forced_drift(FunctionPtr drift, FunctionPtr input_matrix);
/// The Jacobian of F, from that of f and the derivatives of B.
FunctionPtr forced_jacobian(FunctionPtr jacobian, FunctionPtr input_matrix);

/// A function of the vector (x, u) as one of x, with the held input for u.
FunctionPtr of_state(FunctionPtr joint, Index states, Index inputs);
/// The same as one of u, with the held input for x.
FunctionPtr of_input(FunctionPtr joint, Index states, Index inputs);

/// B(x, u), with B·(u − u*) = f(x, u) − f(x, u*) for the held input u*. `form` is a semilinear form
/// of f as a function of u, which takes x as its held input.
FunctionPtr input_form(FunctionPtr form);

}  // namespace sdrekit
