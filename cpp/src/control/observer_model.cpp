#include "sdrekit/control/observer_model.hpp"

#include <utility>

#include "sdrekit/control/dense_equilibrium.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/increment.hpp"

namespace sdrekit {
namespace {

// Far below the scale of a state in any units.
constexpr double kBesideOrigin = 1e-30;

}  // namespace

ObserverModel::ObserverModel(const Model& plant, const Sensors& sensors)
    : plant_(plant),
      dynamics_(plant),
      c_(sensors.c),
      slope_(c_->rows(), c_->cols()),
      input_(plant.inputs()),
      has_h_(sensors.h != nullptr) {
  for (Vector* vector : {&zero_, &state_, &offset_, &noise_}) vector->setZero(plant.states());
}

bool ObserverModel::linearises(const Conditions& conditions) {
  if (!plant_.about || !plant_.drift) return false;
  if (has_h_ || plant_.rate || !plant_.quaternions.empty()) return true;
  const bool has_moved = parameters_.sees_change(conditions) || plant_.drift->dependence().time;
  if (std::exchange(has_seen_origin_, true) && !has_moved) return !origin_rests_;
  try {
    const ProbeScope scope(Probe::far);
    plant_.drift->evaluate({zero_, conditions}, offset_);
    noise_.setZero();
    if (!offset_.isZero(0.0)) plant_.drift->bound_rounding({zero_, conditions}, noise_);
    origin_rests_ = (offset_.array().abs() <= noise_.array()).all();
    // 0 K is the edge of a reactor's model, whatever its rate is there.
    for (const double side : {-kBesideOrigin, kBesideOrigin}) {
      state_.setLinSpaced(side, 2.0 * side);
      if (origin_rests_) plant_.drift->evaluate({state_, conditions}, offset_);
    }
  } catch (const NonFiniteError&) {
    origin_rests_ = false;
  }
  return !origin_rests_;
}

void ObserverModel::set_input(VectorIn input) {
  plant_.clip(input_ = input);
  has_input_ = true;
}

void ObserverModel::evaluate_a(const Point& at, Out a) {
  if (!linearises(at.conditions)) {
    plant_.a->evaluate(at, a);
    return;
  }
  if (!has_input_) {
    DenseEquilibrium rest(increment_of(plant_), Matrix(zero_.size(), 0), false);
    rest.follow(at.x, at.conditions.time, zero_, noise_.setConstant(kInfinity));
    set_input(rest.input());
  }
  // A form over a segment of no length is the Jacobian at its base.
  Conditions conditions = at.conditions;
  conditions.base = &(state_ = at.x);
  conditions.held_input = &input_;
  plant_.about->evaluate({zero_, conditions}, a);
  if (plant_.quaternions.empty()) return;
  dynamics_.rate(at.x, conditions.time, input_, offset_);
  plant_.quaternions.turn_form(at.x, offset_, zero_, plant_.time, a);
}

void ObserverModel::evaluate_c(const Point& at, Out c) {
  if (has_h_) {
    Conditions conditions = at.conditions;
    conditions.base = &(state_ = at.x);
    c_->evaluate({zero_, conditions}, c);
  } else {
    c_->evaluate(at, c);
    const bool varies = c_->dependence().state && linearises(at.conditions);
    for (Index i = 0; varies && i < at.x.size(); ++i) {
      c_->derivative(at, i, slope_);
      product(Form::nn, slope_, at.x, c.col(i), 1.0, 1.0);
    }
  }
  plant_.quaternions.turn_columns(at.x, zero_, c);
}

}  // namespace sdrekit
