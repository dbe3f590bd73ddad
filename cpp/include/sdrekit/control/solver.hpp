// What a controller needs of a solver: a control, and not a P.
#pragma once

#include <functional>
#include <memory>

#include "sdrekit/control/settings.hpp"

namespace sdrekit {

class DenseSolver;

/// A solver is built on a plant, and freezes it in whatever form suits it. All but `solve` and
/// `reset` concern the last point that was solved with a result.
class Solver {
 public:
  Solver() = default;
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;
  virtual ~Solver() = default;

  virtual Outcome solve(const Point& at) = 0;
  /// Returns to the state after construction.
  virtual void reset() = 0;
  [[nodiscard]] virtual const Stats& stats() const = 0;

  /// u = −Kx, for any x.
  virtual void control(VectorIn x, VectorOut u) = 0;
  /// Sizes pᵢ that make pᵢ·xᵢ the root of a cost; zero for a state that is linked to nothing.
  virtual const Vector& state_sizes() = 0;

  /// xᵀQx + uᵀRu.
  [[nodiscard]] virtual double cost(VectorIn x, VectorIn u) const = 0;
  /// rate ← rate + Ax + Bu, with the plant's own A and B.
  virtual void add_rate(VectorIn x, VectorIn u, VectorOut rate) const = 0;
  /// The diagonal of R.
  virtual void copy_input_weights(VectorOut weights) const = 0;

  /// K, and a Z with P ≈ ZZᵀ. Each throws unless the solver has it.
  [[nodiscard]] virtual Matrix gain() const { throw std::invalid_argument("this solver has no K"); }
  [[nodiscard]] virtual Matrix root_of_p() const {
    throw std::invalid_argument("this solver has no Z");
  }
  /// Null unless it holds P.
  [[nodiscard]] virtual const Matrix* p() const { return nullptr; }
  /// K again. A solver that holds P does not allocate for it. For an observer's plant it is Lᵀ.
  virtual void copy_gain(Out k) { k = gain(); }
  /// Null unless it holds the P of a continuous equation.
  [[nodiscard]] virtual const DenseSolver* dense() const { return nullptr; }
};

using SolverFactory =
    std::function<std::unique_ptr<Solver>(const Plant&, const ControllerSettings&)>;

/// The solver of `settings.method`.
std::unique_ptr<Solver> make_solver(const Plant& plant, const ControllerSettings& settings);

}  // namespace sdrekit
