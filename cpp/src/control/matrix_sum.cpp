#include "sdrekit/control/matrix_sum.hpp"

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

Index total_rows(const std::vector<FunctionPtr>& parts) {
  Index rows = 0;
  for (const FunctionPtr& part : parts) rows += part->rows();
  return rows;
}

template <class Visitor>
void for_each_part(const std::vector<FunctionPtr>& parts, Visitor visit) {
  Index start = 0;
  for (const FunctionPtr& part : parts) {
    visit(*part, start);
    start += part->rows();
  }
}

}  // namespace

Monomials::Monomials(std::string name, std::vector<std::vector<Power>> monomials)
    : MatrixFunction(std::move(name), static_cast<Index>(monomials.size()), 1),
      monomials_(std::move(monomials)) {}

void Monomials::fill(VectorIn x, Out value) {
  for (Index j = 0; j < rows(); ++j) {
    double result = 1.0;
    for (const auto& [state, exponent] : monomials_[j]) result *= integer_power(x[state], exponent);
    value(j, 0) = result;
  }
}

void Monomials::derivative(VectorIn x, Index i, Out slope) {
  slope.setZero();
  for (Index j = 0; j < rows(); ++j) {
    for (const Power& power : monomials_[j]) {
      if (power.state == i) slope(j, 0) = monomial_slope(monomials_[j], x, i);
    }
  }
}

void Monomials::add_gradient(VectorIn x, In w, VectorOut gradient) {
  for (Index j = 0; j < rows(); ++j) {
    for (const Power& power : monomials_[j]) {
      gradient[power.state] += w(j, 0) * monomial_slope(monomials_[j], x, power.state);
    }
  }
}

StackedColumns::StackedColumns(std::string name, std::vector<FunctionPtr> parts)
    : MatrixFunction(std::move(name), total_rows(parts), 1), parts_(std::move(parts)) {}

void StackedColumns::fill(VectorIn x, Out value) {
  for_each_part(parts_, [&](MatrixFunction& part, Index start) {
    part.evaluate(x, value.middleRows(start, part.rows()));
  });
}

void StackedColumns::derivative(VectorIn x, Index i, Out slope) {
  for_each_part(parts_, [&](MatrixFunction& part, Index start) {
    part.derivative(x, i, slope.middleRows(start, part.rows()));
  });
}

void StackedColumns::add_gradient(VectorIn x, In w, VectorOut gradient) {
  for_each_part(parts_, [&](MatrixFunction& part, Index start) {
    part.add_gradient(x, w.middleRows(start, part.rows()), gradient);
  });
}

PerturbedMatrix::PerturbedMatrix(FunctionPtr base, FunctionPtr change, double weight)
    : MatrixFunction(base->name(), base->rows(), base->cols()),
      base_(std::move(base)),
      change_(std::move(change)),
      weight_(weight),
      work_(rows(), cols()) {}

void PerturbedMatrix::fill(VectorIn x, Out value) {
  base_->evaluate(x, value);
  change_->evaluate(x, work_);
  value += weight_ * work_;
}

void PerturbedMatrix::derivative(VectorIn x, Index i, Out slope) {
  base_->derivative(x, i, slope);
  change_->derivative(x, i, work_);
  slope += weight_ * work_;
}

void PerturbedMatrix::add_gradient(VectorIn x, In w, VectorOut gradient) {
  base_->add_gradient(x, w, gradient);
  change_->add_gradient(x, work_ = weight_ * w, gradient);
}

MatrixSum::MatrixSum(std::string name, In constant, std::vector<Entry> entries, FunctionPtr weights)
    : MatrixFunction(std::move(name), constant.rows(), constant.cols()),
      constant_(rows(), cols()),
      entries_(std::move(entries)),
      weights_(std::move(weights)),
      weight_values_(weights_->rows()) {
  Matrix pattern = constant;
  for (const Entry& entry : entries_) {
    if (entry.row < 0 || entry.row >= rows() || entry.col < 0 || entry.col >= cols() ||
        entry.term < 0 || entry.term >= weights_->rows()) {
      throw std::invalid_argument(this->name() + " has a term entry outside the matrix");
    }
    pattern(entry.row, entry.col) = 1.0;
  }
  constant_.overwrite() = constant;
  constant_.compress_to(pattern);
  slots_.reserve(entries_.size());
  for (const Entry& entry : entries_) slots_.push_back(constant_.slot(entry.row, entry.col));
}

void MatrixSum::add_terms(Out value) const {
  for (const Entry& entry : entries_) {
    value(entry.row, entry.col) += entry.value * weight_values_[entry.term];
  }
}

void MatrixSum::fill(VectorIn x, Out value) {
  weights_->evaluate(x, weight_values_);
  constant_.copy_to(value);
  add_terms(value);
}

void MatrixSum::evaluate_operand(VectorIn x, Operand& value) {
  weights_->evaluate(x, weight_values_);
  value.assign(constant_);
  double* stored = value.values();
  for (std::size_t k = 0; k < entries_.size(); ++k) {
    stored[slots_[k]] += entries_[k].value * weight_values_[entries_[k].term];
    if (!std::isfinite(stored[slots_[k]])) report_non_finite(x);
  }
}

void MatrixSum::derivative(VectorIn x, Index i, Out slope) {
  weights_->derivative(x, i, weight_values_);
  slope.setZero();
  add_terms(slope);
}

void MatrixSum::add_gradient(VectorIn x, In w, VectorOut gradient) {
  weight_values_.setZero();
  for (const Entry& entry : entries_) {
    weight_values_[entry.term] += entry.value * w(entry.row, entry.col);
  }
  weights_->add_gradient(x, weight_values_, gradient);
}

}  // namespace sdrekit
