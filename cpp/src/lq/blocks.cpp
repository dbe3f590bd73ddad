// The transforms that add rows and columns, or exchange them.
#include <algorithm>
#include <utility>

#include "sdrekit/lq/problem.hpp"

namespace sdrekit {
namespace {

/// A constant matrix with functions side by side in its top rows. They see only the first so many
/// states.
class BlockMatrix final : public MatrixFunction {
 public:
  BlockMatrix(std::vector<FunctionPtr> blocks, Matrix frame, Index states)
      : MatrixFunction(blocks[0]->name(), frame.rows(), frame.cols(), joint_dependence(blocks)),
        blocks_(std::move(blocks)),
        frame_(std::move(frame)),
        states_(states) {}

  void derivative(const Point& at, Index i, Out slope) override {
    slope.setZero();
    if (i >= states_) return;
    for_each(slope, [&](MatrixFunction& block, auto part) { block.derivative(head(at), i, part); });
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    for_each(w, [&](MatrixFunction& block, auto part) {
      block.add_gradient(head(at), part, gradient.head(states_));
    });
  }

 private:
  void fill(const Point& at, Out value) override {
    value = frame_;
    for_each(value, [&](MatrixFunction& block, auto part) { block.evaluate(head(at), part); });
  }
  [[nodiscard]] Point head(const Point& at) const { return {at.x.head(states_), at.conditions}; }

  template <class Whole, class Visitor>
  void for_each(Whole& whole, Visitor visit) {
    Index column = 0;
    for (const FunctionPtr& block : blocks_) {
      visit(*block, whole.block(0, column, block->rows(), block->cols()));
      column += block->cols();
    }
  }

  std::vector<FunctionPtr> blocks_;
  Matrix frame_;
  Index states_;
};

/// [M, 0; below, corner], where `below` may be empty.
FunctionPtr padded(const FunctionPtr& function, Index states, const Matrix& corner,
                   const Matrix& below = {}) {
  Matrix frame = Matrix::Zero(function->rows() + corner.rows(), function->cols() + corner.cols());
  frame.bottomRightCorner(corner.rows(), corner.cols()) = corner;
  frame.bottomLeftCorner(below.rows(), below.cols()) = below;
  return std::make_shared<BlockMatrix>(std::vector{function}, std::move(frame), states);
}

FunctionPtr transposed(const FunctionPtr& function) {
  return std::make_shared<ComputedMatrix>(
      function->name(), function->cols(), function->rows(), function->dependence(),
      [function, own = Matrix(function->rows(), function->cols())](const Point& at,
                                                                   Out value) mutable {
        function->evaluate(at, own);
        value = own.transpose();
      });
}

}  // namespace

LqProblem with_disturbance(LqProblem problem, FunctionPtr h, double gamma) {
  const Index n = problem.states(), count = h->cols();
  require(h->rows() == n && count > 0 && gamma > 0.0,
          "attenuation needs an H with a row per state, and a positive gamma");
  const double weight = std::clamp(gamma * gamma, 1e-300, 1e300);  // the range of a double
  problem.b = std::make_shared<BlockMatrix>(std::vector{problem.b, std::move(h)},
                                            Matrix::Zero(n, problem.b->cols() + count), n);
  problem.r = padded(problem.r, n, -weight * Matrix::Identity(count, count));
  problem.disturbances += count;
  return problem;
}

LqProblem with_integrators(LqProblem problem, const Matrix& integrated, const Matrix& weight) {
  const Index n = problem.states(), count = integrated.rows();
  const double kept = problem.time == Time::discrete ? 1.0 - problem.shift : 0.0;
  problem.a = padded(problem.a, n, kept * Matrix::Identity(count, count), integrated);
  problem.b = padded(problem.b, n, Matrix(count, 0));
  problem.q = padded(problem.q, n, weight);
  problem.r = padded(problem.r, n, {});
  if (problem.s) problem.s = padded(problem.s, n, Matrix(count, 0));
  if (problem.prepare) {
    problem.prepare = [n, prepare = problem.prepare](const Point& at) {
      return prepare({at.x.head(n), at.conditions});
    };
  }
  return problem;
}

LqProblem dual(const FunctionPtr& a, const FunctionPtr& c, FunctionPtr w, FunctionPtr v,
               Time time) {
  return {transposed(a), transposed(c), std::move(w), std::move(v), time};
}

}  // namespace sdrekit
