#include "sdrekit/solver/dense_solver.hpp"

#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/lq/problem.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/riccati/dense/certificate.hpp"
#include "sdrekit/riccati/dense/equation.hpp"

namespace sdrekit {
namespace {

// Wide enough to change every rounding, and to pass any zero that round-off has just missed.
constexpr double kNudge = 16.0 * kEpsilon;
// Two values of pure noise are often equal, since it takes only a few.
constexpr int kNudges = 3;
constexpr double kErrorOverScatter = 2.0;
// The error's effect grows no faster than P. So a solution is safe if that effect could grow by the
// second factor, and is looked at again when P has grown by the first.
constexpr double kGrowthOfP = 16.0, kRoomToGrow = 100.0;
// The nudges overstate the error about a hundred times, so this is six digits of the gain.
constexpr double kHarmlessDefect = 1e-4;

}  // namespace

/// Whether a gain that suits the computed A and B also suits the true ones.
///
/// A Riccati solver takes its coefficients as exact. Where terms of A or B have cancelled, as when
/// a mode is sampled at its half period, it may rest the loop's stability on their rounding error.
///
/// That error is estimated from the scatter of A and B over states, times and parameters a few last
/// digits away, after Moré and Wild (2011). It takes three more
/// evaluations of the plant, so it is done only when P has outgrown all solutions that were safe:
/// a gain that leans on a vanishing entry is huge.
class DenseSolver::RoundingCheck {
 public:
  explicit RoundingCheck(const LqProblem& problem)
      : problem_(problem),
        n_(problem.states()),
        m_(problem.controls()),
        has_rounding_(problem.prepare || joint_dependence({problem.a, problem.b}).any()) {
    if (!has_rounding_) return;
    gain_.resize(m_, n_);
    for (Matrix* matrix : {&first_, &next_, &scatter_}) matrix->resize(n_, n_ + problem.b->cols());
    for (Vector* vector : {&safe_diagonal_, &nudged_, &roots_, &sums_}) vector->resize(n_);
    reset();
  }

  [[nodiscard]] bool is_due(const Matrix& p, const FormReport& report) const {
    if (!report.may_cancel && !problem_.prepare && problem_.b->is_constant()) return false;
    return has_rounding_ &&
           (p.diagonal().array().abs() > kGrowthOfP * safe_diagonal_.array()).any();
  }

  /// Amends the stabilising result of the solver's last solve.
  void judge(const DenseSolver& solver, const Point& at, const Proof& proof, Result& result) {
    if (!find_scatter(at)) return;
    solver.copy_gain(gain_);
    const WeighedCandidate& solution = solver.solution();
    const double defect = effect_on(solution.p, solution.weight) / kHarmlessDefect;
    double share = scatter_.isZero(0.0) ? 0.0 : kInfinity;  // of the proof's margin
    if (proof.x != nullptr) share = effect_on(*proof.x, *proof.weight) / proof.margin;
    if (kRoomToGrow * defect < 1.0 && kRoomToGrow * share < 1.0) {
      safe_diagonal_ = safe_diagonal_.cwiseMax(solution.p.diagonal().cwiseAbs());
    }
    if (result.is_accurate() && !(defect < 1.0)) result.accuracy = Accuracy::round_off;
    if (share < 1.0) return;
    result.drop_proof();
    if (!poles_stay_stable(at, solution.p)) result = Failure::lost_in_round_off;
  }

  void reset() { safe_diagonal_.setConstant(-1.0); }

 private:
  /// The state moves towards the base of its form, so it stays in the plant's domain. The last
  /// nudge also shows the error of a quadrature.
  bool evaluate(const Point& at, int nudges, Matrix& coefficients) {
    const double factor = 1.0 - nudges * kNudge;
    auto a = coefficients.leftCols(n_);
    Conditions conditions = at.conditions;
    conditions.time *= factor;
    conditions.stretch = factor;
    if (conditions.parameters != nullptr) {
      conditions.parameters = &(parameters_ = factor * *conditions.parameters);
    }
    conditions.is_thorough = nudges == kNudges;
    try {
      const ProbeScope scope(Probe::far);
      const Point nudged(nudged_ = factor * at.x, conditions);
      if (problem_.prepare && !problem_.prepare(nudged)) return false;
      problem_.a->evaluate(nudged, a);
      problem_.b->evaluate(nudged, coefficients.rightCols(problem_.b->cols()));
    } catch (const NonFiniteError&) {
      return false;
    }
    if (problem_.time == Time::discrete) a.diagonal().array() += problem_.shift - 1.0;
    return true;
  }

  /// The point itself is left out, since it may lie on a jump. The result keeps its signs.
  bool find_scatter(const Point& at) {
    if (!evaluate(at, 1, first_)) return false;
    scatter_.setZero();
    for (int nudges = 2; nudges <= kNudges; ++nudges) {
      if (!evaluate(at, nudges, next_)) return false;
      next_ = kErrorOverScatter * (next_ - first_);
      scatter_ = (next_.array().abs() > scatter_.array().abs()).select(next_, scatter_);
    }
    return true;
  }

