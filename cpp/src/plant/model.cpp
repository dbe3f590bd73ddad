#include "sdrekit/plant/model.hpp"

namespace sdrekit {

const Model& Model::checked() const {
  require(a && b && q && r, "a plant needs A, B, Q and R");
  const auto require_shape = [](const FunctionPtr& function, Index rows, Index cols) {
    if (!function || (function->rows() == rows && function->cols() == cols && rows * cols > 0))
      return;
    throw std::invalid_argument(function->name() + " must be " + std::to_string(rows) + " by " +
                                std::to_string(cols) + " and not empty");
  };
  for (const FunctionPtr& square : {a, q, about}) require_shape(square, states(), states());
  require_shape(r, inputs(), inputs());
  for (const FunctionPtr& column : {drift, rate}) require_shape(column, states(), 1);
  require(lower.size() == upper.size() && (lower.size() == 0 || lower.size() == inputs()),
          "a plant's own limits need one number per input on each side");
  require(quaternions.fit(states()), "each quaternion needs four states of its own");
  require(sample_time < kInfinity && (is_map() ? sample_time > 0.0 : sample_time >= 0.0),
          "sample_time must be finite, and positive for a map");
  return *this;
}

Dynamics::Dynamics(const Model& model, Storage storage)
    : model_(model.checked()),
      storage_(model.drift ? Storage::dense : storage),
      a_(storage_ == Storage::sparse || model.drift ? 0 : model.states(), model.states()),
      b_(storage_ == Storage::sparse ? 0 : model.states(), model.inputs()),
      input_(model.inputs()) {}

void Dynamics::rate(VectorIn x, double time, VectorIn u, VectorOut x_rate) {
  const Point at(x, model_.conditions(time));
  model_.clip(input_ = u);
  if (model_.rate) {
    Conditions conditions = at.conditions;
    conditions.held_input = &input_;
    model_.rate->evaluate({x, conditions}, x_rate);
  } else if (storage_ == Storage::sparse) {
    model_.a->evaluate_sparse(at, sparse_a_);
    if (!has_b_) model_.b->evaluate_sparse(at, sparse_b_);
    x_rate.noalias() = sparse_a_ * x;
    x_rate.noalias() += sparse_b_ * input_;
  } else {
    if (model_.drift) {
      model_.drift->evaluate(at, x_rate);
    } else {
      model_.a->evaluate_operand(at, a_);
      a_.add_product(at.x, x_rate.setZero());
    }
    if (!has_b_) model_.b->evaluate_operand(at, b_);
    b_.add_product(input_, x_rate);
  }
  has_b_ = model_.b->is_constant();
  if (model_.mass) model_.mass->solve(x_rate);
}

}  // namespace sdrekit
