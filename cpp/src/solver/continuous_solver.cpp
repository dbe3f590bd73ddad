#include "sdrekit/solver/continuous_solver.hpp"

#include "sdrekit/riccati/dense/offline_online.hpp"

namespace sdrekit {
namespace {

/// Expands P about the target, and again when that or a parameter has changed.
class OfflineOnlineSolver final : public ContinuousSolver {
 public:
  OfflineOnlineSolver(const LqProblem& problem, const SolverOptions& options)
      : ContinuousSolver(problem, options) {
    auto sequence = std::make_unique<OfflineOnline>(equation(), options.tolerance);
    expansion_ = sequence.get();
    solve_with(std::move(sequence));
  }

  Result solve(const Point& at) override {
    if (parameters_.sees_change(at.conditions)) expansion_->forget_expansion();
    if (!expansion_->is_expanded()) {
      Result offline = freeze({Vector::Zero(at.x.size()), at.conditions});
      if (!offline.failed()) offline = expansion_->expand();
      if (offline.failed()) return offline;
    }
    return ContinuousSolver::solve(at);
  }
  void follow_target() override { expansion_->forget_expansion(); }

 private:
  OfflineOnline* expansion_;
  ParameterWatch parameters_;
};

}  // namespace

ContinuousSolver::ContinuousSolver(const LqProblem& problem, const SolverOptions& options)
    : DenseSolver(problem),
      coefficients_(problem.states(), problem.controls(), problem.disturbances),
      equation_(coefficients_, options.method == Method::newton_kleinman, options.cold_start),
      b_(problem.states(), problem.controls()),
      r_(problem.controls(), problem.controls()),
      whole_b_(problem.states(), problem.b->cols()),
      whole_r_(problem.b->cols(), problem.b->cols()),
      dense_q_(problem.states(), problem.states()),
      projected_(problem.controls()) {
  solve_with(equation_, options);
}

Result ContinuousSolver::freeze(const Point& at) {
  const LqProblem& given = problem();
  const Index m = given.controls();
  conditions_ = at.conditions;
  conditions_.report = nullptr;
  changes_.begin(at.conditions);
  if (changes_.affects(given.a)) given.a->evaluate_operand(at, coefficients_.a());
  if (changes_.affects(given.b)) {
    given.b->evaluate(at, whole_b_);
    b_.overwrite() = whole_b_.leftCols(m);
    b_.compress();
  }
  if (changes_.affects(given.q)) {
    evaluate_symmetric(*given.q, at, dense_q_);
    coefficients_.set_q(dense_q_);
  }
  if (changes_.affects(given.r)) {
    evaluate_symmetric(*given.r, at, whole_r_);
    r_.overwrite() = whole_r_.topLeftCorner(m, m);
    r_.compress();
    if (const Result result = coefficients_.set_r(whole_r_); result.failed()) return result;
  }
  if (changes_.affects(given.b) || changes_.affects(given.r)) coefficients_.set_b(whole_b_);
  changes_.finish();
  return {};
}

void ContinuousSolver::control(VectorIn x, VectorOut u) {
  const Matrix& pf = solution().pf;
  for (Index j = 0; j < projected_.size(); ++j) projected_[j] = -pf.col(j).dot(x);
  coefficients_.root_inverse_r().add_product(projected_, u.setZero());
}

double ContinuousSolver::cost(VectorIn x, VectorIn u) const {
  return coefficients_.q().quadratic_form(x) + r_.quadratic_form(u);
}

void ContinuousSolver::add_rate(VectorIn x, VectorIn u, VectorOut rate) const {
  coefficients_.a().add_product(x, rate);
  b_.add_product(u, rate);
}

void ContinuousSolver::copy_plant(Out a, Out b) const {
  coefficients_.a().copy_to(a);
  b_.copy_to(b);
}

std::unique_ptr<Solver> make_continuous_solver(const LqProblem& problem,
                                               const SolverOptions& options) {
  if (options.method != Method::offline_online)
    return std::make_unique<ContinuousSolver>(problem, options);
  return std::make_unique<OfflineOnlineSolver>(problem, options);
}

}  // namespace sdrekit
