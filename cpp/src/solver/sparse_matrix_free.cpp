// Px without P: the λ for which (x, λ) lies in the Hamiltonian's stable invariant subspace.
#include <algorithm>
#include <cmath>
#include <deque>
#include <functional>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/result.hpp"
#include "sdrekit/riccati/large/sparse_equation.hpp"
#include "sdrekit/solver/sparse_solver.hpp"
#include "sdrekit/sparse/resolvents.hpp"
#include "sdrekit/types.hpp"

namespace sdrekit {
namespace {

/// sign H = (2/π)∫₀^∞ Re (H − iω)⁻¹ dω, as a sum over a few ω.
struct SignRule {
  Vector nodes, weights;
};

/// The step of a rule at the two ends of its range. In between it changes as a cosine.
struct Spacing {
  double slow, fast;
};

constexpr Index kMaxNodes = 1024;
// The range of the nodes exceeds that of the eigenvalues by these factors, to allow for drift.
constexpr double kRoomBelow = 2.0, kRoomAbove = 1.5;
// An eigenvalue below this fraction of the largest cannot be told from zero.
constexpr double kSmallestRatio = 1e-14;
constexpr double kCloserNodes = 0.8, kWidestGrade = 2.5;

constexpr double kRightAngle = 0.5 * kPi;

/// K(k) from k′, by the arithmetic–geometric mean.
double quarter_period(double complement) {
  double arithmetic = 1.0, geometric = complement;
  for (int round = 0; round < 16; ++round) {
    const double product = arithmetic * geometric;
    arithmetic = 0.5 * (arithmetic + std::exchange(geometric, std::sqrt(product)));
  }
  return kRightAngle / arithmetic;
}

/// The midpoint rule in t, for ω = low·sc(t, k) with k′ = low/high. For an eigenvalue whose size is
/// in [low, high], at an angle θ to the imaginary axis, it errs by about 4·exp(−2πθ/step), with the
/// step at that size. The number of nodes is rounded up to a multiple.
SignRule make_sign_rule(double low, double high, Spacing spacing, Index multiple) {
  const double step = 0.5 * (spacing.slow + spacing.fast), grade = spacing.fast / step - 1.0;
  const double ratio = std::min(low / high, 0.1);
  const double length = quarter_period(ratio);
  const double pace = kRightAngle / quarter_period(std::sqrt(1.0 - ratio * ratio));
  const auto groups = static_cast<Index>(std::ceil(length / step / static_cast<double>(multiple)));
  SignRule rule{Vector::Zero(groups * multiple), Vector::Zero(groups * multiple)};
  const double width = length / static_cast<double>(rule.nodes.size());
  for (Index j = 0; j < rule.nodes.size(); ++j) {
    const double angle = 2.0 * kRightAngle * (static_cast<double>(j) + 0.5) * width / length;
    const double t = length / (2.0 * kRightAngle) * (angle - grade * std::sin(angle));
    const double own_width = width * (1.0 - grade * std::cos(angle));
    // k′·sc t = c·Σ 1/sinh c(νK − t) over odd ν, with c = π/2K′.
    for (int odd = -13; odd <= 13; odd += 2) {
      const double u = pace * (odd * length - t);
      const double term = high * pace / std::sinh(u);
      rule.nodes[j] += term;
      rule.weights[j] += own_width / kRightAngle * pace * term / std::tanh(u);
    }
  }
  return rule;
}

/// The projector ½(I + sign H) of a sparse Hamiltonian, in coordinates that have no units.
/// Its vectors are (p∘x, λ/p), with λ = EᵀPEx and scales pᵢ that change with the units as √Pᵢᵢ
/// does.
class SignFunction {
 public:
  /// The equation must outlive this.
  SignFunction(const SparseEquation& equation, Index states, double memory_limit, int threads)
      : equation_(equation),
        resolvents_(states, memory_limit, threads),
        scales_(Vector::Ones(states)),
        work_(2 * states) {}

