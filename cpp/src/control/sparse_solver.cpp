#include "sdrekit/control/sparse_solver.hpp"

#include "sdrekit/riccati/low_rank.hpp"
#include "sdrekit/riccati/matrix_free.hpp"

namespace sdrekit {
namespace {

double quadratic_form(const Sparse& matrix, VectorIn x) {
  double sum = 0.0;
  for_each_entry(matrix, [&](Index i, Index j, double value) { sum += x[i] * value * x[j]; });
  return sum;
}

/// Freezes a plant as sparse matrices.
class SparseSolver : public Solver {
 public:
  [[nodiscard]] double cost(VectorIn x, VectorIn u) const final {
    double seen = 0.0;
    for (Index k = 0; k < equation_.outputs.cols(); ++k)
      seen += std::pow(equation_.outputs.col(k).dot(x), 2);
    return seen + quadratic_form(equation_.q, x) + quadratic_form(r_, u);
  }
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const final {
    Vector forces = Vector::Zero(x.size());
    add_product(equation_.a, x, forces);
    add_product(b_, u, forces);
    equation_.mass.solve(forces);
    rate += forces;
  }
  void copy_input_weights(VectorOut weights) const final { weights = r_.diagonal(); }

 protected:
  SparseSolver(const Plant& plant, const ControllerSettings& settings)
      : plant_(plant), memory_limit_(settings.memory_limit) {
    equation_.mass = plant.mass ? *plant.mass : Mass(plant.states());
  }

  /// u = −R⁻¹BᵀPEx, given FᵀPEx.
  void steer(VectorIn projected, VectorOut u) const {
    add_product(root_inverse_r_, projected, u.setZero());
    u *= -1.0;
  }
  /// After a change of F.
  virtual void follow_inputs() {}
  SparseEquation& equation() { return equation_; }
  [[nodiscard]] const Sparse& root_inverse_r() const { return root_inverse_r_; }

  Outcome freeze(const Point& at) {
    if (parameters_.sees_change(at.conditions)) is_prepared_ = false;
    const auto renew = [&](const FunctionPtr& function, Sparse& value) {
      const bool changes = !is_prepared_ || function->dependence().moves();
      if (changes) function->evaluate_sparse(at, value);
      return changes;
    };
    renew(plant_.about ? plant_.about : plant_.a, equation_.a);
    if (renew(plant_.q, equation_.q)) require_symmetric(*plant_.q, equation_.q, at);
    const bool has_new_b = renew(plant_.b, b_), has_new_r = renew(plant_.r, r_);
    if (has_new_r) {
      require_symmetric(*plant_.r, r_, at);
      if (const Outcome outcome = invert_root_of_r(); !outcome.has_result()) return outcome;
    }
    if (has_new_b || has_new_r) {
      equation_.f = b_ * root_inverse_r_;
      ++equation_.f_version;
      follow_inputs();
    }
    is_prepared_ = true;
    return {};
  }

 private:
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
  ParameterWatch parameters_;
  bool is_prepared_ = false;
};

class MatrixFreeSolver final : public SparseSolver {
 public:
  MatrixFreeSolver(const Plant& plant, const ControllerSettings& settings)
      : SparseSolver(plant, settings),
        riccati_(equation(), plant.states(), settings.tolerance, settings.memory_limit,
                 settings.threads),
        target_(settings.fixed_state.size() > 0 ? settings.fixed_state
                                                : Vector::Zero(plant.states())) {}

  Outcome solve(const Point& at) override {
    const Outcome frozen = freeze(at);
    return frozen.has_result() ? riccati_.solve(at.x - target_) : frozen;
  }
  void reset() override { riccati_.reset(); }
  [[nodiscard]] const Stats& stats() const override { return riccati_.stats(); }
  const Vector& state_sizes() override { return riccati_.sign().sizes(); }

  void control(VectorIn /*x*/, VectorOut u) override {
    Vector projected = Vector::Zero(u.size());
    for_each_entry(equation().f, [&](Index i, Index j, double value) {
      projected[j] += value * riccati_.costate()[i];
    });
    steer(projected, u);
  }

 private:
  void follow_inputs() override {
    const Sparse& f = equation().f;
    // The states that one input drives are all neighbours in G.
    for (Index j = 0; j < f.cols(); ++j) {
      riccati_.sign().resolvents().require_room(f.col(j).nonZeros() - 1, 32);
    }
    equation().g = f * Sparse(f.transpose());
  }

  MatrixFree riccati_;
  Vector target_;
};

class LowRankSolver final : public SparseSolver {
 public:
  // The estimate of the gain's error is cautious, and the gain feels little of the residual.
  LowRankSolver(const Plant& plant, const ControllerSettings& settings)
      : SparseSolver(plant, settings),
        riccati_(equation(),
                 {10.0 * settings.tolerance, settings.residual_tolerance > 0.0
                                                 ? settings.residual_tolerance
                                                 : std::sqrt(settings.tolerance)},
                 settings.memory_limit) {
    require(plant.outputs && plant.outputs->rows() == plant.states(),
            "method 'low-rank' needs the outputs whose squares give Q");
    equation().outputs = *plant.outputs;
  }

  Outcome solve(const Point& at) override {
    const Outcome frozen = freeze(at);
    return frozen.has_result() ? riccati_.solve() : frozen;
  }
  void reset() override { riccati_.reset(); }
  [[nodiscard]] const Stats& stats() const override { return riccati_.stats(); }
  const Vector& state_sizes() override { return riccati_.sizes(); }

  void control(VectorIn x, VectorOut u) override {
    steer(multiplied(Form::tn, riccati_.weighted_gain(), x).col(0), u);
  }
  [[nodiscard]] Matrix gain() const override {
    return multiplied(Form::nt, Matrix(root_inverse_r()), riccati_.weighted_gain());
  }
  [[nodiscard]] Matrix root_of_p() const override { return riccati_.factor(); }

 private:
  LowRank riccati_;
};

}  // namespace

std::unique_ptr<Solver> make_matrix_free_solver(const Plant& plant,
                                                const ControllerSettings& settings) {
  return std::make_unique<MatrixFreeSolver>(plant, settings);
}

std::unique_ptr<Solver> make_low_rank_solver(const Plant& plant,
                                             const ControllerSettings& settings) {
  return std::make_unique<LowRankSolver>(plant, settings);
}

}  // namespace sdrekit
