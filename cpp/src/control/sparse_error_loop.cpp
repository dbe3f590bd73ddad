// A − LC as a sparse matrix and a term of low rank, which is never formed.
#include <utility>

#include "sdrekit/control/error_loop.hpp"
#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/scaling.hpp"

namespace sdrekit {
namespace {

/// With S = (E − hA)⁻¹E, Woodbury's identity gives N = S − hSL(I + hCSL)⁻¹CS.
class SparseErrorLoop final : public ErrorLoop {
 public:
  SparseErrorLoop(const Model& plant, const LqProblem& dual)
      : plant_(plant),
        mass_(plant.mass ? *plant.mass : Mass(plant.states())),
        outputs_function_(dual.b),
        outputs_(dual.b->rows(), dual.b->cols()) {}

  void keep(Solver& solver, ObserverMemory& memory) override {
    solver.copy_filter_gain(memory.gain);
    Matrix gain = memory.gain.transpose();
    mass_.solve(gain);
    memory.gain = gain.transpose();
    // The dual's scales are those of Ex.
    invert_scales(memory.scales = solver.state_scales().cwiseQuotient(mass_.weights()));
  }

  bool factor(const ObserverMemory& memory, double step) override {
    const Point at(memory.estimate, plant_.conditions(memory.time));
    Sparse a;
    plant_.a->evaluate_sparse(at, a);
    outputs_function_->evaluate(at, outputs_);
    const Sparse shifted = mass_.matrix() - step * a;
    if (!factors_.refactor(shifted)) return false;
    response_ = step * memory.gain.transpose();
    apply_open_loop(response_);
    capacitance_ = times(Form::tn, outputs_, response_);
    capacitance_.diagonal().array() += 1.0;
    return Inverter(capacitance_.rows()).invert(capacitance_);
  }

  void add_product(VectorIn x, VectorOut y) override {
    Matrix open = x;
    apply_open_loop(open);
    const Matrix seen = times(Form::nn, capacitance_, times(Form::tn, outputs_, open));
    y += open - times(Form::nn, response_, seen);
  }

 private:
  /// B ← SB.
  void apply_open_loop(Matrix& b) const {
    mass_.multiply(b);
    factors_.solve(b);
  }

  Model plant_;
  Mass mass_;
  FunctionPtr outputs_function_;
  SparseLu factors_;
  Matrix outputs_, response_, capacitance_;  // Cᵀ, hSL and (I + hCSL)⁻¹
};

}  // namespace

std::unique_ptr<ErrorLoop> make_sparse_error_loop(const Model& plant, const LqProblem& dual) {
  return std::make_unique<SparseErrorLoop>(plant, dual);
}

}  // namespace sdrekit