  /// Finds the nodes and the scales anew, for these errors on slow and on fast real eigenvalues.
  /// This and `refine` give false if eigenvalues lie too near the imaginary axis.
  bool start(double slow_error, double fast_error) {
    resolvents_.reset();
    resolvents_.load(equation_.a, equation_.g, equation_.q, equation_.mass);
    // The error is 4·exp(−π²/step).
    spacing_ = {9.87 / std::log(4.0 / slow_error), 9.87 / std::log(4.0 / fast_error)};
    high_ = kRoomAbove * estimate_fastest_rate(equation_);
    low_ = estimate_smallest_eigenvalue() / kRoomBelow;
    if (!place_nodes()) return false;
    find_scales();
    return true;
  }

  /// Follows a change of the equation, with the same nodes and scales.
  void update() {
    resolvents_.load(equation_.a, equation_.g, equation_.q, equation_.mass);
    resolvents_.factor(rule_.nodes);
  }

  /// Widens the nodes' range if the eigenvalues have left it, or else sets them closer together
  /// at the end where the error of a projection lies.
  bool refine(VectorIn error) {
    const bool blames_fast_end = spacing_.fast > spacing_.slow && is_fast(error);
    const double largest = estimate_fastest_rate(equation_);
    const bool is_above = largest > high_;
    if (is_above) high_ = kRoomAbove * largest;
    const double smallest = estimate_smallest_eigenvalue();
    if (!(smallest >= low_)) {
      low_ = smallest / kRoomBelow;
    } else if (blames_fast_end && !is_above) {
      spacing_.fast = std::max(spacing_.slow, kCloserNodes * spacing_.fast);
    } else if (!is_above) {
      spacing_.slow *= kCloserNodes;
      spacing_.fast = std::min(spacing_.fast, kWidestGrade * spacing_.slow);
    }
    return place_nodes();
  }

  /// Raises scales by at most this factor, towards those of a loop that pays for its control alone:
  /// first all of them, and then those along a costate that is far too long. False if they are
  /// about there.
  bool raise_scales(double factor, VectorIn costate) {
    constexpr double kLeastRaise = 3.0;
    Vector raises = largest_scales_.cwiseQuotient(scales_);
    const double common = raises.minCoeff();
    if (common >= kLeastRaise && common < kInfinity) {
      scales_ *= std::min(factor, common);
      return true;
    }
    // No scale helps a state that the inputs never reach.
    const Vector wanted = factor / costate.cwiseAbs().maxCoeff() * costate.cwiseAbs();
    raises = (raises.array() < kInfinity).select(raises.cwiseMin(wanted).cwiseMax(1.0), 1.0);
    if (!(all_finite(raises) && raises.maxCoeff() >= kLeastRaise)) return false;
    scales_.array() *= raises.array();
    return true;
  }

  /// w ← the part of z in the unstable invariant subspace.
  void project(VectorIn z, VectorOut w) {
    remove_scales(z);
    resolvents_.sum_parts(rule_.weights, work_, Resolvents::Part::real, w);
    restore_scales(w);
    w = 0.5 * (z + w);
  }

  [[nodiscard]] const Vector& scales() const { return scales_; }
  /// The relative rounding error of a projection, roughly.
  [[nodiscard]] double noise() const { return kEpsilon * std::max(100.0, 0.1 * high_ / low_); }

  Resolvents& resolvents() { return resolvents_; }

 private:
  /// Leaves in `work_` the right side of the resolvents.
  void remove_scales(VectorIn z) {
    const Index n = scales_.size();
    work_.head(n) = z.head(n).cwiseQuotient(scales_);
    work_.tail(n) = z.tail(n).cwiseProduct(scales_);
    equation_.mass.multiply(work_.head(n));
  }

  void restore_scales(VectorOut w) const {
    const Index n = scales_.size();
    equation_.mass.multiply(w.tail(n), true);
    w.head(n).array() *= scales_.array();
    w.tail(n).array() /= scales_.array();
  }

