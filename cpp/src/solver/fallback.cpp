// A sparse solver that hands over to the dense cascade where it finds no clean result.
#include <optional>
#include <utility>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/plant/with_mass.hpp"
#include "sdrekit/solver/solver.hpp"

namespace sdrekit {
namespace {

/// The same problem with neither a mass matrix nor outputs. Its P is the other's EᵀPE.
LqProblem in_dense_form(LqProblem problem) {
  problem.a = divide(problem.a, problem.mass);
  problem.b = divide(problem.b, problem.mass);
  if (const auto outputs = problem.outputs) {
    problem.q = std::make_shared<ComputedMatrix>(
        problem.q->name(), problem.states(), problem.states(), problem.q->dependence(),
        [outputs, q = problem.q](const Point& at, Out value) {
          q->evaluate(at, value);
          product(Form::nt, *outputs, *outputs, value, 1.0, 1.0);
        });
  }
  problem.mass = nullptr;
  problem.outputs = nullptr;
  return problem;
}

/// The dense solver stays from its first result until a reset.
class FallbackSolver final : public Solver {
 public:
  FallbackSolver(std::unique_ptr<Solver> sparse, LqProblem problem, SolverOptions options)
      : sparse_(std::move(sparse)), problem_(std::move(problem)), options_(std::move(options)) {
    options_.method = Method::newton_kleinman;
  }

  Result solve(const Point& at) override {
    const Result first = present().solve(at);
    if (dense_) return as_promised(first);
    if (options_.is_automatic) remember(at);
    if (first.is_clean() || first.failure == Failure::gamma_too_small) return first;
    const Result second = hand_over(at);
    if (second.failed()) {
      const bool is_out_of_reach =
          first.failure == Failure::out_of_reach || second.failure == Failure::not_stabilisable;
      return is_out_of_reach && !options_.is_automatic ? Failure::out_of_reach : second;
    }
    return as_promised(second);
  }
  void go_dense() override {
    if (!dense_ && last_) hand_over({state_, *last_});
  }
  void reset() override {
    dense_.reset();
    last_.reset();
    sparse_->reset();
  }
  void follow_target() override {
    last_.reset();
    present().follow_target();
  }
  Stats& stats() override { return present().stats(); }

  void control(VectorIn x, VectorOut u) override { present().control(x, u); }
  const Vector& state_scales() override { return present().state_scales(); }
  [[nodiscard]] double cost(VectorIn x, VectorIn u) const override { return present().cost(x, u); }
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const override {
    present().add_rate(x, u, rate);
  }
  void copy_input_weights(VectorOut weights) const override {
    present().copy_input_weights(weights);
  }
  void copy_gain(Out k) const override { present().copy_gain(k); }
  [[nodiscard]] const Matrix* p() const override { return present().p(); }
  [[nodiscard]] double value(VectorIn x) const override {
    return dense_ ? x.dot(times(Form::nn, *p(), x).col(0)) : sparse_->value(x);
  }
  [[nodiscard]] Matrix root_of_p() const override {
    if (!dense_) return sparse_->root_of_p();
    // The pivots are compared in the scales that give P a unit diagonal.
    const Vector scales = p()->diagonal().cwiseMax(0.0).cwiseSqrt();
    Vector inverse = scales;
    invert_scales(inverse);
    Matrix z = scales.asDiagonal() *
               find_root(inverse.asDiagonal() * *p() * inverse.asDiagonal(), 10.0 * kEpsilon);
    if (problem_.mass) problem_.mass->solve(z, true);
    return z;
  }

 private:
  Result hand_over(const Point& at) {
    std::unique_ptr<Solver> dense = make_continuous_solver(in_dense_form(problem_), options_);
    dense->stats() = sparse_->stats();
    --dense->stats().solves;
    const Result result = dense->solve(at);
    if (!result.failed()) dense_ = std::move(dense);
    return result;
  }
  void remember(const Point& at) {
    state_ = at.x;
    last_ = at.conditions;
    last_->report = nullptr;
    if (last_->parameters != nullptr) last_->parameters = &(parameters_ = *last_->parameters);
  }
  [[nodiscard]] Solver& present() const { return dense_ ? *dense_ : *sparse_; }
  /// A sparse method that was asked for by name has the same statuses and reasons at every size.
  [[nodiscard]] Result as_promised(Result result) const {
    if (!options_.is_automatic) result.drop_proof();
    return result;
  }

  std::unique_ptr<Solver> sparse_, dense_;
  LqProblem problem_;
  SolverOptions options_;
  std::optional<Conditions> last_;  // of the last solve, with:
  Vector state_, parameters_;
};

}  // namespace

std::unique_ptr<Solver> with_dense_fallback(std::unique_ptr<Solver> sparse,
                                            const LqProblem& problem,
                                            const SolverOptions& options) {
  if (!options.may_go_dense(problem.states())) return sparse;
  return std::make_unique<FallbackSolver>(std::move(sparse), problem, options);
}

}  // namespace sdrekit
