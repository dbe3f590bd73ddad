// The linear model for which an observer finds its gain.
#pragma once

#include "sdrekit/plant/model.hpp"

namespace sdrekit {

/// y = C(x)x, or y = h(x) if there is an h.
struct Sensors {
  FunctionPtr c;     ///< with an h, its semilinear form about any base
  FunctionPtr w, v;  ///< the noise of the process and of the outputs
  FunctionPtr h = nullptr;
  Vector periods{};  ///< by which each output changes in a whole turn, or 0; it may be empty
  Matrix odd{};      ///< a column per reading of either sign, with a 1 for each of its outputs
};

/// Where the origin is an equilibrium inside the model's domain, the model is A(x) and C(x), as in
/// the SDRE filter. Elsewhere a form about the origin says nothing of the estimate's error. The
/// model is then the Jacobians of f(x) + B(x)u and C(x)x at the estimate, as in the extended Kalman
/// filter. So it is for an h, for quaternions, and for a plant that is not affine. That takes a
/// plant with a `drift` and a form `about` any state.
class ObserverModel {
 public:
  ObserverModel(const Model& plant, const Sensors& sensors);

  void evaluate_a(const Point& at, Out a);
  void evaluate_c(const Point& at, Out c);

  /// The input that was held last. Until there is one, it is that which comes nearest to holding x.
  void set_input(VectorIn input);
  void forget_input() { has_input_ = false; }

 private:
  bool linearises(const Conditions& conditions);

  Model plant_;
  Dynamics dynamics_;
  FunctionPtr c_;
  ParameterWatch parameters_;
  Matrix slope_;
  Vector zero_, state_, input_, offset_, noise_;
  bool has_h_, has_input_ = false, has_seen_origin_ = false, origin_rests_ = true;
};

}  // namespace sdrekit
