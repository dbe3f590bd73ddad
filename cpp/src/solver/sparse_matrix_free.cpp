// Px without P: the λ for which (x, λ) lies in the Hamiltonian's stable invariant subspace.
#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <functional>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/result.hpp"
#include "sdrekit/riccati/large/sign_function.hpp"
#include "sdrekit/solver/sparse_solver.hpp"
#include "sdrekit/types.hpp"

namespace sdrekit {
namespace {

constexpr std::size_t kMaxDirections = 120, kHistory = 5;
constexpr int kMaxRefinements = 24, kMaxRaises = 12, kMaxMoves = 2;
// Of the error that is allowed in w, each product may add this much, and at most so much of itself.
constexpr double kShareOfSlack = 0.03, kRoughestProduct = 1e-3;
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

/// ‖Fᵀλ‖/‖F‖ in the scaled states, so that an error this large in λ could be all of u.
class Yardstick {
 public:
  Yardstick(const SparseEquation& equation, const Vector& scales, VectorIn scaled_x)
      : f_(equation.f), per_mass_(scales.cwiseQuotient(equation.mass.weights())) {
    const Vector x = scaled_x.cwiseQuotient(scales), drives = f_.cwiseAbs().transpose() * per_mass_;
    reach_ = per_mass_.cwiseProduct(f_.cwiseAbs() * drives).maxCoeff();
    cost_ = x.dot(equation.q * x);
    for (const auto& output : equation.outputs.colwise()) cost_ += std::pow(output.dot(x), 2);
  }

  double operator()(const Vector& z) const {
    if (reach_ == 0.0) return 1.0;
    const Vector costate = per_mass_.cwiseProduct(z.tail(per_mass_.size()));
    const double control = Vector(f_.transpose() * costate).squaredNorm();
    const double size =
        std::sqrt(std::max(control, kWeakControl * kWeakControl * std::abs(cost_)) / reach_);
    // Where x costs nothing and needs no control, λ is round-off.
    return cost_ == 0.0 ? std::max(size, kWeakControl) : size;
  }

 private:
  const Sparse& f_;
  Vector per_mass_;
  double reach_, cost_;
};

/// GMRES drives w = ½(I + sign H)(x, λ) to zero, from a λ that is fitted to the last few solves. It
/// does so for a generic x too, which has a solution only if the stabilising P exists.
class MatrixFreeSolver final : public SparseSolver {
 public:
  MatrixFreeSolver(const LqProblem& problem, const SolverOptions& options)
      : SparseSolver(problem, options),
        n_(problem.states()),
        sign_(equation(), n_, {options.memory_limit, options.threads}),
        tolerance_(options.tolerance),
        costate_(n_),
        generic_(generic_vector(2 * n_)),
        own_(2 * n_),
        unstable_(2 * n_),
        residual_(n_),
        longest_(Vector::Ones(n_)) {
    if (problem.outputs) equation().outputs = *problem.outputs;
  }

  /// Its evidence of stability is numerical at best.
  Result solve(const Point& at) override {
    if (const Result frozen = freeze(at); frozen.failed()) return frozen;
    const bool was_warm = std::exchange(is_warm_, false);
    Result result = solve_from(state_ = at.x, !was_warm);
    if (was_warm && (result.failed() || !(result.is_accurate() || has_been_inexact_))) {
      ++stats().restarts;
      result = solve_from(at.x, true);
    }
    if (!result.is_accurate() && has_poor_solves_ && !std::exchange(prefers_band_, true)) {
      ++stats().restarts;
      result = solve_from(at.x, true);
    }
    is_warm_ = !result.failed();
    ++stats().solves;
    has_been_inexact_ |= result.accuracy == Accuracy::round_off;
    return result;
  }

  void reset() override {
    is_warm_ = has_been_inexact_ = prefers_band_ = false;
    stats() = {};
  }

  const Vector& state_scales() override { return sign_.scales(); }
  /// Another x than the last takes a solve with the same factors. If that fails, u is NaN.
  void control(VectorIn x, VectorOut u) override {
    if (x != state_) {
      const std::deque<Vector> path = history_;
      state_ = x;
      if (!is_warm_ || solve_in_present_scales(x).failed())
        costate_.setConstant(std::numeric_limits<double>::quiet_NaN());
      history_ = path;
    }
    steer(equation().f.transpose() * costate_, u);
  }
  [[nodiscard]] double value(VectorIn x) const override {
    return costate_.dot(equation().mass.matrix() * x);
  }

 private:
  enum class End : std::uint8_t {
    converged,
    noisy,
    imprecise,
    needs_nodes,
    ill_conditioned,
    stalled
  };
  /// The size of the error in λ that will do, given (x, λ).
  using Allowance = std::function<double(const Vector&)>;

  Result solve_from(VectorIn x, bool is_cold) {
    ++stats().factorisations;
    if (is_cold) {
      ++stats().cold_solves;
      has_poor_solves_ = false;
      sign_.prefer_band(prefers_band_);
      history_.clear();
      generic_.tail(n_).setZero();
      // A smooth x has little in the fast modes, so at first only the generic one counts there.
      const double slow_error = std::clamp(0.03 * tolerance_, 1e-13, 1e-7);
      const double generic_error = kGenericResidual / generic_.norm();
      const Failure failure =
          sign_.start(slow_error, std::min(1e3 * slow_error, generic_error), generic_error);
      if (failure != Failure::none) return failure;
    } else {
      sign_.update();
    }
    // A start that needs no direction would show no amplification.
    amplification_ = is_cold ? 1.0 : std::max(1.0, 0.5 * amplification_);
    Result result;
    for (int round = 0; round < kMaxRaises; ++round) {
      result = solve_in_present_scales(x);
      const bool is_swamped = !result.is_accurate() && result.failure != Failure::near_axis &&
                              amplification_ > kLargeAmplification;
      if (!(result.failure == Failure::out_of_reach || has_stalled_ || is_swamped) ||
          !sign_.raise_scales(std::sqrt(std::max(amplification_, kLargeAmplification)), longest_)) {
        return result;
      }
      history_.clear();
      generic_.tail(n_).setZero();
      amplification_ = 1.0;
    }
    return result;
  }

