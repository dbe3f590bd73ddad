#include "sdrekit/plant/matrix_sum.hpp"

#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

double integer_power(double base, int exponent) {
  double result = 1.0;
  for (; exponent > 0; exponent /= 2, base *= base) {
    if (exponent % 2 == 1) result *= base;
  }
  return result;
}

/// The monomial's derivative with respect to one of its own states.
double monomial_slope(const std::vector<Monomials::Power>& monomial, VectorIn x, Index state) {
  double result = 1.0;
  for (const auto& [index, exponent] : monomial) {
    result *= index == state ? exponent * integer_power(x[index], exponent - 1)
                             : integer_power(x[index], exponent);
  }
  return result;
}

/// Calls `visit(part, its rows of the column)`.
template <class Visitor>
void for_each_part(const std::vector<FunctionPtr>& parts, Vector& column, Visitor visit) {
  Index start = 0;
  for (const FunctionPtr& part : parts) {
    visit(*part, column.segment(start, part->rows()));
    start += part->rows();
  }
}

}  // namespace

Monomials::Monomials(std::string name, std::vector<std::vector<Power>> monomials)
    : MatrixFunction(std::move(name), static_cast<Index>(monomials.size()), 1),
      monomials_(std::move(monomials)) {}

void Monomials::fill(const Point& at, Out value) {
  for (Index j = 0; j < rows(); ++j) {
    double result = 1.0;
    for (const auto& [state, exponent] : monomials_[j])
      result *= integer_power(at.x[state], exponent);
    value(j, 0) = result;
  }
}

void Monomials::derivative(const Point& at, Index i, Out slope) {
  slope.setZero();
  for (Index j = 0; j < rows(); ++j) {
    for (const Power& power : monomials_[j]) {
      if (power.first == i) slope(j, 0) = monomial_slope(monomials_[j], at.x, i);
    }
  }
}

void Monomials::add_gradient(const Point& at, In w, VectorOut gradient) {
  for (Index j = 0; j < rows(); ++j) {
    for (const Power& power : monomials_[j]) {
      gradient[power.first] += w(j, 0) * monomial_slope(monomials_[j], at.x, power.first);
    }
  }
}

PerturbedMatrix::PerturbedMatrix(FunctionPtr base, FunctionPtr change, double weight)
    : MatrixFunction(base->name(), base->rows(), base->cols(), joint_dependence({base, change})),
      base_(std::move(base)),
      change_(std::move(change)),
      weight_(weight),
      work_(rows(), cols()) {}

void PerturbedMatrix::fill(const Point& at, Out value) {
  base_->evaluate(at, value);
  change_->evaluate(at, work_);
  value += weight_ * work_;
}

void PerturbedMatrix::sample(const Point& at, Out value, Out noise) {
  change_->sample(at, work_, noise);
  base_->sample(at, value, noise);
  value += weight_ * work_;
  noise += 2.0 * kEpsilon * std::abs(weight_) * work_.cwiseAbs();
}

void PerturbedMatrix::derivative(const Point& at, Index i, Out slope) {
  base_->derivative(at, i, slope);
  change_->derivative(at, i, work_);
  slope += weight_ * work_;
}

void PerturbedMatrix::add_gradient(const Point& at, In w, VectorOut gradient) {
  base_->add_gradient(at, w, gradient);
  change_->add_gradient(at, work_ = weight_ * w, gradient);
}

MatrixSum::MatrixSum(std::string name, const Sparse& constant, std::vector<Entry> entries,
                     std::vector<FunctionPtr> weights)
    : MatrixFunction(std::move(name), constant.rows(), constant.cols(), joint_dependence(weights)),
      entries_(std::move(entries)),
      weights_(std::move(weights)) {
  for (const FunctionPtr& part : weights_)
    weight_values_.resize(weight_values_.size() + part->rows());
  std::vector<Eigen::Triplet<double>> places;
  for (const Entry& entry : entries_) {
    if (entry.row < 0 || entry.row >= rows() || entry.col < 0 || entry.col >= cols() ||
        entry.term < 0 || entry.term >= weight_values_.size()) {
      throw std::invalid_argument(this->name() + " has a term entry outside the matrix");
    }
    places.emplace_back(entry.row, entry.col, 0.0);
  }
  Sparse zeros(rows(), cols());
  zeros.setFromTriplets(places.begin(), places.end());
  constant_ = constant + zeros;
  slots_.reserve(entries_.size());
  for (const Entry& entry : entries_) {
    slots_.push_back(&constant_.coeffRef(entry.row, entry.col) - constant_.valuePtr());
  }
}

const Operand& MatrixSum::operand() {
  if (operand_) return *operand_;
  operand_ = std::make_unique<Operand>(rows(), cols());
  Matrix pattern = Matrix::Zero(rows(), cols());
  Matrix& dense = operand_->overwrite().setZero();
  for_each_entry(constant_, [&](Index i, Index j, double value) {
    pattern(i, j) = 1.0;
    dense(i, j) = value;
  });
  operand_->compress_to(pattern);
  for (const Entry& entry : entries_)
    operand_slots_.push_back(operand_->slot(entry.row, entry.col));
  return *operand_;
}

void MatrixSum::evaluate_weights(const Point& at) {
  for_each_part(weights_, weight_values_,
                [&](MatrixFunction& part, Out own) { part.evaluate(at, own); });
}

void MatrixSum::add_terms(Out value) const {
  for (const Entry& entry : entries_) {
    value(entry.row, entry.col) += entry.value * weight_values_[entry.term];
  }
}

void MatrixSum::fill(const Point& at, Out value) {
  evaluate_weights(at);
  operand().copy_to(value);
  add_terms(value);
}

void MatrixSum::add_terms(const Point& at, const std::vector<Index>& slots, double* stored) {
  evaluate_weights(at);
  for (std::size_t k = 0; k < entries_.size(); ++k) {
    stored[slots[k]] += entries_[k].value * weight_values_[entries_[k].term];
    if (!std::isfinite(stored[slots[k]])) report_non_finite(at);
  }
}

void MatrixSum::evaluate_operand(const Point& at, Operand& value) {
  value.assign(operand());
  add_terms(at, operand_slots_, value.values());
}

void MatrixSum::evaluate_sparse(const Point& at, Sparse& value) {
  value = constant_;
  add_terms(at, slots_, value.valuePtr());
}

void MatrixSum::derivative(const Point& at, Index i, Out slope) {
  for_each_part(weights_, weight_values_,
                [&](MatrixFunction& part, Out own) { part.derivative(at, i, own); });
  slope.setZero();
  add_terms(slope);
}

void MatrixSum::add_gradient(const Point& at, In w, VectorOut gradient) {
  weight_values_.setZero();
  for (const Entry& entry : entries_) {
    weight_values_[entry.term] += entry.value * w(entry.row, entry.col);
  }
  for_each_part(weights_, weight_values_,
                [&](MatrixFunction& part, In own) { part.add_gradient(at, own, gradient); });
}

}  // namespace sdrekit
