#include "sdrekit/control/function.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {

std::string format_vector(VectorIn x) {
  constexpr Index kShown = 6;
  std::ostringstream text;
  text << '[';
  for (Index i = 0; i < std::min(x.size(), kShown); ++i) text << (i > 0 ? ", " : "") << x[i] + 0.0;
  text << (x.size() > kShown ? ", ...]" : "]");
  return text.str();
}

MatrixFunction::MatrixFunction(std::string name, Index rows, Index cols)
    : name_(std::move(name)), rows_(rows), cols_(cols) {}

void MatrixFunction::evaluate(VectorIn x, Out value) {
  fill(x, value);
  if (!all_finite(value)) report_non_finite(x);
}

void MatrixFunction::report_non_finite(VectorIn x) const {
  throw NonFiniteError(name_ + " returned NaN or infinity at " + format_vector(x) +
                       "; expected finite numbers");
}

void MatrixFunction::evaluate_operand(VectorIn x, Operand& value) {
  evaluate(x, value.overwrite());
  value.compress();
}

/// Richardson's combination of the central differences at h and 2h. Returns their relative gap.
double MatrixFunction::difference(VectorIn x, Index i, double step, Out slope) {
  const auto central = [&](double h) {
    shifted_ = x;
    shifted_[i] = x[i] + h;
    fill(shifted_, ahead_);
    shifted_[i] = x[i] - h;
    fill(shifted_, behind_);
    ahead_ = (ahead_ - behind_) * (0.5 / h);
  };
  try {
    central(step);
    slope = ahead_;
    central(2.0 * step);
  } catch (const NonFiniteError&) {
    return kInfinity;  // past the edge of the function's domain
  }
  ahead_ = (slope - ahead_) * (1.0 / 3.0);
  slope += ahead_;
  const double gap = frobenius(ahead_), size = frobenius(slope);
  if (!std::isfinite(gap + size)) return kInfinity;
  return gap <= 1e-5 * size || gap <= 4.0 * kEpsilon * frobenius(behind_) / step ? 0.0 : gap;
}

void MatrixFunction::derivative(VectorIn x, Index i, Out slope) {
  constexpr int kRefinements = 4;
  ahead_.resize(rows_, cols_);
  behind_.resize(rows_, cols_);
  finer_.resize(rows_, cols_);
  // A power of two, so that x ± h is exact.
  double step = std::ldexp(1.0, std::ilogb(std::max(1.0, std::abs(x[i]))) - 11);
  double gap = difference(x, i, step, slope);
  for (int refinement = 0; refinement < kRefinements && gap > 0.0; ++refinement) {
    step /= 16.0;
    const double finer_gap = difference(x, i, step, finer_);
    if (finer_gap >= gap && gap < kInfinity) break;  // round-off has taken over
    // Where the two agree the first was already right, and has less round-off.
    if (gap < kInfinity && (finer_ - slope).norm() <= 1e-4 * gap) break;
    slope = finer_;
    gap = finer_gap;
  }
  if (gap == kInfinity) report_non_finite(x);
}

void MatrixFunction::add_gradient(VectorIn x, In w, VectorOut gradient) {
  slope_.resize(rows_, cols_);
  for (Index i = 0; i < x.size(); ++i) {
    derivative(x, i, slope_);
    gradient[i] += slope_.cwiseProduct(w).sum();
  }
}

ConstantMatrix::ConstantMatrix(std::string name, In value)
    : MatrixFunction(std::move(name), value.rows(), value.cols()), value_(rows(), cols()) {
  value_.overwrite() = value;
  value_.compress();
}

CallableMatrix::CallableMatrix(std::string name, Index rows, Index cols, Callable callable)
    : MatrixFunction(std::move(name), rows, cols), callable_(std::move(callable)) {}

DifferentiableMatrix::DifferentiableMatrix(FunctionPtr value, FunctionPtr slopes)
    : MatrixFunction(value->name(), value->rows(), value->cols()),
      value_(std::move(value)),
      slopes_(std::move(slopes)) {}

void DifferentiableMatrix::update_slopes(VectorIn x) {
  table_.resize(slopes_->rows(), slopes_->cols());
  table_point_.setConstant(x.size(), kInfinity);  // in case the evaluation throws
  slopes_->evaluate(x, table_);
  table_point_ = x;
}

void DifferentiableMatrix::derivative(VectorIn x, Index i, Out slope) {
  // A sweep over i starts at 0 and shares one evaluation.
  if (i == 0 || table_point_.size() != x.size() || table_point_ != x) update_slopes(x);
  slope = Eigen::Map<const Matrix>(&table_(0, i), cols(), rows()).transpose();
}

void DifferentiableMatrix::add_gradient(VectorIn x, In w, VectorOut gradient) {
  update_slopes(x);
  for (Index i = 0; i < x.size(); ++i) {
    const Eigen::Map<const Matrix> transposed(&table_(0, i), cols(), rows());
    gradient[i] += transposed.cwiseProduct(w.transpose()).sum();
  }
}

}  // namespace sdrekit
