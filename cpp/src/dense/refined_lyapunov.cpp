// One Lyapunov equation, solved to full accuracy.
#include <algorithm>
#include <cmath>
#include <optional>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/dense/sign_iteration.hpp"

namespace sdrekit {
namespace {

constexpr int kUnitChanges = 8;
constexpr int kRefinements = 4;
// Above this order, a residual this small is not worth the eight products of a refinement.
constexpr Index kAlwaysRefined = 128;
constexpr double kGoodResidual = 1e-11;
// The error left after a correction is about the square of a change this small.
constexpr double kFinalChange = 1e-8;
constexpr double kTrustedError = 1e-5;
// The sign function is the faster between these orders, and needs too much memory above them.
constexpr Index kLeastSignOrder = 6;
constexpr Index kMostSignOrder = 1000;

/// Each entry's leading bits on a grid common to the matrix: so few that the product of two such
/// matrices has no rounding error (Ozaki's splitting).
Matrix leading_bits(In m) {
  const double largest = m.cwiseAbs().maxCoeff();
  if (!(largest > 1e-140 && largest < 1e140)) return m;
  const int spare_bits = (57 + std::ilogb(static_cast<double>(m.rows()))) / 2;
  const double absorber = std::ldexp(3.0, std::ilogb(largest) + spare_bits);
  return (m.array() + absorber) - absorber;
}

/// AX + XAᵀ + Q with about six more digits than plain products give. Refinement on it reduces the
/// error of X, and not just its residual.
void find_accurate_defect(In a, In x, In q, bool symmetric, Matrix& defect) {
  const Matrix a_high = leading_bits(a), x_high = leading_bits(x);
  const Matrix a_low = a - a_high, x_low = x - x_high;
  Matrix small(a.rows(), a.rows());
  product(Form::nn, a_high, x_high, defect);
  product(Form::nn, a_high, x_low, small);
  product(Form::nn, a_low, x, small, 1.0, 1.0);
  if (symmetric) {
    symmetrise(defect);
    symmetrise(small);
    defect = (2.0 * defect + q) + 2.0 * small;
    return;
  }
  product(Form::nt, x_high, a_high, defect, 1.0, 1.0);
  product(Form::nt, x_low, a_high, small, 1.0, 1.0);
  product(Form::nt, x, a_low, small, 1.0, 1.0);
  defect = (defect + q) + small;
}

/// The same for AXAᵀ − X + Q.
void find_accurate_stein_defect(In a, In x, In q, bool symmetric, Matrix& defect) {
  const Matrix a_high = leading_bits(a), a_low = a - a_high;
  const Part part = symmetric ? Part::lower : Part::full;
  Matrix high = leading_bits(x), low(a.rows(), a.rows()), small(a.rows(), a.rows());
  product(Form::nn, a_high, high, defect);
  product(Form::nn, a_high, high = x - high, low);
  product(Form::nn, a_low, x, low, 1.0, 1.0);
  high = leading_bits(defect);  // AX = high + low
  low += defect - high;
  product(Form::nt, high, a_high, defect, 1.0, 0.0, part);
  product(Form::nt, high, a_low, small, 1.0, 0.0, part);
  product(Form::nt, low, a, small, 1.0, 1.0, part);
  for (Index j = 0; j < x.cols(); ++j) {
    for (Index i = symmetric ? j : 0; i < x.rows(); ++i) {
      // Knuth's two-sum: the difference, and its rounding error.
      const double sum = defect(i, j) - x(i, j), share = sum - defect(i, j);
      const double error = (defect(i, j) - (sum - share)) - (x(i, j) + share);
      defect(i, j) = (sum + q(i, j)) + (small(i, j) + error);
    }
  }
  if (symmetric) mirror_lower(defect);
}

/// An estimate of the defect's norm in O(n²), from its action on a few scrambled vectors.
double probe_defect(In a, In x, In q, Time time) {
  constexpr Index kProbes = 8;
  Matrix probes(a.rows(), kProbes), image(a.rows(), kProbes), inner(a.rows(), kProbes);
  for (Index k = 0; k < probes.size(); ++k) {
    probes.data()[k] = std::sqrt(2.0 / kProbes) * scrambled(k);
  }
  product(Form::nn, q, probes, image);
  if (time == Time::discrete) {
    product(Form::nn, x, probes, image, -1.0, 1.0);
    product(Form::tn, a, probes, inner);
    product(Form::nn, x, inner, probes);
    product(Form::nn, a, probes, image, 1.0, 1.0);
    return frobenius(image);
  }
  product(Form::nn, x, probes, inner);
  product(Form::nn, a, inner, image, 1.0, 1.0);
  product(Form::tn, a, probes, inner);
  product(Form::nn, x, inner, image, 1.0, 1.0);
  return frobenius(image);
}

/// The equation after x = D·x̃, in the units that the latest X suggests.
class LyapunovRefinement {
 public:
  LyapunovRefinement(In a, In q, Time time)
      : a_(a), q_(q), time_(time), symmetric_(q == q.transpose()) {
    units_.setOnes(a.rows());
    scales_.resize(a.rows());
  }

