#include "sdrekit/plant/function.hpp"

#include <algorithm>
#include <iostream>
#include <sstream>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/symmetry.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// Round-off stays below this fraction of an entry's variation within a difference step.
constexpr double kNoiseOfVariation = 1e-9;

void log_warning(const std::string& message) { std::clog << "sdrekit: " << message << '\n'; }

WarningHandler warning_handler = log_warning;

template <class Weight>
void require_symmetric(const MatrixFunction& function, const Point& at, const Weight& value) {
  const auto entry = find_asymmetry(value);
  if (!entry) return;
  const std::string i = std::to_string(entry->first), j = std::to_string(entry->second);
  const Eigen::Vector2d pair(value.coeff(entry->first, entry->second),
                             value.coeff(entry->second, entry->first));
  throw FunctionError(function.name() + " must be symmetric, but its entries (" + i + ", " + j +
                      ") and (" + j + ", " + i + ") are " + format_vector(pair) + " at " +
                      format_state(at));
}

}  // namespace

void evaluate_symmetric(MatrixFunction& function, const Point& at, Matrix& value) {
  function.evaluate(at, value);
  if (value == value.transpose()) return;
  require_symmetric(function, at, value);
  symmetrise(value);
}

void evaluate_symmetric(MatrixFunction& function, const Point& at, Sparse& value) {
  function.evaluate_sparse(at, value);
  require_symmetric(function, at, value);
}

void set_warning_handler(WarningHandler handler) { warning_handler = handler; }

void warn(const std::string& message) { warning_handler(message); }

std::string format_vector(VectorIn x) {
  constexpr Index kShown = 6;
  std::ostringstream text;
  text << '[';
  for (Index i = 0; i < std::min(x.size(), kShown); ++i) text << (i > 0 ? ", " : "") << x[i] + 0.0;
  text << (x.size() > kShown ? ", ...]" : "]");
  return text.str();
}

std::string format_state(const Point& at) {
  constexpr Index kShown = 24;
  const std::vector<std::string>* names = at.conditions.state_names;
  const auto count = static_cast<Index>(names == nullptr ? 0 : names->size());
  if (count != at.x.size() || count > kShown) return format_vector(at.x);
  std::ostringstream text;
  for (Index i = 0; i < count; ++i)
    text << (i > 0 ? ", " : "[") << (*names)[i] << '=' << at.x[i] + 0.0;
  return text.str() + "]";
}

std::string name_state(const Conditions& conditions, Index i) {
  const std::vector<std::string>* names = conditions.state_names;
  const bool is_named = names != nullptr && i < static_cast<Index>(names->size());
  return is_named ? (*names)[i] : "x[" + std::to_string(i) + "]";
}

MatrixFunction::MatrixFunction(std::string name, Index rows, Index cols, Dependence dependence)
    : name_(std::move(name)), rows_(rows), cols_(cols), dependence_(dependence) {}

MatrixFunction::~MatrixFunction() = default;

void MatrixFunction::evaluate(const Point& at, Out value) {
  fill(at, value);
  if (!all_finite(value)) report_non_finite(at);
}

void MatrixFunction::report_non_finite(const Point& at) const {
  throw NonFiniteError(name_ + " returned NaN or infinity at " + format_state(at) +
                       "; expected finite numbers");
}

void MatrixFunction::evaluate_operand(const Point& at, Operand& value) {
  evaluate(at, value.overwrite());
  value.compress();
}

void MatrixFunction::evaluate_sparse(const Point& at, Sparse& value) {
  Matrix dense(rows_, cols_);
  evaluate(at, dense);
  value = dense.sparseView();
}

void MatrixFunction::sample(const Point& at, Out value, Out noise) {
  fill(at, value);
  noise = 2.0 * kEpsilon * value.cwiseAbs();
}

void MatrixFunction::bound_rounding(const Point& at, Out noise) {
  noise = kNoiseOfVariation * differences(at).variation();
}

Differences& MatrixFunction::differences(const Point& at) {
  if (!differences_) differences_ = std::make_unique<Differences>(*this, at.x.size());
  differences_->set_conditions(at.conditions);
  return *differences_;
}

void MatrixFunction::derivative(const Point& at, Index i, Out slope) {
  differences(at).derivative(at.x, i, slope);
}

void MatrixFunction::add_gradient(const Point& at, In w, VectorOut gradient) {
  slope_.resize(rows_, cols_);
  for (Index i = 0; i < at.x.size(); ++i) {
    derivative(at, i, slope_);
    gradient[i] += slope_.cwiseProduct(w).sum();
  }
}

ConstantMatrix::ConstantMatrix(std::string name, In value)
    : MatrixFunction(std::move(name), value.rows(), value.cols(), {}), value_(rows(), cols()) {
  value_.overwrite() = value;
  value_.compress();
}

CallableMatrix::CallableMatrix(std::string name, Index rows, Index cols, Callable callable)
    : ComputedMatrix(
          std::move(name), rows, cols, kOfState,
          [of_x = std::move(callable)](const Point& at, Out value) { of_x(at.x, value); }) {}

DifferentiableMatrix::DifferentiableMatrix(FunctionPtr value, FunctionPtr slopes)
    : MatrixFunction(value->name(), value->rows(), value->cols(), value->dependence()),
      value_(std::move(value)),
      slopes_(std::move(slopes)) {}

void DifferentiableMatrix::derivative(const Point& at, Index i, Out slope) {
  // A sweep over i starts at 0 and shares one evaluation.
  if (i == 0 || table_point_.size() != at.x.size() || table_point_ != at.x) {
    table_.resize(slopes_->rows(), slopes_->cols());
    table_point_.setConstant(at.x.size(), kInfinity);  // in case the evaluation throws
    slopes_->evaluate(at, table_);
    table_point_ = at.x;
  }
  slope = Eigen::Map<const Matrix>(&table_(0, i), cols(), rows()).transpose();
}

}  // namespace sdrekit
