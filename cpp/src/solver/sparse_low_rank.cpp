// The Riccati equation for few inputs and outputs, on a small subspace.
#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/result.hpp"
#include "sdrekit/riccati/dense/continuous.hpp"
#include "sdrekit/riccati/dense/sequence.hpp"
#include "sdrekit/riccati/large/scaled_plant.hpp"
#include "sdrekit/solver/sparse_solver.hpp"

namespace sdrekit {
namespace {

// A gain that is weaker than this, beside ‖P‖‖F‖, is judged by the latter.
constexpr double kWeakGain = 1e-3;

constexpr int kMaxProjectedSteps = 24, kMaxProjectedFactorisations = 5;
// A factorisation is kept while a step on it shrinks the defect this much.
constexpr double kKeptContraction = 0.15;
// A last step may move the poles by this many tolerances of the slowest decay.
constexpr double kPoleSlack = 100.0;

/// TY + YTᵀ − YFFᵀY + CCᵀ = 0: a large equation, as an orthonormal basis sees it.
/// The coordinates have no units, and the large loop has its own test of stability. So Newton's
/// steps here need neither weights nor proofs, and the dense solver is only the last resort.
class ProjectedEquation {
 public:
  /// `tolerance` bounds both the residual and each input's error in the gain, as fractions.
  ProjectedEquation(Matrix outputs, Matrix inputs, double tolerance)
      : inputs_(std::move(inputs)),
        q_(times(Form::nt, outputs, outputs)),
        defect_(q_),
        work_(q_),
        tolerance_(tolerance),
        lyapunov_(q_.rows()) {}

  [[nodiscard]] const Matrix& inputs() const { return inputs_; }
  void set_inputs(Matrix inputs) { inputs_ = std::move(inputs); }

  /// Starts from `y`, which is padded with zeros, unless it is empty.
  bool solve(In t, Matrix& y) {
    const Index known = y.rows(), order = t.rows();
    y.conservativeResize(order, order);
    y.rightCols(order - known).setZero();
    y.bottomRows(order - known).setZero();
    if (known > 0 && refine(t, y)) return true;

    is_factored_ = false;
    Coefficients coefficients(order, inputs_.cols());
    coefficients.a().overwrite() = t.transpose();
    coefficients.set_r(Matrix::Identity(inputs_.cols(), inputs_.cols()));
    coefficients.set_b(inputs_);
    coefficients.set_q(q_);
    ContinuousEquation equation(coefficients, false);
    const bool is_solved = !Sequence(equation, tolerance_).solve().failed();
    y = is_solved ? equation.solution().p : Matrix();
    return is_solved;
  }

  /// After T has changed by about this much.
  /// A step on factors whose poles are far from the present ones is short, however large the error.
  void allow_for_move(double distance) {
    moved_ += distance;
    if (moved_ > -lyapunov_.growth()) is_factored_ = false;
  }

 private:
  bool refine(In t, Matrix& y) {
    double defect = find_defect(t, y);
    for (int step = 0, factorisations = 0; step < kMaxProjectedSteps; ++step) {
      const bool is_exact = !is_factored_;
      if (is_exact && (++factorisations > kMaxProjectedFactorisations || !factor(t))) return false;
      const Matrix gain = gain_;
      lyapunov_.solve(defect_);
      y += defect_;
      const double before = std::exchange(defect, find_defect(t, y)), y_norm = frobenius(y);
      const double noise = 4.0 * kEpsilon * frobenius(t) * y_norm;
      const bool contracts = defect <= kKeptContraction * before;
      if (defect <= tolerance_ * (frobenius(q_) + gain_.squaredNorm()) + noise &&
          (is_exact || contracts || before <= noise) &&
          gain_move_since(gain, y_norm) <= tolerance_) {
        return true;
      }
      if (!contracts) is_factored_ = false;
    }
    return false;
  }

  double find_defect(In t, In y) {
    gain_ = times(Form::nn, y, inputs_);
    product(Form::nn, t, y, work_);
    add_with_transpose(q_, work_, defect_);
    product(Form::nt, gain_, gain_, defect_, -1.0, 1.0, Part::lower);
    mirror_lower(defect_);
    return frobenius(defect_);
  }

  /// False unless the loop is stable.
  bool factor(In t) {
    work_ = t.transpose();
    product(Form::nt, inputs_, gain_, work_, -1.0, 1.0);
    moved_ = 0.0;
    return is_factored_ = lyapunov_.factor(work_) && lyapunov_.is_stable();
  }

