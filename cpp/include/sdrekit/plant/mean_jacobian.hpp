// A semilinear form for any f, about the origin or another base.
#pragma once

#include "sdrekit/plant/graph_matrix.hpp"

namespace sdrekit {

/// A(x) = ∫₀¹ Df(base + s·x) ds, by Gauss–Legendre rules of rising order and then on ever shorter
/// pieces. What the quadrature leaves of f(base + x) − f(base) − A(x)x is shared among the terms
/// that caused it. A pole of f on the way throws PoleError.
///
/// `drift` is f, as a column. A null `jacobian` is found by differences. One that is not
/// `known_wrong` is compared with f, and reported, if its integral ever misses f.
/// f has as many `variables` as rows, unless that is given.
/// A `cost_warning` is given once, when an A(x) has taken very many values of f.
FunctionPtr mean_jacobian(FunctionPtr drift, FunctionPtr jacobian, bool known_wrong = false,
                          Index variables = 0, std::string cost_warning = {});
/// The same for a `GraphMatrix`, with `jacobian_of` its expression.
FunctionPtr graph_mean_jacobian(const FunctionPtr& drift, const ExpressionPtr& jacobian);

/// Why a user's Jacobian is wrong, from a comparison at and near the origin; empty if it is right.
std::string check_jacobian(MatrixFunction& drift, MatrixFunction& jacobian, Conditions conditions);

}  // namespace sdrekit
