// The LQ problem of a plant about an operating point.
#pragma once

#include "sdrekit/lq/problem.hpp"

namespace sdrekit {

/// The state x* and the input u*. Its owner may move it between evaluations.
struct OperatingPoint {
  Vector state, input;
  bool is_origin = true;  ///< both are zero
  /// Elsewhere: Ã(e), with Ã(e)e = F(x* + e) − F(x*) for F(x) = f(x) + B(x)u*.
  MatrixFunction* form = nullptr;
};
using PointPtr = std::shared_ptr<const OperatingPoint>;

/// M(x* + e) as a function of e, with u* as the held input.
FunctionPtr at_true_state(FunctionPtr function, PointPtr point);
/// The same for a plant in other coordinates, whose f is yet to be factored.
FunctionPtr shifted(FunctionPtr function, PointPtr point);

/// A form `about` any state, as a function of e.
FunctionPtr about_point(FunctionPtr about, PointPtr point);

/// The problem in e = x − x* and v = u − u*, with B, Q and R taken at the true state.
LqProblem tracking(const Model& model, const PointPtr& point);

/// Such a problem in the errors of the model's quaternions, in place of their differences.
LqProblem on_rotations(LqProblem problem, const Model& model, const PointPtr& point);

}  // namespace sdrekit