  [[nodiscard]] double gain_move_since(In gain, double y_norm) const {
    double worst = 0.0;
    for (Index j = 0; j < gain.cols(); ++j) {
      const double move = (gain_.col(j) - gain.col(j)).norm();
      const double reach = inputs_.col(j).norm();
      // A gain that holds a fast, barely damped mode may be tiny in norm, but it moves that pole.
      const double size = std::min(std::max(gain_.col(j).norm(), kWeakGain * y_norm * reach),
                                   -kPoleSlack * lyapunov_.growth() / reach);
      if (move != 0.0) worst = std::max(move / size, worst);
    }
    return worst;
  }

  Matrix inputs_, q_, gain_, defect_, work_;
  double tolerance_;
  double moved_ = 0.0;  // T, since the factorisation
  LyapunovSolver lyapunov_;
  bool is_factored_ = false;
};

constexpr Index kMaxColumns = 1000;
constexpr int kMaxEnrichments = 80, kMaxFailures = 6, kMaxBarrenRounds = 8, kMaxChecks = 12;
// The residual is sketched with this many vectors beyond the outputs.
constexpr Index kSpareSamples = 2;
// A gain this far above every rate of the problem acts on its mode through round-off alone.
constexpr double kLargestGain = 1e8;
// A solve that round-off stops this near its goal is as good as the dense ones promise to be.
constexpr double kSlack = 10.0;

// A gain this far above what the scales were found from would hide all else in the norms.
constexpr double kLargestMisfit = 30.0;
constexpr int kMaxRescalings = 8;
// An enrichment leaves out what is below the first fraction of its largest part, or the second of
// what is allowed.
constexpr double kEnrichmentDepth = 1e-5, kEnrichmentMargin = 0.1;

/// EᵀPE = VYVᵀ, with V orthonormal and Y from the projected equation. V grows
/// by the residual's leading directions, and by any unstable mode that the outputs miss.
class LowRankSolver final : public SparseSolver {
 public:
  // The estimate of the gain's error is cautious, and the gain feels little of the residual.
  LowRankSolver(const LqProblem& problem, const SolverOptions& options)
      : SparseSolver(problem, options),
        gain_tolerance_(10.0 * options.tolerance),
        residual_tolerance_(options.residual_tolerance > 0.0 ? options.residual_tolerance
                                                             : std::sqrt(options.tolerance)),
        plant_(equation(), options.memory_limit) {
    require(problem.outputs && problem.outputs->rows() == problem.states(),
            "method 'low-rank' needs the outputs whose squares give Q");
    equation().outputs = *problem.outputs;
  }

  /// Its evidence of stability is numerical at best.
  Result solve(const Point& at) override {
    if (const Result frozen = freeze(at); frozen.failed()) return frozen;
    const std::int64_t factorisations = plant_.factorisations();
    Result result = Failure::no_convergence;
    if (std::exchange(is_warm_, false)) {
      follow_plant();
      // The residual hardly shows the error in a resonant mode that no output sees. Only the search
      // that finds such a mode makes it accurate.
      const bool is_stale =
          has_unseen_mode_ && !plant_.is_self_adjoint() && plant_.travelled() > checked_at_;
      if (!is_stale) result = solve_and_check();
      if (!result.is_stabilising()) ++stats().restarts;
    }
    if (!result.is_stabilising()) {
      start();
      result = solve_and_check();
    }
    is_warm_ = !result.failed();
    if (is_warm_) unscaled_gain_ = gain_.array().colwise() * scales().array();
    ++stats().solves;
    stats().factorisations += plant_.factorisations() - factorisations;
    return result;
  }

  void reset() override {
    is_warm_ = false;
    stats() = {};
  }

  const Vector& state_scales() override { return plant_.scales(); }
  void control(VectorIn x, VectorOut u) override {
    steer(times(Form::tn, unscaled_gain_, x).col(0), u);
  }
  void copy_gain(Out k) const override {
    k = times(Form::nt, Matrix(root_inverse_r()), unscaled_gain_);
  }
  [[nodiscard]] Matrix root_of_p() const override {
    Matrix z = times(Form::nn, basis(), find_root(y_, negligible()));
    z.array().colwise() *= scales().array();
    equation().mass.solve(z, true);
    return z;
  }

 private:
  [[nodiscard]] const Vector& scales() const { return plant_.scales(); }
  [[nodiscard]] Matrix::ConstColsBlockXpr basis() const { return basis_.leftCols(count_); }

