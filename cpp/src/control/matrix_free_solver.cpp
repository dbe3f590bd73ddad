#include "sdrekit/control/matrix_free_solver.hpp"

#include "sdrekit/riccati/matrix_free.hpp"

namespace sdrekit {
namespace {

double quadratic_form(const Sparse& matrix, VectorIn x) {
  double sum = 0.0;
  for_each_entry(matrix, [&](Index i, Index j, double value) { sum += x[i] * value * x[j]; });
  return sum;
}

class MatrixFreeSolver final : public Solver {
 public:
  MatrixFreeSolver(const Plant& plant, const ControllerSettings& settings)
      : plant_(plant),
        memory_limit_(settings.memory_limit),
        riccati_(equation_, plant.states(), settings.tolerance, settings.memory_limit),
        projected_(plant.inputs()) {}

  Outcome solve(const Point& at) override {
    const Outcome frozen = freeze(at);
    return frozen.has_result() ? riccati_.solve(at.x) : frozen;
  }
  void reset() override { riccati_.reset(); }
  [[nodiscard]] const Stats& stats() const override { return riccati_.stats(); }

  void control(VectorIn /*x*/, VectorOut u) override {
    projected_.setZero();
    for_each_entry(equation_.f, [&](Index i, Index j, double value) {
      projected_[j] -= value * riccati_.costate()[i];
    });
    u.setZero();
    add_product(root_inverse_r_, projected_, u);
  }
  const Vector& state_sizes() override { return riccati_.sign().sizes(); }

  [[nodiscard]] double cost(VectorIn x, VectorIn u) const override {
    return quadratic_form(equation_.q, x) + quadratic_form(r_, u);
  }
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const override {
    add_product(equation_.a, x, rate);
    add_product(b_, u, rate);
  }
  void copy_input_weights(VectorOut weights) const override { weights = r_.diagonal(); }

 private:
  Outcome freeze(const Point& at) {
    if (parameters_.sees_change(at.conditions)) is_prepared_ = false;
    const auto renew = [&](const FunctionPtr& function, Sparse& value) {
      const bool changes = !is_prepared_ || function->dependence().moves();
      if (changes) function->evaluate_sparse(at, value);
      return changes;
    };
    renew(plant_.a, equation_.a);
    if (renew(plant_.q, equation_.q)) require_symmetric(*plant_.q, equation_.q, at);
    const bool has_new_b = renew(plant_.b, b_), has_new_r = renew(plant_.r, r_);
    if (has_new_r) {
      require_symmetric(*plant_.r, r_, at);
      if (const Outcome outcome = invert_root_of_r(); !outcome.has_result()) return outcome;
    }
    if (has_new_b || has_new_r) {
      equation_.f = b_ * root_inverse_r_;
      // The states that one input drives are all neighbours in G.
      for (Index j = 0; j < equation_.f.cols(); ++j) {
        riccati_.sign().resolvents().require_room(equation_.f.col(j).nonZeros() - 1, 32);
      }
      equation_.g = equation_.f * Sparse(equation_.f.transpose());
    }
    is_prepared_ = true;
    return {};
  }

  static void require_symmetric(const MatrixFunction& function, const Sparse& m, const Point& at) {
    for_each_entry(m, [&](Index i, Index j, double value) {
      const double own = std::sqrt(std::abs(m.coeff(i, i))) * std::sqrt(std::abs(m.coeff(j, j)));
      if (std::abs(value - m.coeff(j, i)) <= 1e-8 * (own + std::abs(value))) return;
      throw FunctionError(function.name() + " must be symmetric, but its entry (" +
                          std::to_string(i) + ", " + std::to_string(j) +
                          ") differs from its mirror image at " + format_state(at));
    });
  }

  /// M with R⁻¹ = MMᵀ. Only an R that is not diagonal is made dense.
  Outcome invert_root_of_r() {
    const Index m = r_.rows();
    bool is_diagonal = true;
    for_each_entry(r_,
                   [&](Index i, Index j, double value) { is_diagonal &= i == j || value == 0.0; });
    if (is_diagonal) {
      const Vector weights = r_.diagonal();
      if (weights.minCoeff() < 0.0) return {Status::indefinite_r};
      if (weights.minCoeff() == 0.0) return {Status::singular_r};
      root_inverse_r_.resize(m, m);
      root_inverse_r_.setIdentity();
      for (Index j = 0; j < m; ++j) root_inverse_r_.valuePtr()[j] = 1.0 / std::sqrt(weights[j]);
      return {};
    }
    require_memory(64.0 * static_cast<double>(m) * static_cast<double>(m), memory_limit_,
                   "the inverse of an R that is not diagonal", "");
    Coefficients dense(0, m);
    const Outcome outcome = dense.set_r(Matrix(r_));
    if (outcome.has_result()) root_inverse_r_ = sparse_from(dense.root_inverse_r().to_dense());
    return outcome;
  }

  Plant plant_;
  double memory_limit_;
  SparseEquation equation_;
  Sparse b_, r_, root_inverse_r_;
  MatrixFree riccati_;
  Vector projected_;
  ParameterWatch parameters_;
  bool is_prepared_ = false;
};

}  // namespace

std::unique_ptr<Solver> make_matrix_free_solver(const Plant& plant,
                                                const ControllerSettings& settings) {
  return std::make_unique<MatrixFreeSolver>(plant, settings);
}

}  // namespace sdrekit
