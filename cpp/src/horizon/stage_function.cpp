#include "sdrekit/horizon/stage_function.hpp"

#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/graph/calculus.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// Of a Jacobian's nodes. Beyond, second derivatives cost more than the iterations that they save.
constexpr std::size_t kLargestCurved = 4000;
constexpr double kNoValue = std::numeric_limits<double>::quiet_NaN();

/// As a column, with the time as one more argument, since it differs from stage to stage.
Expression with_time_as_argument(Expression expression, Index arguments) {
  for (Node& node : expression.nodes) {
    if (node.op == Op::time) node = {Op::state, static_cast<NodeId>(arguments)};
  }
  expression.rows *= std::exchange(expression.cols, 1);
  return expression;
}

}  // namespace

FunctionPtr joint_rate(const Model& model) {
  const Index n = model.states(), m = model.inputs();
  Model unscheduled = model;
  unscheduled.schedule = nullptr;
  return std::make_shared<ComputedMatrix>(
      "f(x, u)", n, 1, kOfState.with(model.dependence()),
      [n, m, dynamics = std::make_shared<Dynamics>(unscheduled)](const Point& at, Out value) {
        dynamics->rate(at.x.head(n), at.conditions.time, at.x.tail(m), value.col(0));
      });
}

StageFunction::StageFunction(FunctionPtr function, Index arguments, bool is_curved)
    : function_(std::move(function)),
      arguments_(arguments),
      is_curved_(is_curved),
      value_(function_->rows(), function_->cols()) {}

bool StageFunction::refresh(VectorIn point, const Conditions& conditions) {
  conditions_ = {conditions.time, conditions.parameters};
  function_->refresh({point.head(arguments_), conditions_});
  const bool is_new = results_.cols() == 0 || function_->graph() != expression_;
  if (is_new) compile();
  if (!expression_) {
    try {  // Here a fault of the user's own is raised, which a far probe would swallow.
      const ProbeScope scope(Probe::near);
      function_->evaluate({point.head(arguments_), conditions_}, value_);
    } catch (const NonFiniteError&) {
      return true;
    }
    return is_new || !function_->is_constant();
  }
  for (Tape* tape : {values_.get(), slopes_.get(), curvatures_.get()}) {
    if (tape != nullptr) tape->set_conditions(0.0, conditions.parameters, nullptr);
  }
  return is_new;
}

void StageFunction::compile() {
  results_.resize(kBatch, 0);  // in case this throws
  expression_ = function_->graph();
  pattern_.clear();
  curvatures_.reset();
  is_affine_ = false;
  if (!expression_) {
    for (Index j = 0; j < arguments_ && function_->dependence().state; ++j) {
      for (Index i = 0; i < size(); ++i) pattern_.push_back({i, j});
    }
    results_.resize(kBatch, size() + static_cast<Index>(pattern_.size()));
    return;
  }
  const Expression column = with_time_as_argument(*expression_, arguments_);
  const ExpressionPtr jacobian = jacobian_of(column, arguments_);
  is_affine_ = switches_of(column)->rows == 0 &&
               std::none_of(jacobian->nodes.begin(), jacobian->nodes.end(), [&](const Node& node) {
                 return node.op == Op::state && node.a < arguments_;
               });
  Graph graph(2 * Graph::kMaxNodes);
  std::vector<NodeId> outputs = outputs_among(column, graph.include(column, {}, true));
  const std::vector<NodeId> slopes = outputs_among(*jacobian, graph.include(*jacobian));
  for (Index k = 0; k < size() * arguments_; ++k) {
    if (slopes[k] == Graph::kZero) continue;
    pattern_.push_back({k % size(), k / size()});
    outputs.push_back(slopes[k]);
  }
  const auto count = static_cast<Index>(outputs.size());
  values_ = std::make_unique<Tape>(column, 1);
  slopes_ = std::make_unique<Tape>(*graph.extract(std::move(outputs), count, 1), kBatch);
  if (is_curved_ && jacobian->nodes.size() <= kLargestCurved) compile_curvature(*jacobian);
  results_.resize(kBatch, count);
  for (Index k = 0; k < count; ++k) results_.col(k).setConstant(slopes_->constant_part()(k, 0));
}