  /// False unless A seems stable, with poles that suit the method.
  bool solve_by_sign() {
    balance(defect_ = a_, scales_);
    factored_units_ = units_;
    const double accuracy = a_.rows() > kAlwaysRefined ? round_off(a_.rows()) : 0.1 * kFinalChange;
    defect_ = a_.transpose();
    if (!sign_.emplace(a_.rows()).factor(defect_, scales_, accuracy)) return false;
    x_ = q_;
    apply_inverse(x_);
    return all_finite(x_);
  }

  /// Solves afresh in the present units, which are `informed` once an X has set them.
  Result solve(bool informed, bool may_balance) {
    LyapunovSolver& solver = schur_ ? *schur_ : schur_.emplace(a_.rows(), time_);
    if (!may_balance) solver.stop_balancing();
    defect_ = a_.transpose();
    if (is_discrete()) defect_.diagonal().array() -= 1.0;
    scales_.setOnes();
    if (!(informed ? solver.factor(defect_, scales_) : solver.factor(defect_))) {
      return {Failure::no_convergence};
    }
    factored_units_ = units_;
    corrections_ = 0;
    x_ = q_;
    apply_inverse(x_);
    if (!all_finite(x_)) return {Failure::no_convergence};
    return informed ? Result{} : solver.check_regular();
  }

  /// Moves to the units in which the rows of X have one size. False if they already do.
  bool follow_solution() {
    find_row_scales(x_, scales_);
    if (!round_to_scale(scales_)) return false;
    scale_similar(a_, scales_);
    unscale_both_sides(q_, scales_);
    unscale_both_sides(x_, scales_);
    units_.array() *= scales_.array();
    return true;
  }

  /// Returns an estimate of the relative error that is left. Where a row was far too large at
  /// first, its error shows only in the units that the refined X suggests.
  double refine() {
    double error = refine_in_present_units();
    for (int round = 0; error <= kFinalChange && follow_solution(); ++round) {
      error = round < kUnitChanges ? refine_in_present_units() : 1.0;
    }
    return error;
  }

  /// Then the factorisation is poor, and the last correction may understate the error.
  [[nodiscard]] bool was_slow() const { return corrections_ > 1; }
  [[nodiscard]] bool has_moved() const { return factored_units_ != units_; }

  /// The relative change of X when the entries of A change in their last bit. Refinement converges
  /// even where A is a singular case but for such bits; a small residual rules that out.
  double sensitivity() {
    if (!swamps_q_) return 0.0;
    Matrix nudge = a_;
    for (Index k = 0; k < nudge.size(); ++k) {
      nudge.data()[k] *= kEpsilon * scrambled(k);
    }
    product(Form::nn, nudge, x_, defect_);
    if (is_discrete()) product(Form::nt, nudge = defect_, a_, defect_);
    symmetrise(defect_);
    apply_inverse(defect_);
    return frobenius(defect_) / frobenius(x_);
  }

  Matrix take_solution() {
    scale_both_sides(x_, units_);
    return std::move(x_);
  }