  /// Some directions of the residual, and how much of them and of the error in P would do.
  struct Verdict {
    Matrix directions;
    double allowed_residual = 0.0, allowed_error = 0.0;
    double excess = 0.0;  // the estimated error over what is allowed
  };

  void start() {
    ++stats().cold_solves;
    plant_.start();
    seed_ = 0;
    is_sized_by_gain_ = has_unseen_mode_ = false;
    poles_ = {Rightmost::Verdict::unknown, 0.0, Matrix(scales().size(), 0)};
    begin_basis(poles_.modes);
  }

  void follow_plant() {
    const bool was_self_adjoint = plant_.is_self_adjoint();
    const double travelled = plant_.travelled();
    const ScaledPlant::Change change = plant_.update();
    if (projection_) projection_->allow_for_move(plant_.travelled() - travelled);
    if (was_self_adjoint != plant_.is_self_adjoint()) poles_.margin = 0.0;
    if (change.diagonal) {
      projected_ += project_diagonal(basis(), *change.diagonal);
    } else {
      projected_ = times(Form::tn, basis(), plant_.apply(basis()));
    }
    if (change.has_new_inputs && projection_) {
      projection_->set_inputs(times(Form::tn, basis(), plant_.inputs()));
    }
  }

  void begin_basis(In more_outputs) {
    count_ = compressed_count_ = 0;
    basis_.resize(scales().size(), 0);
    y_.resize(0, 0);
    gain_.setZero(scales().size(), plant_.inputs().cols());
    projection_.reset();
    scaled_for_ = std::hypot(frobenius(plant_.outputs()), frobenius(more_outputs));
    extend(plant_.outputs());
    extend(more_outputs);
    explore(Matrix(basis()));
  }

  Result solve_and_check() {
    for (int round = 0; round < kMaxChecks; ++round) {
      const Result result = converge_in_fitting_scales();
      if (result.failed()) return result;
      const double drift = drift_since_check();
      // A mode that has only just crossed the axis may oscillate at any frequency, unless it is
      // real.
      const bool is_real = plant_.is_self_adjoint();
      if (drift < poles_.margin && (is_real || plant_.bound_unstable_modes() <= checked_band_))
        return result;
      checked_band_ = 3.0 * std::min(is_real ? drift : kInfinity, plant_.bound_unstable_modes());
      poles_ = find_rightmost(plant_, gain_, Matrix(poles_.modes), checked_band_);
      checked_at_ = plant_.travelled();
      checked_gain_ = gain_;
      checked_inputs_ = plant_.inputs();
      if (poles_.verdict == Rightmost::Verdict::stable) return result;
      const bool is_settled = poles_.verdict == Rightmost::Verdict::unstable;
      if (!is_settled && round > 2) return {Accuracy::met, Evidence::none};
      // A cold solve mirrors an unstable mode once it is in the basis.
      if (poles_.abscissa <= 0.0 || !extend(poles_.modes)) {
        return is_settled ? Failure::out_of_reach : Result(Accuracy::met, Evidence::none);
      }
      has_unseen_mode_ = true;
    }
    return Failure::out_of_reach;
  }

  /// How far the loop has moved since it was found stable.
  [[nodiscard]] double drift_since_check() const {
    if (poles_.verdict != Rightmost::Verdict::stable) return kInfinity;
    return plant_.travelled() - checked_at_ +
           frobenius(gain_ - checked_gain_) * frobenius(plant_.inputs()) +
           frobenius(checked_gain_) * frobenius(plant_.inputs() - checked_inputs_);
  }

  /// P is the Gramian of the closed loop for the outputs and the gain together. The scales first
  /// follow the outputs alone, and are far too small along an unstable mode that those barely see.
  Result converge_in_fitting_scales() {
    for (int round = 0; round < kMaxRescalings; ++round) {
      const Result result = converge();
      const double gain = frobenius(gain_);
      const bool dominates = gain > kLargestMisfit * scaled_for_;
      if (!(gain < kInfinity && (dominates || is_sized_by_gain_))) return result;
      // The part of the gain that is only its error would spoil the scales.
      const double noise = std::max(gain_tolerance_, 1e-8) * gain_.cwiseAbs().maxCoeff();
      Matrix known = (gain_.array().abs() > noise).select(gain_, 0.0);
      const Vector better = plant_.find_scales(known), change = scales().cwiseQuotient(better);
      // Scales that an earlier gain has left too large excuse too much error.
      if (!dominates && change.maxCoeff() <= kLargestMisfit) return result;
      plant_.set_scales(better);
      is_sized_by_gain_ = true;
      known.array().colwise() *= change.array();
      poles_.verdict = Rightmost::Verdict::unknown;
      poles_.modes.array().colwise() *= change.array();
      begin_basis(known);
    }
    return Failure::out_of_reach;
  }

