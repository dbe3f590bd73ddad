// Matrices that depend on (x, t, parameters), with their derivatives by x.
#pragma once

#include <functional>
#include <memory>
#include <stdexcept>
#include <string>

#include "sdrekit/dense/operand.hpp"
#include "sdrekit/plant/point.hpp"
#include "sdrekit/sparse/sparse.hpp"

namespace sdrekit {

/// A function gave a value that cannot be used. The message names the function.
class FunctionError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The value held NaN or infinity, as may happen when the state blows up.
class NonFiniteError : public FunctionError {
 public:
  using FunctionError::FunctionError;
};

/// f has a pole on the segment over which its Jacobian is to be averaged.
class PoleError : public NonFiniteError {
 public:
  using NonFiniteError::NonFiniteError;
};

/// Receives a warning about a result that is delivered all the same. It may throw. The default
/// writes to std::clog; set it once, before any thread uses the core.
using WarningHandler = void (*)(const std::string&);
void set_warning_handler(WarningHandler handler);
void warn(const std::string& message);

class Differences;
struct Expression;

/// Called during long work with the number of steps done. It may throw to stop the work.
using Progress = std::function<void(Index)>;

/// M(x, t, parameters). An object holds workspace, so it serves one thread at a time. Outputs come
/// sized.
class MatrixFunction : Pinned {
 public:
  MatrixFunction(std::string name, Index rows, Index cols, Dependence dependence = kOfState);
  virtual ~MatrixFunction();

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }
  [[nodiscard]] Dependence dependence() const { return dependence_; }
  [[nodiscard]] bool is_constant() const { return !dependence_.any(); }

  /// Throws NonFiniteError unless every entry is finite.
  void evaluate(const Point& at, Out value);
  /// The same, compressed where that pays.
  virtual void evaluate_operand(const Point& at, Operand& value);
  /// The same as a sparse matrix. The default passes through a dense one.
  virtual void evaluate_sparse(const Point& at, Sparse& value);

  /// The value, which may hold NaN, and a bound on the rounding error of each entry.
  virtual void sample(const Point& at, Out value, Out noise);

  /// A dearer bound on the rounding error near the point, which allows for terms that cancel.
  virtual void bound_rounding(const Point& at, Out noise);

  /// Allocates now what only some states need, so that no later step has to.
  virtual void reserve(const Point& /*at*/) {}
  /// Called once a step, before any evaluation, so that a copy of a function can see if it is
  /// stale.
  virtual void refresh(const Point& /*at*/) {}

  /// Null unless it is a graph. A refresh may replace that.
  [[nodiscard]] virtual std::shared_ptr<const Expression> graph() const { return nullptr; }
  /// Whether it may have a value where its graph has none.
  [[nodiscard]] virtual bool has_fallback() const { return false; }

  /// ∂M/∂xᵢ by a formula. False where there is none.
  virtual bool exact_derivative(const Point& /*at*/, Index /*i*/, Out /*slope*/) { return false; }
  /// ∂M/∂xᵢ. The default is numerical.
  virtual void derivative(const Point& at, Index i, Out slope);
  /// gradientᵢ += ⟨W, ∂M/∂xᵢ⟩.
  virtual void add_gradient(const Point& at, In w, VectorOut gradient);

  /// The numerical derivatives of this, for states like that of the point and under its conditions.
  Differences& differences(const Point& at);
  [[noreturn]] void report_non_finite(const Point& at) const;

 protected:
  virtual void fill(const Point& at, Out value) = 0;

 private:
  std::string name_;
  Index rows_, cols_;
  Dependence dependence_;
  std::unique_ptr<Differences> differences_;
  Matrix slope_;
};

using FunctionPtr = std::shared_ptr<MatrixFunction>;

inline Dependence joint_dependence(const std::vector<FunctionPtr>& parts) {
  Dependence joint;
  for (const FunctionPtr& part : parts) joint = joint.with(part->dependence());
  return joint;
}

class ConstantMatrix final : public MatrixFunction {
 public:
  ConstantMatrix(std::string name, In value);

  void evaluate_operand(const Point& /*at*/, Operand& value) override { value.assign(value_); }
  void derivative(const Point& /*at*/, Index /*i*/, Out slope) override { slope.setZero(); }
  void add_gradient(const Point& /*at*/, In /*w*/, VectorOut /*gradient*/) override {}

 private:
  void fill(const Point& /*at*/, Out value) override { value_.copy_to(value); }

  Operand value_;
};

/// Any C++ callable of the point that overwrites its second argument.
class ComputedMatrix : public MatrixFunction {
 public:
  using Callable = std::function<void(const Point&, Out)>;
  ComputedMatrix(std::string name, Index rows, Index cols, Dependence dependence, Callable callable)
      : MatrixFunction(std::move(name), rows, cols, dependence), callable_(std::move(callable)) {}

 private:
  void fill(const Point& at, Out value) override { callable_(at, value); }

  Callable callable_;
};

/// The same for a callable of x alone.
class CallableMatrix final : public ComputedMatrix {
 public:
  using Callable = std::function<void(VectorIn, Out)>;
  CallableMatrix(std::string name, Index rows, Index cols, Callable callable);
};

/// The base of a function that is made from another, whose name and shape it has.
class Wrapper : public MatrixFunction {
 public:
  void reserve(const Point& at) override { inner_->reserve(at); }
  void refresh(const Point& at) override { inner_->refresh(at); }

 protected:
  explicit Wrapper(FunctionPtr inner, Dependence more = {})
      : MatrixFunction(inner->name(), inner->rows(), inner->cols(), more.with(inner->dependence())),
        inner_(std::move(inner)) {}
  MatrixFunction& inner() { return *inner_; }

 private:
  FunctionPtr inner_;
};

/// A function with exact derivatives. Column i of `slopes(x)` is ∂M/∂xᵢ, flattened row by row.
class DifferentiableMatrix final : public MatrixFunction {
 public:
  DifferentiableMatrix(FunctionPtr value, FunctionPtr slopes);

  void evaluate_operand(const Point& at, Operand& value) override {
    value_->evaluate_operand(at, value);
  }
  void derivative(const Point& at, Index i, Out slope) override;

 private:
  void fill(const Point& at, Out value) override { value_->evaluate(at, value); }

  FunctionPtr value_, slopes_;
  Matrix table_;
  Vector table_point_;
};

/// Throws FunctionError unless the value is symmetric but for round-off, which a dense one loses.
void evaluate_symmetric(MatrixFunction& function, const Point& at, Matrix& value);
void evaluate_symmetric(MatrixFunction& function, const Point& at, Sparse& value);

/// A few entries of a vector, for messages.
std::string format_vector(VectorIn x);
/// The same for a state, with the names of its entries where it has them.
std::string format_state(const Point& at);
/// The name of xᵢ, or "x[i]".
std::string name_state(const Conditions& conditions, Index i);

}  // namespace sdrekit
