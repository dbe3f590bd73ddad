// E⁻¹M(x), for the dense methods.
#pragma once

#include "sdrekit/plant/model.hpp"

namespace sdrekit {

class WithMass final : public Wrapper {
 public:
  WithMass(FunctionPtr inner, Mass mass)
      : Wrapper(std::move(inner)), mass_(std::move(mass)), weights_(rows(), cols()) {}

  void bound_rounding(const Point& at, Out noise) override {
    inner().bound_rounding(at, noise);
    mass_.solve(weights_ = noise);  // its terms may cancel, so the diagonal's share is added
    noise = weights_.cwiseAbs() + mass_.weights().cwiseInverse().asDiagonal() * noise;
  }
  void derivative(const Point& at, Index i, Out slope) override {
    inner().derivative(at, i, slope);
    mass_.solve(slope);
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    mass_.solve(weights_ = w, true);
    inner().add_gradient(at, weights_, gradient);
  }

 private:
  void fill(const Point& at, Out value) override {
    inner().evaluate(at, value);
    mass_.solve(value);
  }

  Mass mass_;
  Matrix weights_;
};

/// Either may be null.
inline FunctionPtr divide(const FunctionPtr& function, const std::shared_ptr<const Mass>& mass) {
  return function && mass ? std::make_shared<WithMass>(function, *mass) : function;
}

/// The same plant, solved for ẋ.
inline Model without_mass(Model model) {
  for (FunctionPtr* part : {&model.a, &model.b, &model.drift, &model.about, &model.rate}) {
    *part = divide(*part, model.mass);
  }
  model.mass = nullptr;
  return model;
}

}  // namespace sdrekit