  /// Whether ω²(H² + ω²)⁻¹ removes most of z, for the middle node.
  bool is_fast(VectorIn z) {
    const Index middle = rule_.nodes.size() / 2;
    Vector weights = Vector::Zero(rule_.nodes.size()), passed(z.size());
    weights[middle] = rule_.nodes[middle];
    remove_scales(z);
    resolvents_.sum_parts(weights, work_, Resolvents::Part::imaginary, passed);
    restore_scales(passed);
    return passed.norm() < 0.5 * z.norm();
  }

  /// By the growth under Im (H − iω)⁻¹/ω = (H² + ω²)⁻¹, at ever smaller ω. It spoils the factors.
  double estimate_smallest_eigenvalue() {
    constexpr int kRounds = 6;
    const Index n = scales_.size();
    Vector v = generic_vector(work_.size()), weights = Vector::Zero(Resolvents::kGroup);
    for (int level = 0; level < 8; ++level) {
      const double omega = 1e-3 * high_ * std::pow(0.03, level);
      resolvents_.factor(Vector::Constant(Resolvents::kGroup, omega));
      weights[0] = omega;
      double growth = 1.0;  // about ω²/(λ² + ω²)
      for (int round = 0; round < kRounds; ++round) {
        equation_.mass.multiply(v.head(n));
        resolvents_.sum_parts(weights, v, Resolvents::Part::imaginary, work_);
        equation_.mass.multiply(work_.tail(n), true);
        const double length = frobenius(work_);
        v = work_ / length;
        if (round >= kRounds - 2) growth *= std::sqrt(length);
      }
      if (growth < 0.1) return omega / std::sqrt(growth);
      if (!all_finite(v)) break;
    }
    return 0.0;
  }

  bool place_nodes() {
    if (!(low_ > kSmallestRatio * high_)) return false;
    rule_ = make_sign_rule(low_, high_, spacing_, Resolvents::kGroup);
    if (rule_.nodes.size() > kMaxNodes) return false;
    resolvents_.factor(rule_.nodes);
    return true;
  }

  /// pᵢ² is the energy of λᵢ after an impulse of √Qⱼⱼ in every costate. That follows the flow of
  /// the plant, as P does. A state that the cost never sees is scaled by the inputs' reach instead.
  void find_scales() {
    const Index n = scales_.size();
    const auto root_of_energy = [&](Index start, const Vector& source) -> Vector {
      Vector impulse = Vector::Zero(2 * n);
      impulse.segment(start, n) = source;
      resolvents_.sum_parts(rule_.weights, impulse, Resolvents::Part::square, work_);
      return work_.segment(start, n).cwiseSqrt();
    };
    const Vector& weights = equation_.mass.weights();
    const Vector seen = root_of_energy(n, Vector(equation_.q.diagonal()).cwiseAbs().cwiseSqrt())
                            .cwiseProduct(weights);
    largest_scales_ = root_of_energy(0, Vector(equation_.g.diagonal()).cwiseSqrt()).cwiseInverse();
    const auto is_reached = largest_scales_.array() < 1.0 / kLeastScale;
    scales_ = (seen.array() > kLeastScale).select(seen, is_reached.select(largest_scales_, 0.0));
    const double pace = std::sqrt(low_);
    complete_scales(
        scales_,
        [&](const Vector& v) -> Vector {
          return root_of_energy(n, pace * v).cwiseProduct(weights);
        },
        [&](const Vector& v) { return root_of_energy(0, pace * v.cwiseProduct(weights)); });
  }