  Result solve_in_present_scales(VectorIn x) {
    const Result existence =
        settle(generic_, [this](const Vector& /*z*/) { return amplification_ * kGenericResidual; });
    if (existence.failed()) return existence;
    if (!(error_ <= 10.0 * amplification_ * kGenericResidual)) return Failure::no_convergence;

    // The problem is linear in x, so it is solved for an x of length 1.
    own_.head(n_) = x.cwiseProduct(sign_.scales());
    const double length = frobenius(own_.head(n_));
    costate_.setZero();
    if (length == 0.0) return {Accuracy::met, Evidence::numerical};
    own_.head(n_) /= length;
    predict(own_);
    const Yardstick size_of_control(equation(), sign_.scales(), own_.head(n_));
    const Result result =
        settle(own_, [&](const Vector& z) { return tolerance_ * size_of_control(z); });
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
    int moves = 0;
    for (int round = 0; round < kMaxRefinements; ++round) {
      const End end = iterate(z, allowance);
      has_stalled_ = end == End::stalled;
      has_poor_solves_ |= end == End::imprecise;
      if (has_stalled_) return Failure::no_convergence;
      if (end == End::ill_conditioned) return Failure::out_of_reach;
      if (end == End::imprecise && moves++ < kMaxMoves) {
        if (!all_finite(z)) z.tail(n_).setZero();
        sign_.move_nodes();
      } else if (end != End::needs_nodes) {
        return error_ < kInfinity ? Result(Accuracy::met, Evidence::numerical)
                                  : Failure::no_convergence;
      } else if (!sign_.refine(unstable_)) {
        break;
      }
      ++stats().factorisations;
    }
    return sign_.explain_shortfall();
  }

  End iterate(Vector& z, const Allowance& allowance) {
    ++stats().iterations;
    double slack = sign_.project(z, unstable_, kShareOfSlack * allowance(z) / amplification_);
    double before = kInfinity;
    for (std::size_t k = 0;; ++k) {
      residual_ = residual_of(unstable_);
      const double residual = residual_.norm(), whole = unstable_.norm();
      error_ = kInfinity;
      if (!(whole + slack < kInfinity)) return End::imprecise;
      const double noise = sign_.noise() * z.norm(), allowed = allowance(z) / amplification_;
      error_ = amplification_ * (std::max({residual, whole, noise}) + slack);
      if (std::max(residual, whole) + slack <= allowed) return End::converged;
      if (whole <= noise && slack <= noise) return End::noisy;
      if (whole <= 4.0 * slack && slack > 0.2 * allowed) return End::imprecise;
      // The nodes' error lies in the stable subspace, where no λ can remove it.
      if (whole > 4.0 * residual) return End::needs_nodes;
      if (k == kMaxDirections) return End::stalled;
      // The smaller the residual, the rougher a product may be (Simoncini and Szyld 2003).
      const double precision = std::min(kShareOfSlack * allowed / residual, kRoughestProduct);
      if (!add_direction(k, residual < 0.9 * before, precision / amplification_)) {
        return End::ill_conditioned;
      }
      before = residual;
      const double step = residual_of(images_[k]).dot(residual_);
      z -= step * directions_[k];
      unstable_ -= step * images_[k];
      slack += std::abs(step) * slacks_[k];
    }
  }

  /// Makes the residuals of the images orthonormal. False if the system looks singular.
  bool add_direction(std::size_t k, bool follows_residual, double precision) {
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
    double slack = sign_.project(direction, image, precision * direction.tail(n_).norm());
    for (std::size_t j = 0; j < k; ++j) {
      const double overlap = residual_of(images_[j]).dot(residual_of(image));
      direction -= overlap * directions_[j];
      image -= overlap * images_[j];
      slack = std::hypot(slack, overlap * slacks_[j]);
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
    slacks_[k] = slack / length;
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

  Index n_;
  SignFunction sign_;
  double tolerance_;
  Vector state_, costate_;  // the last x, and PEx
  Vector generic_, own_, unstable_, residual_;
  Vector longest_;                               // the Δλ with the largest amplification
  std::vector<Vector> directions_, images_;      // each (0, Δλ), and the Δw that it causes
  std::array<double, kMaxDirections> slacks_{};  // the errors of those Δw
  std::deque<Vector> history_;                   // newest first
  double amplification_ = 1.0;                   // the largest ‖Δλ‖/‖Δr‖ of late
  double error_ = 0.0;                           // an estimate of that of the last λ
  bool is_warm_ = false, has_stalled_ = false;
  bool has_poor_solves_ = false, prefers_band_ = false;  // refinement on a mesh has failed
  bool has_been_inexact_ = false;                        // so a cold solve would do no better
};

}  // namespace

std::unique_ptr<Solver> make_matrix_free_solver(const LqProblem& problem,
                                                const SolverOptions& options) {
  return std::make_unique<MatrixFreeSolver>(problem, options);
}

}  // namespace sdrekit