  Result converge() {
    double best = kInfinity;
    int failures = 0, idle = 0;
    for (int round = 0; round < kMaxEnrichments && count_ <= kMaxColumns; ++round) {
      if (!solve_projected()) {
        // A projection may have a false mode that its inputs miss. More directions dispel that.
        const Matrix newest = basis().rightCols(std::min<Index>(count_, 4));
        if (++failures > kMaxFailures || !explore(newest)) return Failure::out_of_reach;
        continue;
      }
      const Verdict verdict = judge();
      const double excess = verdict.excess;
      if (excess <= 1.0) return {Accuracy::met, Evidence::numerical};
      idle = excess < 0.7 * best ? 0 : idle + 1;
      best = std::min(best, excess);
      if (idle == 0 && count_ > compressed_count_ + std::max<Index>(compressed_count_ / 3, 40))
        compress();
      if (idle < (excess < kSlack ? 2 : kMaxBarrenRounds) &&
          ((idle == 0 && enrich(verdict)) || explore(verdict.directions))) {
        continue;
      }
      if (!solve_projected()) return Failure::out_of_reach;
      if (excess < kSlack) return {Accuracy::met, Evidence::numerical};
      return excess * gain_tolerance_ < 1e-3 ? Result(Accuracy::round_off, Evidence::numerical)
                                             : Failure::no_low_rank;
    }
    return Failure::no_low_rank;
  }

  bool solve_projected() {
    if (count_ == 0) return true;
    if (!projection_) {
      const double tolerance = 0.03 * std::min(gain_tolerance_, residual_tolerance_);
      projection_.emplace(times(Form::tn, basis(), plant_.outputs()),
                          times(Form::tn, basis(), plant_.inputs()), std::max(tolerance, 1e-11));
    }
    if (!projection_->solve(projected_, y_)) return false;
    gain_ = times(Form::nn, basis(), times(Form::nn, y_, projection_->inputs()));
    const double reach = frobenius(plant_.inputs());
    const double fastest = std::max(plant_.fastest_rate(), reach * frobenius(plant_.outputs()));
    if (frobenius(gain_) * reach < kLargestGain * fastest) return true;
    y_.resize(0, 0);
    return false;
  }

  /// The residual is rVᵀ + Vrᵀ, with r = (I − VVᵀ)TVY. It changes P by at most about (T − σ)⁻¹r,
  /// for a σ near the slowest pole.
  Verdict judge() {
    const double y_norm = frobenius(y_);
    if (y_norm == 0.0) return {};
    const Index samples = plant_.outputs().cols() + kSpareSamples;
    const Vector sketch = generic_vector(count_ * samples, ++seed_);
    Matrix mixed(count_, 2 * samples);
    product(Form::nn, y_, Eigen::Map<const Matrix>(sketch.data(), count_, samples),
            mixed.leftCols(samples), std::sqrt(3.0 / static_cast<double>(samples)));
    product(Form::nn, projected_, mixed.leftCols(samples), mixed.rightCols(samples));
    mixed = times(Form::nn, basis(), mixed);
    Verdict verdict{plant_.apply(mixed.leftCols(samples)) - mixed.rightCols(samples)};

    const double weight = frobenius(times(Form::tn, plant_.outputs(), plant_.outputs())) +
                          frobenius(times(Form::tn, gain_, gain_));
    const double noise = 10.0 * kEpsilon * plant_.fastest_rate() * y_norm;
    verdict.allowed_residual = residual_tolerance_ * weight + noise;
    plant_.cover(0.5 * weight / y_norm);
    double gain = y_norm;  // of the weakest input
    for (Index j = 0; j < gain_.cols(); ++j) {
      const double reach = frobenius(plant_.inputs().col(j));
      if (reach > 0.0) gain = std::min(gain, frobenius(gain_.col(j)) / reach);
    }
    verdict.allowed_error = gain_tolerance_ * std::max(gain, kWeakGain * y_norm);
    const Index level = plant_.level_of(std::abs(poles_.abscissa));
    verdict.excess =
        std::max(frobenius(verdict.directions) / verdict.allowed_residual,
                 frobenius(plant_.invert(level, verdict.directions)) / verdict.allowed_error);
    return verdict;
  }