  const SparseEquation& equation_;
  Resolvents resolvents_;
  SignRule rule_;
  Vector scales_, largest_scales_, work_;
  double low_ = 0.0, high_ = 0.0;
  Spacing spacing_{};
};

constexpr std::size_t kMaxDirections = 120, kHistory = 5;
constexpr int kMaxRefinements = 24, kMaxRaises = 12;
// The generic x has a part of about ½ along any mode. One that is out of reach leaves that in w.
constexpr double kGenericResidual = 1e-3;
// Above the first, λ may be large only because the scales are too small. Above the second, the
// system is singular as far as the nodes can tell.
constexpr double kLargeAmplification = 1e3, kSingularAmplification = 1e6;
// A control that is weaker than this, beside the root of xᵀQx, is judged by the latter.
constexpr double kWeakControl = 1e-3;
// With a larger relative error than this, u is no result.
constexpr double kUselessError = 1e-2;

/// r = w_λ − wₓ, which for a true projection is at least as long as w.
auto residual_of(const Vector& w) { return w.tail(w.size() / 2) - w.head(w.size() / 2); }

/// GMRES drives w = ½(I + sign H)(x, λ) to zero, from a λ that is fitted to the last few solves. It
/// does so for a generic x too, which has a solution only if the stabilising P exists.
class MatrixFreeSolver final : public SparseSolver {
 public:
  MatrixFreeSolver(const LqProblem& problem, const SolverOptions& options)
      : SparseSolver(problem, options),
        n_(problem.states()),
        sign_(equation(), n_, options.memory_limit, options.threads),
        tolerance_(options.tolerance),
        costate_(n_),
        generic_(generic_vector(2 * n_)),
        own_(2 * n_),
        unstable_(2 * n_),
        residual_(n_),
        longest_(Vector::Ones(n_)) {}

  /// Its evidence of stability is numerical at best.
  Result solve(const Point& at) override {
    if (const Result frozen = freeze(at); frozen.failed()) return frozen;
    const bool was_warm = std::exchange(is_warm_, false);
    Result result = solve_from(state_ = at.x, !was_warm);
    if (was_warm && (result.failed() || !(result.is_accurate() || has_been_inexact_))) {
      ++stats().restarts;
      result = solve_from(at.x, true);
    }
    is_warm_ = !result.failed();
    ++stats().solves;
    has_been_inexact_ |= result.accuracy == Accuracy::round_off;
    return result;
  }

  void reset() override {
    is_warm_ = has_been_inexact_ = false;
    stats() = {};
  }

  const Vector& state_scales() override { return sign_.scales(); }
  /// Another x than the last takes a solve with the same factors. If that fails, u is NaN.
  void control(VectorIn x, VectorOut u) override {
    if (x != state_) {
      const std::deque<Vector> path = history_;
      if (solve_in_present_scales(state_ = x).failed())
        costate_.setConstant(std::numeric_limits<double>::quiet_NaN());
      history_ = path;
    }
    steer(equation().f.transpose() * costate_, u);
  }
  [[nodiscard]] double value(VectorIn x) const override {
    return costate_.dot(equation().mass.matrix() * x);
  }

 private:
  enum class End : std::uint8_t { converged, noisy, needs_nodes, ill_conditioned, stalled };
  /// The size of the error in λ that will do, given (x, λ).
  using Allowance = std::function<double(const Vector&)>;

  void follow_inputs() override {
    const Sparse& f = equation().f;
    // The states that one input drives are all neighbours in G.
    for (Index j = 0; j < f.cols(); ++j) {
      sign_.resolvents().require_room(f.col(j).nonZeros() - 1, 32);
    }
    equation().g = f * Sparse(f.transpose());
  }

