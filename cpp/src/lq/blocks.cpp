// The transforms that add rows and columns, or exchange them.
#include <algorithm>
#include <utility>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/lq/problem.hpp"

namespace sdrekit {
namespace {

/// The block, at this place in an empty matrix of this shape.
Sparse placed(const Sparse& block, Index row, Index column, Index rows, Index cols) {
  Sparse whole(rows, cols);
  whole.reserve(block.nonZeros());
  for (Index j = 0; j < cols; ++j) {
    whole.startVec(j);
    if (j < column || j >= column + block.cols()) continue;
    for (Sparse::InnerIterator entry(block, j - column); entry; ++entry)
      whole.insertBack(row + entry.row(), j) = entry.value();
  }
  whole.finalize();
  return whole;
}

/// A constant matrix with functions side by side in its top rows. They see only the first so many
/// states.
class BlockMatrix final : public MatrixFunction {
 public:
  BlockMatrix(std::vector<FunctionPtr> blocks, const Sparse& frame, Index states)
      : MatrixFunction(blocks[0]->name(), frame.rows(), frame.cols(), joint_dependence(blocks)),
        blocks_(std::move(blocks)),
        frame_(frame),
        states_(states) {}

  void evaluate_sparse(const Point& at, Sparse& value) override {
    value = frame_;
    Sparse part;
    Index column = 0;
    for (const FunctionPtr& block : blocks_) {
      block->evaluate_sparse(head(at), part);
      value += placed(part, 0, column, rows(), cols());
      column += block->cols();
    }
  }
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
    value.setZero();
    for_each_entry(frame_, [&](Index i, Index j, double entry) { value(i, j) = entry; });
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
  Sparse frame_;
  Index states_;
};

/// [M, 0; below, corner], where `below` may be empty.
FunctionPtr padded(const FunctionPtr& function, Index states, const Matrix& corner,
                   const Matrix& below = {}) {
  const Index rows = function->rows() + corner.rows(), cols = function->cols() + corner.cols();
  const Sparse frame = placed(corner.sparseView(), function->rows(), function->cols(), rows, cols) +
                       placed(below.sparseView(), function->rows(), 0, rows, cols);
  return std::make_shared<BlockMatrix>(std::vector{function}, frame, states);
}

class Transposed final : public MatrixFunction {
 public:
  explicit Transposed(FunctionPtr inner)
      : MatrixFunction(inner->name(), inner->cols(), inner->rows(), inner->dependence()),
        inner_(std::move(inner)) {}

  void evaluate_sparse(const Point& at, Sparse& value) override {
    Sparse own;
    inner_->evaluate_sparse(at, own);
    value = own.transpose();
  }

 private:
  void fill(const Point& at, Out value) override {
    own_.resize(cols(), rows());
    inner_->evaluate(at, own_);
    value = own_.transpose();
  }

  FunctionPtr inner_;
  Matrix own_;
};

class ZeroMatrix final : public MatrixFunction {
 public:
  ZeroMatrix(std::string name, Index order) : MatrixFunction(std::move(name), order, order, {}) {}
  void evaluate_sparse(const Point& /*at*/, Sparse& value) override {
    value.resize(rows(), cols());
  }

 private:
  void fill(const Point& /*at*/, Out value) override { value.setZero(); }
};

/// [Cᵀ, 0; 0, L], with LLᵀ = W.
Matrix outputs_with(const Matrix& outputs, const Matrix& weight) {
  const Matrix root = find_root(weight, 0.0);
  Matrix whole = Matrix::Zero(outputs.rows() + root.rows(), outputs.cols() + root.cols());
  whole.topLeftCorner(outputs.rows(), outputs.cols()) = outputs;
  whole.bottomRightCorner(root.rows(), root.cols()) = root;
  return whole;
}

}  // namespace

LqProblem with_disturbance(LqProblem problem, FunctionPtr h, double gamma) {
  const Index n = problem.states(), count = h->cols();
  require(h->rows() == n && count > 0 && gamma > 0.0,
          "attenuation needs an H with a row per state, and a positive gamma");
  const double weight = std::clamp(gamma * gamma, 1e-300, 1e300);  // the range of a double
  problem.b = std::make_shared<BlockMatrix>(std::vector{problem.b, std::move(h)},
                                            Sparse(n, problem.b->cols() + count), n);
  problem.r = padded(problem.r, n, -weight * Matrix::Identity(count, count));
  problem.disturbances += count;
  return problem;
}

LqProblem with_integrators(LqProblem problem, const Matrix& integrated, const Matrix& weight) {
  const Index n = problem.states(), count = integrated.rows();
  const double kept = problem.time == Time::discrete ? 1.0 - problem.shift : 0.0;
  problem.a = padded(problem.a, n, kept * Matrix::Identity(count, count), integrated);
  problem.b = padded(problem.b, n, Matrix(count, 0));
  // Where outputs give Q, they give the weight too.
  problem.q = padded(problem.q, n, problem.outputs ? Matrix::Zero(count, count) : weight);
  if (problem.outputs)
    problem.outputs = std::make_shared<Matrix>(outputs_with(*problem.outputs, weight));
  if (problem.mass) {
    const Index order = n + count;
    problem.mass =
        std::make_shared<Mass>(Sparse(placed(problem.mass->matrix(), 0, 0, order, order) +
                                      placed(Mass(count).matrix(), n, n, order, order)));
  }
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
  return {std::make_shared<Transposed>(a), std::make_shared<Transposed>(c), std::move(w),
          std::move(v), time};
}

/// APEᵀ + EPAᵀ − EPCᵀV⁻¹CPEᵀ + (EG)(EG)ᵀ = 0
LqProblem low_rank_dual(const FunctionPtr& a, const FunctionPtr& c, Matrix g, FunctionPtr v,
                        const std::shared_ptr<const Mass>& mass) {
  LqProblem problem =
      dual(a, c, std::make_shared<ZeroMatrix>("W", a->rows()), std::move(v), Time::continuous);
  if (mass) {
    mass->multiply(g);
    problem.mass = std::make_shared<Mass>(Sparse(mass->matrix().transpose()));
  }
  problem.outputs = std::make_shared<Matrix>(std::move(g));
  return problem;
}

}  // namespace sdrekit
