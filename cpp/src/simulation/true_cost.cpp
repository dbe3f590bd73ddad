#include "sdrekit/simulation/true_cost.hpp"

#include <cmath>

namespace sdrekit {

TrueCost::TrueCost(Regulator& controller)
    : controller_(controller),
      is_sparse_(controller.storage() == Storage::sparse),
      q_(is_sparse_ ? 0 : controller.model().states(), controller.model().states()),
      r_(is_sparse_ ? 0 : controller.model().inputs(), controller.model().inputs()),
      error_(q_.cols()),
      deviation_(r_.cols()) {}

double TrueCost::at(VectorIn x, double time) {
  const Model& plant = controller_.model();
  controller_.measure(x, time, error_);
  deviation_ = controller_.input() - controller_.reference().feed_forward();
  const Point point(x, plant.conditions(time));
  const auto renew = [&](MatrixFunction& weight, Operand& dense, Sparse& sparse) {
    if (has_weights_ && weight.is_constant()) return;
    is_sparse_ ? weight.evaluate_sparse(point, sparse) : weight.evaluate_operand(point, dense);
  };
  renew(*plant.q, q_, sparse_q_);
  renew(*plant.r, r_, sparse_r_);
  has_weights_ = true;
  return of_error(error_) +
         (is_sparse_ ? deviation_.dot(sparse_r_ * deviation_) : r_.quadratic_form(deviation_));
}

double TrueCost::of_error(VectorIn error) const {
  if (!is_sparse_) return q_.quadratic_form(error);
  double cost = error.dot(sparse_q_ * error);
  const auto& outputs = controller_.model().outputs;
  for (Index k = 0; outputs && k < outputs->cols(); ++k)
    cost += std::pow(outputs->col(k).dot(error), 2);
  return cost;
}

}  // namespace sdrekit