  Result solve_from(VectorIn x, bool is_cold) {
    ++stats().factorisations;
    if (is_cold) {
      ++stats().cold_solves;
      history_.clear();
      generic_.tail(n_).setZero();
      // A smooth x has little in the fast modes, so at first only the generic one counts there.
      const double slow_error = std::clamp(0.03 * tolerance_, 1e-13, 1e-7);
      const double fast_error = std::min(1e3 * slow_error, kGenericResidual / generic_.norm());
      if (!sign_.start(slow_error, fast_error)) return Failure::near_axis;
    } else {
      sign_.update();
    }
    // A start that needs no direction would show no amplification.
    amplification_ = is_cold ? 1.0 : std::max(1.0, 0.5 * amplification_);
    for (int round = 0; round < kMaxRaises; ++round) {
      const Result result = solve_in_present_scales(x);
      const bool is_swamped = !result.is_accurate() && result.failure != Failure::near_axis &&
                              amplification_ > kLargeAmplification;
      if (!(result.failure == Failure::out_of_reach || is_swamped) ||
          !sign_.raise_scales(std::sqrt(std::max(amplification_, kLargeAmplification)), longest_)) {
        return result;
      }
      history_.clear();
      generic_.tail(n_).setZero();
      amplification_ = 1.0;
    }
    return Failure::out_of_reach;
  }

  Result solve_in_present_scales(VectorIn x) {
    const Result existence =
        settle(generic_, [this](const Vector& /*z*/) { return amplification_ * kGenericResidual; });
    if (existence.failed()) return existence;
    if (error_ > 10.0 * amplification_ * kGenericResidual) return Failure::no_convergence;

    // The problem is linear in x, so it is solved for an x of length 1.
    own_.head(n_) = x.cwiseProduct(sign_.scales());
    const double length = frobenius(own_.head(n_));
    costate_.setZero();
    if (length == 0.0) return {Accuracy::met, Evidence::numerical};
    own_.head(n_) /= length;
    predict(own_);
    const Result result =
        settle(own_, [this](const Vector& z) { return tolerance_ * size_of_control(z); });
    if (result.failed()) return result;
    costate_ = length * own_.tail(n_).cwiseProduct(sign_.scales());
    equation().mass.solve(costate_, true);
    if (history_.size() == kHistory) history_.pop_back();
    history_.push_front(own_);
    const double relative = error_ / size_of_control(own_);
    if (relative <= std::max(100.0 * tolerance_, 1e-6)) return {Accuracy::met, Evidence::numerical};
    return relative < kUselessError ? Result(Accuracy::round_off, Evidence::numerical)
                                    : Failure::no_convergence;
  }

  /// Iterates, with better nodes whenever those are what stops it.
  Result settle(Vector& z, const Allowance& allowance) {
    for (int round = 0; round < kMaxRefinements; ++round) {
      const End end = iterate(z, allowance);
      if (end == End::converged || end == End::noisy) return {Accuracy::met, Evidence::numerical};
      if (end != End::needs_nodes) return Failure::out_of_reach;
      ++stats().factorisations;
      if (!sign_.refine(unstable_)) break;
    }
    return Failure::near_axis;
  }

  End iterate(Vector& z, const Allowance& allowance) {
    ++stats().iterations;
    sign_.project(z, unstable_);
    double before = kInfinity;
    for (std::size_t k = 0;; ++k) {
      residual_ = residual_of(unstable_);
      const double residual = residual_.norm(), whole = unstable_.norm();
      if (!(whole < kInfinity)) return End::needs_nodes;
      const double noise = sign_.noise() * z.norm();
      error_ = amplification_ * std::max({residual, whole, noise});
      if (amplification_ * std::max(residual, whole) <= allowance(z)) return End::converged;
      if (whole <= noise) return End::noisy;
      // The nodes' error lies in the stable subspace, where no λ can remove it.
      if (whole > 4.0 * residual) return End::needs_nodes;
      if (k == kMaxDirections) return End::stalled;
      if (!add_direction(k, residual < 0.9 * before)) return End::ill_conditioned;
      before = residual;
      const double step = residual_of(images_[k]).dot(residual_);
      z -= step * directions_[k];
      unstable_ -= step * images_[k];
    }
  }

