#include "sdrekit/control/error_loop.hpp"

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/solver/continuous_solver.hpp"

namespace sdrekit {
namespace {

class DenseErrorLoop final : public ErrorLoop {
 public:
  explicit DenseErrorLoop(Index states)
      : inverter_(states), resolvent_(states, states), scales_(states) {}

  void keep(Solver& solver, ObserverMemory& memory) override {
    solver.copy_filter_gain(memory.gain);
    memory.p = *solver.p();
    invert_scales(memory.scales = scales_of(memory.p));
    if (const ContinuousSolver* continuous = solver.continuous())
      continuous->solution().closed_loop(continuous->coefficients(), memory.loop);
  }

  bool factor(const ObserverMemory& memory, double step) override {
    round_to_scale(scales_ = memory.scales);
    scale_similar(resolvent_ = -step * memory.loop, scales_);
    resolvent_.diagonal().array() += 1.0;
    if (!inverter_.invert(resolvent_)) return false;
    scale_similar(resolvent_, scales_ = scales_.cwiseInverse());
    return true;
  }

  void add_product(VectorIn x, VectorOut y) override {
    for (Index i = 0; i < y.size(); ++i) y[i] += resolvent_.col(i).dot(x);
  }

 private:
  Inverter inverter_;
  Matrix resolvent_;  // Nᵀ
  Vector scales_;
};

}  // namespace

std::unique_ptr<ErrorLoop> make_dense_error_loop(Index states) {
  return std::make_unique<DenseErrorLoop>(states);
}

}  // namespace sdrekit
