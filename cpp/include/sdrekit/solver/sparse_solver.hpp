// What the solvers for large sparse plants share. They never hold P.
#pragma once

#include "sdrekit/riccati/large/sparse_equation.hpp"
#include "sdrekit/solver/solver.hpp"

namespace sdrekit {

/// Freezes a plant as sparse matrices.
class SparseSolver : public Solver {
 public:
  [[nodiscard]] double cost(VectorIn x, VectorIn u) const final {
    double seen = 0.0;
    for (Index k = 0; k < equation_.outputs.cols(); ++k)
      seen += std::pow(equation_.outputs.col(k).dot(x), 2);
    return seen + x.dot(equation_.q * x) + u.dot(r_.topLeftCorner(u.size(), u.size()) * u);
  }
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const final {
    Vector forces = equation_.a * x + b_.leftCols(u.size()) * u;
    equation_.mass.solve(forces);
    rate += forces;
  }
  void copy_input_weights(VectorOut weights) const final {
    weights = Vector(r_.diagonal()).head(weights.size());
  }
  /// ‖ZᵀEx‖²
  [[nodiscard]] double value(VectorIn x) const override {
    const Vector held = equation_.mass.matrix() * x;
    return (root_of_p().transpose() * held).squaredNorm();
  }
  Stats& stats() final { return stats_; }

 protected:
  SparseSolver(const LqProblem& problem, const SolverOptions& options)
      : problem_(problem), memory_limit_(options.memory_limit) {
    equation_.mass = problem.mass ? *problem.mass : Mass(problem.states());
    equation_.signs.setOnes(problem.b->cols());
    equation_.signs.tail(problem.disturbances).setConstant(-1.0);
  }

  /// u = −R⁻¹BᵀPEx, given FᵀPEx.
  void steer(VectorIn projected, VectorOut u) const {
    u = Vector(root_inverse_r_ * -projected).head(u.size());
  }
  SparseEquation& equation() { return equation_; }
  [[nodiscard]] const SparseEquation& equation() const { return equation_; }
  [[nodiscard]] double memory_limit() const { return memory_limit_; }
  [[nodiscard]] const Sparse& root_inverse_r() const { return root_inverse_r_; }

  Result freeze(const Point& at) {
    changes_.begin(at.conditions);
    const bool has_new_b = changes_.affects(problem_.b), has_new_r = changes_.affects(problem_.r);
    if (changes_.affects(problem_.a)) problem_.a->evaluate_sparse(at, equation_.a);
    if (changes_.affects(problem_.q)) evaluate_symmetric(*problem_.q, at, equation_.q);
    if (has_new_b) problem_.b->evaluate_sparse(at, b_);
    if (has_new_r) {
      evaluate_symmetric(*problem_.r, at, r_);
      // The sign of the disturbances' weight is in J.
      for (Index j = problem_.controls(); j < r_.cols(); ++j) r_.coeffRef(j, j) *= -1.0;
      if (const Result result = invert_root_of_r(); result.failed()) return result;
    }
    if (has_new_b || has_new_r) {
      equation_.f = b_ * root_inverse_r_;
      ++equation_.f_version;
    }
    changes_.finish();
    return {};
  }

 private:
  /// M with R⁻¹ = MMᵀ. Only an R that is not diagonal is made dense.
  Result invert_root_of_r() {
    const Index m = r_.rows();
    bool is_diagonal = true;
    for_each_entry(r_,
                   [&](Index i, Index j, double value) { is_diagonal &= i == j || value == 0.0; });
    if (is_diagonal) {
      const Vector weights = r_.diagonal();
      if (weights.minCoeff() < 0.0) return {Failure::indefinite_r};
      if (weights.minCoeff() == 0.0) return {Failure::singular_r};
      root_inverse_r_ = weights.cwiseSqrt().cwiseInverse().asDiagonal();
      return {};
    }
    require_memory(64.0 * static_cast<double>(m) * static_cast<double>(m), memory_limit_,
                   "the inverse of an R that is not diagonal", "");
    Coefficients dense(0, m);
    const Result result = dense.set_r(Matrix(r_));
    if (!result.failed()) root_inverse_r_ = dense.root_inverse_r().to_dense().sparseView();
    return result;
  }

  LqProblem problem_;
  double memory_limit_;
  SparseEquation equation_;
  Sparse b_, r_, root_inverse_r_;
  ChangeWatch changes_;
  Stats stats_;
};

}  // namespace sdrekit