 private:
  [[nodiscard]] bool is_discrete() const { return time_ == Time::discrete; }

  double refine_in_present_units() {
    const double q_norm = frobenius(q_);
    if (q_norm == 0.0) return 0.0;
    if (a_.rows() > kAlwaysRefined) {
      const double residual = probe_defect(a_, x_, q_, time_) / q_norm;
      if (residual <= kGoodResidual) return residual;
    }
    double change = kInfinity;
    for (int step = 0; step < kRefinements && change > kFinalChange; ++step) {
      (is_discrete() ? find_accurate_stein_defect : find_accurate_defect)(a_, x_, q_, symmetric_,
                                                                          defect_);
      swamps_q_ = !(frobenius(defect_) <= kTrustedError * q_norm);
      apply_inverse(defect_);
      change = frobenius(defect_) / frobenius(x_);
      if (!(change < 0.5)) return 1.0;
      x_ += defect_;
      ++corrections_;
    }
    return change;
  }

  void apply_inverse(Matrix& w) {
    const bool moved = has_moved();
    if (moved) scale_both_sides(w, scales_ = units_.cwiseQuotient(factored_units_));
    if (sign_) sign_->solve(w, symmetric_);
    if (schur_) schur_->solve(w, symmetric_);
    if (moved) unscale_both_sides(w, scales_);
  }

  Matrix a_, q_, x_, defect_;
  Vector units_, factored_units_, scales_;
  std::optional<SignLyapunov<double>> sign_;  // one of these two
  std::optional<LyapunovSolver> schur_;
  Time time_;
  int corrections_ = 0;
  bool symmetric_, swamps_q_ = false;
};

/// The Schur form of a triangle of small blocks costs next to nothing.
bool has_large_block(In a) {
  if ((a.col(0).array() != 0.0).all() && (a.row(0).array() != 0.0).all()) return true;
  BlockOrder blocks(a.rows());
  blocks.find(a);
  for (Index k = 0; k < blocks.blocks(); ++k) {
    if (2 * blocks.length(k) > a.rows()) return true;
  }
  return false;
}

/// False if the result is not clearly accurate, which the Schur form then settles.
bool solve_stable_lyapunov(In a, In q, Matrix& x, double& error) {
  LyapunovRefinement equation(a, q, Time::continuous);
  if (!equation.solve_by_sign()) return false;
  equation.follow_solution();
  error = equation.refine();
  if (!(error <= kFinalChange) || equation.was_slow() || equation.sensitivity() > 0.0) return false;
  x = equation.take_solution();
  return all_finite(x);
}

Result solve_by_schur(In a, In q, Matrix& x, double& error, Time time, bool may_balance) {
  LyapunovRefinement equation(a, q, time);
  error = kInfinity;
  for (int attempt = 0; attempt < kUnitChanges; ++attempt) {
    const Result result = equation.solve(attempt > 0, may_balance);
    if (result.failed()) return result;
    equation.follow_solution();
    error = equation.refine();
    if (error <= kFinalChange && !equation.was_slow()) break;
    if (error > kFinalChange) equation.follow_solution();
    if (!equation.has_moved()) break;
  }
  error = std::max(error, equation.sensitivity());
  x = equation.take_solution();
  if (!all_finite(x)) return {Failure::no_convergence};
  return error <= kTrustedError ? Accuracy::met : Accuracy::round_off;
}

}  // namespace

Result solve_lyapunov(In a, In q, Matrix& x, double& error, Time time) {
  if (time == Time::continuous && a.rows() >= kLeastSignOrder && a.rows() <= kMostSignOrder &&
      has_large_block(a) && solve_stable_lyapunov(a, q, x, error)) {
    return {};
  }
  const Result result = solve_by_schur(a, q, x, error, time, true);
  if (result.is_accurate() || result.failure == Failure::singular_lyapunov) return result;
  Matrix other;
  double other_error = kInfinity;
  const Result unbalanced = solve_by_schur(a, q, other, other_error, time, false);
  if (!unbalanced.is_accurate()) return result;
  x = std::move(other);
  error = other_error;
  return unbalanced;
}

}  // namespace sdrekit