/// The lower triangle. The weights are further arguments, after the time.
void StageFunction::compile_curvature(const Expression& jacobian) {
  Graph graph;
  const std::vector<NodeId> slopes = outputs_among(jacobian, graph.include(jacobian));
  std::vector<NodeId> gradient(arguments_, Graph::kZero);
  for (const auto& [i, j] : pattern_) {
    const NodeId weight = graph.variable(Op::state, static_cast<NodeId>(arguments_ + 1 + i));
    gradient[j] = graph.apply(Op::add, gradient[j],
                              graph.apply(Op::multiply, weight, slopes[i + j * size()]));
  }
  const ExpressionPtr whole = jacobian_of(*graph.extract(gradient, arguments_, 1), arguments_);
  std::vector<NodeId> lower = outputs_among(*whole, graph.include(*whole));
  for (Index j = 1; j < arguments_; ++j) std::fill_n(&lower[j * arguments_], j, Graph::kZero);
  curvatures_ =
      std::make_unique<Tape>(*graph.extract(std::move(lower), arguments_, arguments_), kBatch);
}

void StageFunction::curve(const Matrix& points, const Matrix& weights, Index count) {
  if (!curvatures_) return;
  curvatures_->run([&](Index i, double* slot) {
    const Matrix& source = i > arguments_ ? weights : points;
    const Index row = i > arguments_ ? i - arguments_ - 1 : i;
    for (Index lane = 0; lane < kBatch; ++lane) slot[lane] = source(row, std::min(lane, count - 1));
  });
}

template <class Ask>
void StageFunction::probe(const double* point, double time, Ask ask) {
  const auto arguments = Vector::Map(point, arguments_);
  try {
    const ProbeScope scope(Probe::far);
    if (all_finite(arguments)) return ask(Point(arguments, {time, conditions_.parameters}));
  } catch (const NonFiniteError&) {  // NOLINT(bugprone-empty-catch): the value says so
  }
  value_.setConstant(kNoValue);
}

void StageFunction::evaluate(const double* point, double time, double* value) {
  if (expression_) {
    values_->run([&](Index i, double* slot) { *slot = i < arguments_ ? point[i] : time; });
    if (static_cast<Index>(values_->outputs().size()) < size()) {
      for (Index i = 0; i < size(); ++i) value[i] = values_->constant_part().data()[i];
    }
    double sum = 0.0;
    for (const Tape::Output& output : values_->outputs()) {
      sum += value[output.row] = values_->value(output);
    }
    // The function itself may know the limit of a 0/0.
    if (!std::isnan(sum) || !function_->has_fallback()) return;
  }
  probe(point, time, [&](const Point& at) { function_->evaluate(at, value_); });
  std::copy_n(value_.data(), size(), value);
}

void StageFunction::linearise(const Matrix& points, Index count) {
  const Index last = points.rows() - 1;
  Tape::Lanes sum = Tape::Lanes::Constant(expression_ ? 0.0 : kNoValue);
  if (expression_) {
    slopes_->run([&](Index i, double* slot) {
      const Index row = i < arguments_ ? i : last;
      for (Index lane = 0; lane < kBatch; ++lane)
        slot[lane] = points(row, std::min(lane, count - 1));
    });
    for (const Tape::Output& output : slopes_->outputs()) {
      results_.col(output.row) = slopes_->lanes(output);
      sum += slopes_->lanes(output);
    }
  } else {
    results_.setConstant(kNoValue);
  }
  for (Index lane = 0; lane < count; ++lane) {
    if (!std::isfinite(sum[lane])) fill_gaps(&points(0, lane), points(last, lane), lane);
  }
}

/// What no formula has given. A slope that does not exist, as of a norm at 0, counts as zero.
void StageFunction::fill_gaps(const double* point, double time, Index lane) {
  evaluate(point, time, value_.data());
  for (Index i = 0; i < size(); ++i) results_(lane, i) = value_.data()[i];
  const bool can_ask = (!expression_ || function_->has_fallback()) && all_finite(value_);
  Index known = -1, place = size();
  for (const auto& [entry, argument] : pattern_) {
    double& slope = results_(lane, place++);
    if (std::isfinite(slope)) continue;
    if (can_ask && std::exchange(known, argument) != argument) {
      probe(point, time, [&](const Point& at) { function_->derivative(at, known, value_); });
    }
    slope = can_ask && std::isfinite(value_.data()[entry]) ? value_.data()[entry] : 0.0;
  }
}

}  // namespace sdrekit
