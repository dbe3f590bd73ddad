// The dense methods in discrete time. Their cold solves are always the core's own.
#include "sdrekit/riccati/dense/discrete.hpp"
#include "sdrekit/solver/dense_solver.hpp"

namespace sdrekit {
namespace {

class DiscreteSolver final : public DenseSolver {
 public:
  DiscreteSolver(const LqProblem& problem, const SolverOptions& options)
      : DenseSolver(problem),
        n_(problem.states()),
        m_(problem.controls()),
        given_(n_, problem.b->cols()),
        equation_(given_),
        filter_gain_(n_, problem.b->cols()),
        concavity_(problem.disturbances, problem.disturbances) {
    solve_with(equation_, options);
  }

  [[nodiscard]] const DiscreteIterate& solution() const override { return equation_.solution(); }

  void control(VectorIn x, VectorOut u) override {
    for (Index j = 0; j < m_; ++j) u[j] = -solution().gain_transposed.col(j).dot(x);
  }
  const Vector& state_scales() override { return equation_.state_scales(); }

  [[nodiscard]] double cost(VectorIn x, VectorIn u) const override {
    double sum = 0.0;
    for (Index j = 0; j < n_; ++j) sum += x[j] * given_.q.col(j).dot(x);
    for (Index j = 0; j < m_; ++j) {
      sum += u[j] * (given_.r.col(j).head(m_).dot(u) + 2.0 * given_.s.col(j).dot(x));
    }
    return sum;
  }
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const override {
    product(Form::nn, given_.a, x, rate, 1.0, 1.0);
    product(Form::nn, given_.b.leftCols(m_), u, rate, 1.0, 1.0);
  }
  /// Those of R + BᵀPB, since R may be singular.
  void copy_input_weights(VectorOut weights) const override {
    weights = solution().curvature.diagonal().head(m_);
  }

  void copy_gain(Out k) const override { k = solution().gain_transposed.leftCols(m_).transpose(); }
  /// It is PCᵀ(V + CPCᵀ)⁻¹. The dual K is the predictor's, which is A times that.
  void copy_filter_gain(Out k) override {
    equation_.divide_by_curvature(solution().pb, filter_gain_);
    k = filter_gain_.transpose();
  }
  void copy_plant(Out a, Out b) const override {
    a = given_.increment;
    b = given_.b.leftCols(m_);
  }

 private:
  Result freeze(const Point& at) override {
    const LqProblem& lq = problem();
    changes_.begin(at.conditions);
    const auto changes = [this](const FunctionPtr& function) { return changes_.affects(function); };
    if (changes(lq.a) || changes(lq.b) || changes(lq.q) || changes(lq.r)) {
      ++given_.version;
      if (lq.prepare && !lq.prepare(at)) return Failure::no_convergence;
    }
    if (changes(lq.a)) {
      lq.a->evaluate(at, given_.a);
      given_.set_a(given_.a, lq.shift);
    }
    if (changes(lq.b)) lq.b->evaluate(at, given_.b);
    if (changes(lq.s)) lq.s->evaluate(at, given_.s);
    if (changes(lq.q)) evaluate_symmetric(*lq.q, at, given_.q);
    if (changes(lq.r)) evaluate_symmetric(*lq.r, at, given_.r);
    changes_.finish();
    return {};
  }

  /// The control does not know the disturbance of its own step, so the cost must be concave in that
  /// for every control: γ²I − HᵀPH ≻ 0.
  bool is_optimal() override {
    concavity_ = -solution().curvature.bottomRightCorner(concavity_.rows(), concavity_.cols());
    return solution().positive == m_ && (concavity_.size() == 0 || cholesky(concavity_));
  }

  Index n_, m_;
  DiscreteCoefficients given_;
  DiscreteEquation equation_;
  Matrix filter_gain_, concavity_;
  ChangeWatch changes_;
};

}  // namespace

std::unique_ptr<Solver> make_discrete_solver(const LqProblem& problem,
                                             const SolverOptions& options) {
  return std::make_unique<DiscreteSolver>(problem, options);
}

}  // namespace sdrekit
