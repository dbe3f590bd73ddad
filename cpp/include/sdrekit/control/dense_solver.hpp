// The solvers that hold P: the paper's three algorithms.
#pragma once

#include "sdrekit/control/solver.hpp"

namespace sdrekit {

class DenseSolver : public Solver {
 public:
  [[nodiscard]] const FrozenPlant& frozen() const { return frozen_; }
  [[nodiscard]] const Iterate& solution() const { return equation_.solution(); }

  void control(VectorIn x, VectorOut u) final;
  const Vector& state_sizes() final { return equation_.state_sizes(); }
  [[nodiscard]] double cost(VectorIn x, VectorIn u) const final;
  void add_rate(VectorIn x, VectorIn u, VectorOut rate) const final;
  void copy_input_weights(VectorOut weights) const final { frozen_.r().copy_diagonal(weights); }
  [[nodiscard]] Matrix gain() const final { return solution().gain(frozen_.coefficients()); }
  [[nodiscard]] const Matrix* p() const final { return &solution().p; }
  void copy_gain(Out k) final { solution().copy_gain(frozen_.coefficients(), k); }
  [[nodiscard]] const DenseSolver* dense() const final { return this; }

 protected:
  DenseSolver(const Plant& plant, const ControllerSettings& settings);

  Outcome freeze(const Point& at) { return frozen_.freeze(at); }
  ContinuousEquation& equation() { return equation_; }

 private:
  FrozenPlant frozen_;
  ContinuousEquation equation_;
  Vector projected_;
};

std::unique_ptr<Solver> make_cascade_solver(const Plant& plant, const ControllerSettings& settings);
std::unique_ptr<Solver> make_direct_solver(const Plant& plant, const ControllerSettings& settings);
std::unique_ptr<Solver> make_offline_online_solver(const Plant& plant,
                                                   const ControllerSettings& settings);

}  // namespace sdrekit
