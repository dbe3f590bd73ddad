// The SDRE filter: an estimate of the state from the outputs y = C(x)x or y = h(x).
#pragma once

#include "sdrekit/control/error_loop.hpp"
#include "sdrekit/plant/flow.hpp"
#include "sdrekit/plant/model.hpp"

namespace sdrekit {

/// y = C(x)x, or y = h(x) if there is an h.
struct Sensors {
  FunctionPtr c;     ///< with an h, its semilinear form about any base
  FunctionPtr w, v;  ///< the noise of the process and of the outputs
  FunctionPtr h = nullptr;
  Vector periods{};  ///< by which each output changes in a whole turn, or 0; it may be empty
  Matrix odd{};      ///< a column per reading of either sign, with a 1 for each of its outputs
  Matrix w_root{};   ///< for the low-rank method, in place of W: a G with W = GGᵀ
};

struct EstimatorOptions {
  SolverOptions solver{};  ///< for the cascade or the low-rank method
  bool holds_on_failure = false;
  std::shared_ptr<const Sparse> stiff = nullptr;  ///< the part of A that is treated implicitly
};

class ObserverModel;

/// The model predicts, and the gain L of the dual equation at the last estimate corrects. After the
/// first step nothing allocates, short of a cold solve, a step that is coarse, or sparse factors.
class Estimator : Pinned {
 public:
  Estimator(const Model& plant, Sensors sensors, Vector start,
            const EstimatorOptions& options = {});
  ~Estimator();

  /// Takes the outputs at `time`, and the input that was held since the last call. The first call
  /// sets the time. A failure leaves the estimate and the time as they were.
  Result step(VectorIn y, VectorIn u, double time);
  /// Finds a gain, unless there is one.
  Result prepare(double time);
  void reset();

  /// y ← C(x)x, or h(x).
  void measure(VectorIn x, double time, VectorOut y);

  using Memory = ObserverMemory;
  Memory& memory() { return memory_; }
  /// The estimate of the last call, even if that failed.
  [[nodiscard]] const Vector& last_tried() const { return next_; }
  [[nodiscard]] const Stats& stats() const { return solver_->stats(); }
  [[nodiscard]] std::int64_t held_steps() const { return held_steps_; }
  [[nodiscard]] const Model& plant() const { return dynamics_.model(); }
  [[nodiscard]] Index outputs() const { return sensors_.c->rows(); }

 private:
  Result solve(double time);
  void find_residual(VectorIn y, double time);
  bool predict(double length);
  void correct(VectorIn first_residual, VectorIn last_residual, double length, VectorOut x);
  void check_step(double time, double length);

  Storage storage_;
  Dynamics dynamics_;
  Sensors sensors_;
  std::unique_ptr<ObserverModel> model_;
  std::unique_ptr<Solver> solver_;
  std::unique_ptr<ErrorLoop> error_loop_;
  std::unique_ptr<Flow> flow_;
  Memory memory_;
  Matrix c_, pushes_;
  Vector start_, next_, input_, expected_, residual_, work_, change_;
  std::int64_t held_steps_ = 0, coarse_steps_ = 0, next_test_ = 1;
  bool holds_on_failure_, has_c_ = false, has_warned_ = false;
};

}  // namespace sdrekit
