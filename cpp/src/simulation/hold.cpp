#include "sdrekit/simulation/hold.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/reach.hpp"
#include "sdrekit/dense/scaling.hpp"

namespace sdrekit {
namespace {

// Holding delays the input by half a step, and an LQ loop has a phase margin of 60°. These keep the
// lag at the rates of the feedback and of the plant well inside that.
constexpr double kShortForFeedback = 0.8, kShortForPlant = 0.6;
// Up to this order the full test is cheap enough to run on any suspicion.
constexpr Index kSmallOrder = 24;
constexpr int kMaxHalvings = 200;  // a cap, which covers rates 10⁶⁰ times the step's

/// An upper bound on the eigenvalues of GP.
double find_bandwidth(const Coefficients& coefficients, const Iterate& solution, double enough) {
  double trace = 0.0;
  for (Index j = 0; j < coefficients.inputs(); ++j) {
    trace += std::abs(coefficients.f().dot_column(j, solution.pf));
  }
  if (trace < enough) return trace;
  Matrix square(coefficients.inputs(), coefficients.inputs());
  coefficients.f().multiply_left(solution.pf.transpose(), square);
  Vector sums(square.rows());
  return std::min(trace, spectral_bound(square, sums));
}

bool has_oscillating_pair(In a) {
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = j + 1; i < a.rows(); ++i) {
      if (a(i, j) != 0.0 && a(i, j) * a(j, i) < 0.0) return true;
    }
  }
  return false;
}

/// Removes the states that are at rest and that no other drives, since nothing excites their modes.
/// Returns whether there were any.
bool drop_resting_states(VectorIn x, Matrix& a, Matrix& c) {
  const std::vector<Index> resting = find_unreached(
      x.size(), [&](Index i) { return x[i] != 0.0; },
      [&](Index driver, Index i) { return a(i, driver) != 0.0 || c(i, driver) != 0.0; });
  for (const Index i : resting) {
    for (Matrix* matrix : {&a, &c}) {
      matrix->row(i).setZero();
      matrix->col(i).setZero();
    }
  }
  return !resting.empty();
}

/// The held loop at a tiny step, which then doubles.
class HeldLoop {
 public:
  HeldLoop(In a, In c, double step) : c_(c), eigenvalues_(a.rows(), Time::discrete) {
    const Index n = a.rows();
    const double rate = std::max(frobenius(a), frobenius(c));
    for (; halvings_ < kMaxHalvings && step * rate > 0.05; ++halvings_) step *= 0.5;
    // Ψ = h(I + hA/2(I + hA/3(…))), and exp(hA) = I + ΨA
    work_.resize(n, n);
    flow_.resize(n, n);
    psi_.setIdentity(n, n);
    for (int term = 8; term >= 2; --term) {
      product(Form::nn, a, psi_, work_, step / term);
      psi_ = work_ + Matrix::Identity(n, n);
    }
    psi_ *= step;
    product(Form::nn, psi_, a, flow_);
  }

  /// How many doublings are left to the full step.
  [[nodiscard]] int halvings() const { return halvings_; }

  void double_step() {
    for (Matrix* part : {&psi_, &flow_}) {
      product(Form::nn, flow_, *part, work_);
      *part = 2.0 * *part + work_;
    }
    --halvings_;
  }

  /// The spectral radius; infinite on overflow.
  double growth() {
    product(Form::nn, psi_, c_, work_);
    return eigenvalues_.factor(work_) ? 1.0 + eigenvalues_.growth() : kInfinity;
  }

 private:
  Matrix c_, psi_, flow_, work_;  // `flow_` is exp(hA) − I
  LyapunovSolver eigenvalues_;
  int halvings_ = 0;
};

bool grows(double growth) { return growth > 1.0 + 1e-6; }

}  // namespace

void HoldCheck::check(Regulator& controller, double time, double step) {
  const ContinuousSolver* solver = controller.solver().continuous();
  if (finding_ || solver == nullptr || controller.error().isZero(0.0)) return;
  if (controller.is_holding()) return;
  if (first_cost_ < 0.0) first_cost_ = std::abs(controller.running_cost());
  const Coefficients& coefficients = solver->coefficients();
  const Index n = coefficients.states();
  const double bandwidth =
      find_bandwidth(coefficients, solver->solution(), kShortForFeedback / step);
  if (bandwidth == 0.0 || std::abs(bandwidth - passed_bandwidth_) < 0.02 * bandwidth) return;

  Vector scale = controller.solver().state_scales(), sums = Vector::Zero(n);
  replace_unknown_scales(scale);
  coefficients.a().add_magnitudes(scale, sums);
  const bool feedback_is_slow = step * bandwidth < kShortForFeedback;
  if (feedback_is_slow && step * sums.cwiseQuotient(scale).maxCoeff() < kShortForPlant) return;
  Matrix a = coefficients.a().to_dense(), c(n, n);
  if (n > kSmallOrder) {
    // Fast modes that only decay, as of diffusion, are not excited by a slow feedback.
    const bool settles = std::abs(controller.running_cost()) <= first_cost_;
    if (feedback_is_slow && settles && !has_oscillating_pair(a)) return;
    if (settles && bandwidth < 1.5 * passed_bandwidth_) return;
  }

  Matrix b(n, controller.input().size());
  solver->copy_plant(c, b);
  product(Form::nn, b, controller.gain(), c, -1.0, 1.0);
  const bool is_partial = drop_resting_states(controller.error(), a, c);
  round_to_scale(scale);
  for (Matrix* matrix : {&a, &c}) scale_similar(*matrix, scale.cwiseInverse());
  HeldLoop loop(a, c, step);
  HeldLoop shorter = loop;
  while (loop.halvings() > 0) loop.double_step();
  const double growth = loop.growth();
  // A gain that does not stabilise even without the hold is no fault of the step.
  if (!grows(growth) || grows(shorter.growth())) {
    if (!is_partial) passed_bandwidth_ = bandwidth;
    return;
  }
  do {
    shorter.double_step();
  } while (shorter.halvings() > 0 && !grows(shorter.growth()));
  finding_ = {time, growth, std::ldexp(step, -shorter.halvings() - 1)};
}

}  // namespace sdrekit
