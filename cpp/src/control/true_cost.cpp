#include "sdrekit/control/true_cost.hpp"

namespace sdrekit {

TrueCost::TrueCost(Controller& controller)
    : controller_(controller),
      q_(controller.plant().states(), controller.plant().states()),
      r_(controller.plant().inputs(), controller.plant().inputs()),
      error_(q_.rows()),
      deviation_(r_.rows()) {}

double TrueCost::at(VectorIn x, double time) {
  const Plant& plant = controller_.plant();
  controller_.measure(x, time, error_);
  deviation_ = controller_.input();
  if (controller_.feed_forward().size() > 0) deviation_ -= controller_.feed_forward();
  const Point point(x, plant.conditions(time));
  if (!has_weights_ || !plant.q->is_constant()) plant.q->evaluate_operand(point, q_);
  if (!has_weights_ || !plant.r->is_constant()) plant.r->evaluate_operand(point, r_);
  has_weights_ = true;
  return q_.quadratic_form(error_) + r_.quadratic_form(deviation_);
}

}  // namespace sdrekit