  /// A bound on how much the error of A − BK changes the fall of xᵀXx, under the weights. It rests
  /// on |Xᵢₖ| ≤ √(XᵢᵢXₖₖ), and in discrete time also on CᵀXC ⪯ X.
  double effect_on(In x, VectorIn weight) {
    roots_ = scales_of(x);
    for (Index j = 0; j < n_; ++j) sums_[j] = scatter_.col(j).cwiseAbs().dot(roots_);
    for (Index j = 0; j < m_; ++j) {
      sums_ += scatter_.col(n_ + j).cwiseAbs().dot(roots_) * gain_.row(j).cwiseAbs().transpose();
    }
    const double error = sums_.cwiseProduct(weight).norm();
    return error * (2.0 * roots_.cwiseProduct(weight).norm() +
                    (problem_.time == Time::discrete ? error : 0.0));
  }

  /// The last resort, with the error added and subtracted. It allocates.
  bool poles_stay_stable(const Point& at, const Matrix& p) {
    if (!evaluate(at, 0, first_)) return false;
    roots_ = scales_of(p);
    LyapunovSolver factored(n_, problem_.time);
    for (const double side : {-1.0, 1.0}) {
      next_ = first_ + side * scatter_;
      product(Form::nn, next_.middleCols(n_, m_), gain_, next_.leftCols(n_), -1.0, 1.0);
      if (!factored.factor(next_.leftCols(n_), roots_) || !factored.is_stable()) return false;
    }
    return true;
  }

  LqProblem problem_;
  Index n_, m_;
  Matrix gain_;
  Matrix first_, next_, scatter_;  // of [A, B], with A − I in discrete time
  Vector safe_diagonal_, nudged_, parameters_, roots_, sums_;
  bool has_rounding_;
};

/// The stabilising P of the game makes the loop under the worst disturbance stable. A gain
/// attenuates only if A − BK, the loop with none, is stable too; for Q ⪰ 0 that is P ⪰ 0. Nothing
/// allocates after construction.
class DenseSolver::UndisturbedLoop {
 public:
  UndisturbedLoop(Index states, Index controls, Time time)
      : certificate_(states, controls, time),
        factored_(states, time),
        a_(states, states),
        b_(states, controls),
        gain_(controls, states),
        gain_transposed_(states, controls),
        scales_(states) {
    for (Matrix* square : {&loop_, &first_, &second_}) square->resize(states, states);
  }

  /// Amends the result of the solver's last solve.
  void judge(const DenseSolver& solver, Result& result) {
    solver.copy_plant(a_.overwrite(), b_.overwrite());
    solver.copy_gain(gain_);
    gain_transposed_ = gain_.transpose();
    a_.copy_to(loop_);
    b_.subtract_outer(gain_transposed_, loop_);
    const Feedback feedback{a_, b_, gain_transposed_, &loop_};
    if (certificate_.proves_by_kept_x(feedback, first_, second_)) return;
    scales_ = scales_of(solver.solution().p);
    if (factored_.factor(loop_, scales_) && factored_.is_stable()) {
      const auto solve = [this](Matrix& w) { factored_.solve(w); };
      certificate_.renew(feedback, solver.solution().weight, solve, first_);
      if (certificate_.proves_by_kept_x(feedback, first_, second_)) return;
      result.drop_proof();
      if (factored_.poles_are_reproducible(loop_)) return;
    }
    result = Failure::no_convergence;
  }

  void reset() { certificate_.forget(); }

 private:
  Certificate certificate_;
  LyapunovSolver factored_;
  Operand a_, b_;
  Matrix gain_, gain_transposed_, loop_, first_, second_;
  Vector scales_;
};

DenseSolver::DenseSolver(const LqProblem& problem)
    : problem_(problem), rounding_(std::make_unique<RoundingCheck>(problem)) {
  if (problem.disturbances > 0)
    undisturbed_ =
        std::make_unique<UndisturbedLoop>(problem.states(), problem.controls(), problem.time);
}

DenseSolver::~DenseSolver() = default;

void DenseSolver::solve_with(Equation& equation, const SolverOptions& options) {
  if (options.method == Method::direct) {
    solve_with(std::make_unique<Sequence>(equation, options.tolerance));
  } else {
    solve_with(std::make_unique<Cascade>(equation, options.tolerance, options.max_iterations));
  }
}

Result DenseSolver::solve(const Point& at) {
  FormReport report;
  Result result = freeze_and_report(at, report);
  if (!result.failed()) result = sequence_->solve();
  if (!result.failed() && !is_optimal()) result = Failure::indefinite_r;
  if (!result.failed() && undisturbed_) undisturbed_->judge(*this, result);
  if (!result.failed() && report.is_unresolved) result = {Accuracy::unresolved, Evidence::none};
  if (result.is_stabilising() && rounding_->is_due(solution().p, report)) {
    rounding_->judge(*this, at, sequence_->proof(), result);
  }
  result.time = problem_.time;
  return result;
}

Result DenseSolver::freeze_and_report(const Point& at, FormReport& report) {
  Conditions conditions = at.conditions;
  conditions.report = &report;
  try {
    return freeze({at.x, conditions});
  } catch (const PoleError&) {
    return Failure::pole;
  }
}

void DenseSolver::reset() {
  sequence_->reset();
  rounding_->reset();
  if (undisturbed_) undisturbed_->reset();
}

}  // namespace sdrekit