  /// Makes the residuals of the images orthonormal. False if the system looks singular.
  bool add_direction(std::size_t k, bool follows_residual) {
    if (k == directions_.size()) {
      directions_.emplace_back(Vector::Zero(2 * n_));
      images_.emplace_back(2 * n_);
    }
    Vector &direction = directions_[k], &image = images_[k];
    // A residual that has hardly fallen would add nothing to the Krylov space.
    if (follows_residual) {
      direction.tail(n_) = residual_;
    } else {
      direction.tail(n_) = residual_of(images_[k - 1]);
    }
    ++stats().iterations;
    sign_.project(direction, image);
    for (std::size_t j = 0; j < k; ++j) {
      const double overlap = residual_of(images_[j]).dot(residual_of(image));
      direction -= overlap * directions_[j];
      image -= overlap * images_[j];
    }
    const double length = residual_of(image).norm(), growth = direction.norm() / length;
    if (growth > amplification_) longest_ = direction.tail(n_);
    if (!(growth < kSingularAmplification)) {
      direction.setZero();
      return false;
    }
    amplification_ = std::max(amplification_, growth);
    direction /= length;
    image /= length;
    return true;
  }

  /// λ ← Σ cₖλₖ, for the c that makes Σ cₖxₖ nearest to x. Along a smooth path that extrapolates.
  void predict(Vector& z) const {
    z.tail(n_).setZero();
    std::vector<Vector> basis;
    for (Vector pair : history_) {
      for (const Vector& earlier : basis) pair -= earlier.head(n_).dot(pair.head(n_)) * earlier;
      const double novelty = pair.head(n_).norm();
      if (!(novelty > 10.0 * std::max(tolerance_, sign_.noise()))) break;
      pair /= novelty;
      z.tail(n_) += pair.head(n_).dot(z.head(n_)) * pair.tail(n_);
      basis.push_back(std::move(pair));
    }
  }

  /// ‖Fᵀλ‖/‖F‖, so that an error this large in λ could be all of u.
  [[nodiscard]] double size_of_control(const Vector& z) const {
    const Vector& scales = sign_.scales();
    const auto per_mass = [&](Index i) { return scales[i] / equation().mass.weights()[i]; };
    double control = 0.0, cost = 0.0, reach = 0.0;
    for (Index j = 0; j < n_; ++j) {
      double row_sum = 0.0;
      for (Sparse::InnerIterator entry(equation().g, j); entry; ++entry) {
        const double scaled = per_mass(entry.row()) * entry.value() * per_mass(j);
        control += z[n_ + entry.row()] * scaled * z[n_ + j];
        row_sum += std::abs(scaled);
      }
      reach = std::max(reach, row_sum);
    }
    for_each_entry(equation().q, [&](Index i, Index j, double value) {
      cost += z[i] / scales[i] * value * z[j] / scales[j];
    });
    if (reach == 0.0) return 1.0;
    const double size =
        std::sqrt(std::max(control, kWeakControl * kWeakControl * std::abs(cost)) / reach);
    // Where x costs nothing and needs no control, λ is round-off.
    return cost == 0.0 ? std::max(size, kWeakControl) : size;
  }

  Index n_;
  SignFunction sign_;
  double tolerance_;
  Vector state_, costate_;  // the last x, and PEx
  Vector generic_, own_, unstable_, residual_;
  Vector longest_;                           // the Δλ with the largest amplification
  std::vector<Vector> directions_, images_;  // each (0, Δλ), and the Δw that it causes
  std::deque<Vector> history_;               // newest first
  double amplification_ = 1.0;               // the largest ‖Δλ‖/‖Δr‖ of late
  double error_ = 0.0;                       // an estimate of that of the last λ
  bool is_warm_ = false;
  bool has_been_inexact_ = false;  // so a cold solve would do no better
};

}  // namespace

std::unique_ptr<Solver> make_matrix_free_solver(const LqProblem& problem,
                                                const SolverOptions& options) {
  return std::make_unique<MatrixFreeSolver>(problem, options);
}

}  // namespace sdrekit
