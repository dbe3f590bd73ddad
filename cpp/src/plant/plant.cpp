#include "sdrekit/plant/plant.hpp"

namespace sdrekit {

void evaluate_symmetric(MatrixFunction& function, const Point& at, Matrix& value) {
  function.evaluate(at, value);
  if (const auto entry = find_asymmetry(value)) {
    const auto [i, j] = *entry;
    const Eigen::Vector2d pair(value(i, j), value(j, i));
    throw FunctionError(function.name() + " must be symmetric, but its entries (" +
                        std::to_string(i) + ", " + std::to_string(j) + ") and (" +
                        std::to_string(j) + ", " + std::to_string(i) + ") are " +
                        format_vector(pair) + " at " + format_state(at));
  }
}

const Plant& Plant::checked() const {
  if (!a || !b || !q || !r) throw std::invalid_argument("a plant needs A, B, Q and R");
  const auto require = [](const FunctionPtr& function, Index rows, Index cols) {
    if (function->rows() == rows && function->cols() == cols && rows > 0 && cols > 0) return;
    throw std::invalid_argument(function->name() + " must be " + std::to_string(rows) + " by " +
                                std::to_string(cols) + " and not empty");
  };
  require(a, states(), states());
  require(q, states(), states());
  require(r, inputs(), inputs());
  if (drift) require(drift, states(), 1);
  if (about) require(about, states(), states());
  if (h) require(h, states(), h->cols());
  if (!(sample_time >= 0.0 && sample_time < kInfinity) || (is_map && !is_discrete())) {
    throw std::invalid_argument("sample_time must be finite, and positive for a map");
  }
  return *this;
}

Dynamics::Dynamics(const Plant& plant)
    : plant_(plant.checked()),
      a_(plant.is_sparse ? 0 : plant.states(), plant.states()),
      b_(a_.rows(), plant.inputs()) {}

void Dynamics::rate(VectorIn x, double time, VectorIn u, VectorOut x_rate) {
  const Point at(x, plant_.conditions(time));
  if (plant_.is_sparse) {
    plant_.a->evaluate_sparse(at, sparse_a_);
    if (!has_b_) plant_.b->evaluate_sparse(at, sparse_b_);
    has_b_ = plant_.b->is_constant();
    add_product(sparse_a_, x, x_rate.setZero());
    add_product(sparse_b_, u, x_rate);
    if (plant_.mass) plant_.mass->solve(x_rate);
    return;
  }
  if (plant_.drift) {
    plant_.drift->evaluate(at, x_rate);
  } else {
    plant_.a->evaluate_operand(at, a_);
    x_rate.setZero();
    a_.add_product(at.x, x_rate);
  }
  if (!has_b_) plant_.b->evaluate_operand(at, b_);
  has_b_ = plant_.b->is_constant();
  b_.add_product(u, x_rate);
}

FrozenPlant::FrozenPlant(const Plant& plant)
    : plant_(plant.checked()),
      coefficients_(plant.states(), plant.inputs(), plant.h ? plant.h->cols() : 0),
      b_(plant.states(), plant.inputs()),
      r_(plant.inputs(), plant.inputs()),
      dense_b_(plant.states(), coefficients_.inputs()),
      dense_q_(plant.states(), plant.states()) {}

Outcome FrozenPlant::freeze(const Point& at) {
  conditions_ = at.conditions;
  if (parameters_.sees_change(at.conditions)) prepared_ = false;
  const auto changes = [this](const FunctionPtr& function) {
    return !prepared_ || function->dependence().moves();
  };
  if (changes(plant_.a)) plant_.a->evaluate_operand(at, coefficients_.a());
  if (changes(plant_.b)) {
    plant_.b->evaluate_operand(at, b_);
    b_.copy_to(dense_b_.leftCols(b_.cols()));
  }
  const bool h_changes = plant_.h && changes(plant_.h);
  if (h_changes) {
    plant_.h->evaluate(at, dense_b_.rightCols(plant_.h->cols()));
    dense_b_.rightCols(plant_.h->cols()) /= plant_.gamma;
  }
  if (changes(plant_.q)) {
    evaluate_symmetric(*plant_.q, at, dense_q_);
    coefficients_.set_q(dense_q_);
  }
  if (changes(plant_.r)) {
    Matrix& r = r_.overwrite();
    evaluate_symmetric(*plant_.r, at, r);
    if (const Outcome outcome = coefficients_.set_r(r); !outcome.has_result()) return outcome;
    r_.compress();
  }
  if (changes(plant_.b) || changes(plant_.r) || h_changes) coefficients_.set_b(dense_b_);
  prepared_ = true;
  return {};
}

}  // namespace sdrekit
