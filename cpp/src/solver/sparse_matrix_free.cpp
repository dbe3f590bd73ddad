// Px without P: the λ for which (x, λ) lies in the Hamiltonian's stable invariant subspace.
#include <algorithm>
#include <cmath>
#include <deque>
#include <functional>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/result.hpp"
#include "sdrekit/riccati/large/sign_function.hpp"
#include "sdrekit/solver/sparse_solver.hpp"

namespace sdrekit {
namespace {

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
    Result result = solve_from(at.x, !was_warm);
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
  void control(VectorIn /*x*/, VectorOut u) override {
    steer(equation().f.transpose() * costate_, u);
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
  Vector costate_;  // PEx, for the last x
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