  /// Adds those combinations of (T − σ)⁻¹r, over all shifts, that could matter.
  bool enrich(const Verdict& verdict) {
    ++stats().iterations;
    const Index width = verdict.directions.cols();
    Matrix block(basis_.rows(), width * plant_.levels());
    for (Index level = 0; level < plant_.levels(); ++level) {
      const double worth =
          std::max(1.0 / verdict.allowed_error, plant_.shift(level) / verdict.allowed_residual);
      block.middleCols(level * width, width) = worth * plant_.invert(level, verdict.directions);
    }
    const Matrix known = times(Form::tn, basis(), block);
    block -= times(Form::nn, basis(), known);
    const Matrix gram = times(Form::tn, block, block);
    const double least =
        std::max(kEnrichmentDepth * std::sqrt(gram.diagonal().maxCoeff()), kEnrichmentMargin);
    Matrix mix(gram.rows(), 0);
    const Index rank = extend_basis(mix, 0, find_root(gram, least * least));
    return rank > 0 && extend(times(Form::nn, block, mix.leftCols(rank)));
  }

  /// Adds a rational Krylov space, in which each shift acts on the result of the one before.
  bool explore(In directions) {
    ++stats().iterations;
    const Index before = count_;
    Matrix block = directions;
    for (Index level = plant_.levels() - 1; level >= 0; --level) {
      const Index known = count_;
      count_ = extend_basis(basis_, count_, plant_.invert(level, block));
      if (count_ > known) block = basis().rightCols(count_ - known);
    }
    if (count_ == before) return extend(directions);
    project_from(before);
    return true;
  }

  bool extend(Matrix block) {
    const Index before = count_;
    count_ = extend_basis(basis_, count_, std::move(block));
    if (count_ > before) project_from(before);
    return count_ > before;
  }

  /// Brings VᵀTV up to date, for the columns from `first` on.
  void project_from(Index first) {
    require_memory(32.0 * static_cast<double>(basis_.size()), memory_limit(),
                   "the basis of method 'low-rank'", "");
    projection_.reset();
    pulse();
    const Index added = count_ - first;
    const auto fresh = basis().rightCols(added);
    projected_.conservativeResize(count_, count_);
    projected_.rightCols(added) = times(Form::tn, basis(), plant_.apply(fresh));
    projected_.bottomLeftCorner(added, first) =
        times(Form::tn, basis_.leftCols(first), plant_.apply(fresh, true)).transpose();
  }

  /// A part of Y this small harms neither the gain nor the residual.
  [[nodiscard]] double negligible() const {
    const double weight = frobenius(times(Form::tn, plant_.outputs(), plant_.outputs()));
    const double allowed = std::min(1e-3 * gain_tolerance_ * frobenius(y_),
                                    0.2 * residual_tolerance_ * weight / plant_.fastest_rate());
    return std::max(allowed, kEpsilon * frobenius(y_));
  }

  /// Keeps the outputs and the range of Y.
  void compress() {
    Matrix kept(count_, 0);
    Index count = extend_basis(kept, 0, times(Form::tn, basis(), plant_.outputs()));
    count = extend_basis(kept, count, find_root(y_, negligible()));
    const auto rotation = kept.leftCols(count);
    basis_.leftCols(count) = times(Form::nn, basis(), rotation);
    projected_ = times(Form::tn, rotation, times(Form::nn, projected_, rotation));
    y_ = congruent(rotation, y_);
    count_ = compressed_count_ = count;
    projection_.reset();
  }

  /// The first bounds the gain's estimated relative error, and the second the residual over ‖Q‖.
  double gain_tolerance_, residual_tolerance_;
  ScaledPlant plant_;
  std::optional<ProjectedEquation> projection_;
  Matrix basis_, projected_;         // V and VᵀTV
  Matrix y_, gain_, unscaled_gain_;  // the last is EᵀPF
  Index count_ = 0, compressed_count_ = 0;
  unsigned seed_ = 0;
  double scaled_for_ = 0.0;  // the norm of the outputs that the scales were found from
  Rightmost poles_;          // of the last check, which was made with:
  Matrix checked_gain_, checked_inputs_;
  double checked_at_ = 0.0, checked_band_ = 0.0;
  bool is_warm_ = false, is_sized_by_gain_ = false;
  bool has_unseen_mode_ = false;  // the check has added an unstable one to the basis
};

}  // namespace

std::unique_ptr<Solver> make_low_rank_solver(const LqProblem& problem,
                                             const SolverOptions& options) {
  return std::make_unique<LowRankSolver>(problem, options);
}

}  // namespace sdrekit
