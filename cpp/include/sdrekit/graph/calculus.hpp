// Expressions that are derived from another: its derivatives, its rounding error and its kinks.
#pragma once

#include "sdrekit/graph/graph.hpp"

namespace sdrekit {

/// Column i is the derivative of a column by the i-th variable of a kind.
ExpressionPtr jacobian_of(const Expression& column, Index count, Op variable = Op::state);

/// The derivative along the variables `direction`.
ExpressionPtr directional_derivative_of(const Expression& source);

/// A first-order bound on each entry's rounding error, over ε, with that of the variables.
ExpressionPtr rounding_of(const Expression& source);

/// A column of the functions of the state at whose zeros the source may have a kink or a jump.
ExpressionPtr switches_of(const Expression& source);

/// The switches, and then the edges: functions that change sign on the smooth steps and bumps of
/// the source. An edge that stays below `kSteepEdge` on a segment belongs to a feature that is
/// wide.
ExpressionPtr cuts_of(const Expression& source);
inline constexpr double kSteepEdge = 16.0;

/// What the jumps of a column add to its mean Jacobian over a segment; `Jumps` has the rule. The
/// states are those just after the jumps, those just before, the whole segment, the fraction of it
/// that lies between the first two, and the relative round-off of a step's argument.
ExpressionPtr jumps_of(const Expression& column, Index states);

/// A column of the functions of the state that the source divides by.
ExpressionPtr denominators_of(const Expression& source);

/// For each state, the outputs that depend on it.
std::vector<std::vector<Index>> outputs_by_state(const Expression& source);

/// Whether each node depends on the state or a direction.
std::vector<bool> find_varying(const Expression& source);

}  // namespace sdrekit
