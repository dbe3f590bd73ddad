#include "sdrekit/simulation/true_cost.hpp"

namespace sdrekit {

TrueCost::TrueCost(Regulator& controller)
    : controller_(controller),
      q_(controller.model().states(), controller.model().states()),
      r_(controller.model().inputs(), controller.model().inputs()),
      error_(q_.rows()),
      deviation_(r_.rows()) {}

double TrueCost::at(VectorIn x, double time) {
  const Model& plant = controller_.model();
  controller_.measure(x, time, error_);
  deviation_ = controller_.input() - controller_.reference().feed_forward();
  const Point point(x, plant.conditions(time));
  if (!has_weights_ || !plant.q->is_constant()) plant.q->evaluate_operand(point, q_);
  if (!has_weights_ || !plant.r->is_constant()) plant.r->evaluate_operand(point, r_);
  has_weights_ = true;
  return q_.quadratic_form(error_) + r_.quadratic_form(deviation_);
}

}  // namespace sdrekit
