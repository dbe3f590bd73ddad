#include "sdrekit/riccati/large/sign_function.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

constexpr Index kMaxNodes = 1024;
// The range of the nodes exceeds that of the eigenvalues by these factors, to allow for drift.
constexpr double kRoomBelow = 2.0, kRoomAbove = 1.5;
// An eigenvalue below this fraction of the largest cannot be told from zero.
constexpr double kSmallestRatio = 1e-14;
constexpr double kCloserNodes = 0.8, kWidestGrade = 2.5;
// A rule with a larger defect is too coarse to iterate on.
constexpr double kLargestDefect = 1e-3;
// The nodes grow by at most this factor at once, and only so many can show that the cap is too few.
constexpr double kLargestGrowth = 4.0;
constexpr Index kTellingNodes = 96;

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
SignFunction::Rule make_sign_rule(double low, double high, SignFunction::Spacing spacing,
                                  Index multiple) {
  const double step = 0.5 * (spacing.slow + spacing.fast), grade = spacing.fast / step - 1.0;
  const double ratio = std::min(low / high, 0.1);
  const double length = quarter_period(ratio);
  const double pace = kRightAngle / quarter_period(std::sqrt(1.0 - ratio * ratio));
  const auto groups = static_cast<Index>(std::ceil(length / step / static_cast<double>(multiple)));
  SignFunction::Rule rule{Vector::Zero(groups * multiple), Vector::Zero(groups * multiple)};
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

}  // namespace

Failure SignFunction::start(double slow_error, double fast_error, double defect_allowed) {
  resolvents_.reset();
  resolvents_ = make_resolvents(equation_, means_);
  // The error is 4·exp(−π²/step).
  spacing_ = {9.87 / std::log(4.0 / slow_error), 9.87 / std::log(4.0 / fast_error)};
  high_ = kRoomAbove * estimate_largest_eigenvalue();
  low_ = estimate_smallest_eigenvalue() / kRoomBelow;
  if (!(high_ < kInfinity) || (high_ > 0.0 && std::isnan(low_))) return Failure::no_convergence;
  // Eigenvalues off the real axis need more nodes. The error falls exponentially with their number,
  // so that of a few tells how many.
  for (int round = 0; round < 8 && place_nodes(); ++round) {
    find_scales();
    const double defect = measure_defect();
    if (!(defect > (round == 0 ? kLargestDefect : defect_allowed))) return Failure::none;
    const double growth = std::log(4.0 / defect_allowed) / std::log(4.0 / std::min(defect, 0.5));
    const Index count = rule_.nodes.size();
    if (count >= kTellingNodes && growth * static_cast<double>(count) > kMaxNodes) break;
    // The last try has nearly as many as there may be.
    const double room = 0.99 * kMaxNodes / static_cast<double>(count);
    if (room < 1.05) break;
    spacing_.fast /= std::min({growth / kCloserNodes, kLargestGrowth, room});
    spacing_.slow = std::min(spacing_.slow, spacing_.fast);
  }
  return Failure::near_axis;
}

void SignFunction::update() {
  if (!resolvents_->load()) {
    resolvents_.reset();
    resolvents_ = make_resolvents(equation_, means_);
    resolvents_->set_scales(scales_);
  }
  resolvents_->set_nodes(rule_.nodes);
}

bool SignFunction::refine(VectorIn error) {
  const bool blames_fast_end = spacing_.fast > spacing_.slow && is_fast(error);
  const double largest = estimate_largest_eigenvalue();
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

void SignFunction::move_nodes() {
  low_ *= 1.07;
  high_ *= 1.03;
  rule_ = make_sign_rule(low_, high_, spacing_, Resolvents::kGroup);
  resolvents_->set_nodes(rule_.nodes);
}

Failure SignFunction::explain_shortfall() {
  if (!(low_ > kSmallestRatio * high_)) return Failure::near_axis;
  resolvents_->set_nodes(rule_.nodes);
  return measure_defect() > 100.0 * noise() ? Failure::near_axis : Failure::no_convergence;
}

bool SignFunction::raise_scales(double factor, VectorIn costate) {
  constexpr double kLeastRaise = 3.0;
  Vector raises = largest_scales_.cwiseQuotient(scales_);
  const double common = raises.minCoeff();
  if (common >= kLeastRaise && common < kInfinity) {
    scales_ *= std::min(factor, common);
    resolvents_->set_scales(scales_);
    return true;
  }
  // Cheap control of any state still pays for what it does to those that the cost sees.
  if (common > 0.0 && common < 1.0) raises /= common;
  // No scale helps a state that the inputs never reach.
  const Vector wanted = factor / costate.cwiseAbs().maxCoeff() * costate.cwiseAbs();
  raises = (raises.array() < kInfinity).select(raises.cwiseMin(wanted).cwiseMax(1.0), 1.0);
  if (!(all_finite(raises) && raises.maxCoeff() >= kLeastRaise)) return false;
  scales_.array() *= raises.array();
  resolvents_->set_scales(scales_);
  return true;
}

double SignFunction::project(VectorIn z, VectorOut w, double allowed) {
  remove_scales(z);
  const double error =
      resolvents_->sum_parts(rule_.weights, work_, Resolvents::Part::real, w, allowed);
  restore_scales(w);
  w = 0.5 * (z + w);
  return error;
}

/// Leaves in `work_` the right side of the resolvents.
void SignFunction::remove_scales(VectorIn z) {
  const Index n = scales_.size();
  work_.head(n) = z.head(n).cwiseQuotient(scales_);
  work_.tail(n) = z.tail(n).cwiseProduct(scales_);
  equation_.mass.multiply(work_.head(n));
}

void SignFunction::restore_scales(VectorOut w) const {
  const Index n = scales_.size();
  equation_.mass.multiply(w.tail(n), true);
  w.head(n).array() *= scales_.array();
  w.tail(n).array() /= scales_.array();
}

/// Whether ω²(H² + ω²)⁻¹ removes most of z, for the middle node.
bool SignFunction::is_fast(VectorIn z) {
  const Index middle = rule_.nodes.size() / 2;
  Vector weights = Vector::Zero(rule_.nodes.size()), passed(z.size());
  weights[middle] = rule_.nodes[middle];
  remove_scales(z);
  resolvents_->sum_parts(weights, work_, Resolvents::Part::imaginary, passed, kInfinity);
  restore_scales(passed);
  return passed.norm() < 0.5 * z.norm();
}

/// By the growth under |H|, which is at least that under H.
double SignFunction::estimate_largest_eigenvalue() const {
  constexpr int kRounds = 20;
  const Index n = scales_.size();
  const Sparse a = equation_.a.cwiseAbs(), f = equation_.f.cwiseAbs(), q = equation_.q.cwiseAbs();
  const Matrix outputs = equation_.outputs.cwiseAbs();
  Vector v = Vector::Ones(2 * n), next(2 * n);
  double growth = 1.0;
  for (int round = 0; round < 2 * kRounds; ++round) {
    next << a * v.head(n) + f * (f.transpose() * v.tail(n)),
        a.transpose() * v.tail(n) + q * v.head(n);
    for (const auto& output : outputs.colwise()) next.tail(n) += output.dot(v.head(n)) * output;
    for (Index i = 0; i < 2 * n; ++i) next[i] /= equation_.mass.least_weight(i < n ? i : i - n);
    const double largest = next.maxCoeff();
    if (largest == 0.0) return 0.0;
    v = next / largest;
    if (round >= kRounds) growth *= std::pow(largest, 1.0 / kRounds);
  }
  return growth;
}

/// By the growth under Im (H − iω)⁻¹/ω = (H² + ω²)⁻¹, at ever smaller ω. It spoils the factors.
double SignFunction::estimate_smallest_eigenvalue() {
  constexpr int kRounds = 6;
  const Index n = scales_.size();
  Vector v = generic_vector(work_.size()), weights = Vector::Zero(Resolvents::kGroup);
  for (int level = 0; level < 8; ++level) {
    const double omega = 1e-3 * high_ * std::pow(0.03, level);
    resolvents_->set_nodes(Vector::Constant(Resolvents::kGroup, omega));
    weights[0] = omega;
    double growth = 1.0;  // about ω²/(λ² + ω²)
    for (int round = 0; round < kRounds; ++round) {
      equation_.mass.multiply(v.head(n));
      resolvents_->sum_parts(weights, v, Resolvents::Part::imaginary, work_, kInfinity);
      equation_.mass.multiply(work_.tail(n), true);
      const double length = frobenius(work_);
      v = work_ / length;
      if (round >= kRounds - 2) growth *= std::sqrt(length);
    }
    if (growth < 0.1) return omega / std::sqrt(growth);
    if (!all_finite(v)) return level == 0 ? std::nan("") : 0.0;
  }
  return 0.0;
}

bool SignFunction::place_nodes() {
  if (!(low_ > kSmallestRatio * high_)) return false;
  Rule rule = make_sign_rule(low_, high_, spacing_, Resolvents::kGroup);
  if (rule.nodes.size() > kMaxNodes) return false;
  rule_ = std::move(rule);
  resolvents_->set_nodes(rule_.nodes);
  return true;
}

/// pᵢ² is the energy of λᵢ after an impulse of √Qⱼⱼ in every costate. That follows the flow of
/// the plant, as P does. A state that the cost never sees is scaled by the inputs' reach instead.
void SignFunction::find_scales() {
  const Index n = scales_.size();
  const auto root_of_energy = [&](Index start, const Vector& source) -> Vector {
    Vector impulse = Vector::Zero(2 * n);
    impulse.segment(start, n) = source;
    resolvents_->sum_parts(rule_.weights, impulse, Resolvents::Part::square, work_, kInfinity);
    return work_.segment(start, n).cwiseSqrt();
  };
  const Vector& weights = equation_.mass.weights();
  Vector costs = Vector(equation_.q.diagonal()).cwiseAbs();
  for (const auto& output : equation_.outputs.colwise()) costs += output.cwiseAbs2();
  const Vector drives = equation_.f.cwiseAbs2() * Vector::Ones(equation_.f.cols());
  const Vector seen = root_of_energy(n, costs.cwiseSqrt()).cwiseProduct(weights);
  largest_scales_ = root_of_energy(0, drives.cwiseSqrt()).cwiseInverse();
  const auto is_reached = largest_scales_.array() < 1.0 / kLeastScale;
  scales_ = (seen.array() > kLeastScale).select(seen, is_reached.select(largest_scales_, 0.0));
  const double pace = std::sqrt(low_);
  complete_scales(
      scales_,
      [&](const Vector& v) -> Vector { return root_of_energy(n, pace * v).cwiseProduct(weights); },
      [&](const Vector& v) { return root_of_energy(0, pace * v.cwiseProduct(weights)); });
  resolvents_->set_scales(scales_);
}

/// How far the rule is from a projector Π: ‖Π²v − Πv‖ for a generic v, beside ‖v‖ and ‖Πv‖. What
/// inexact solves could explain does not count.
double SignFunction::measure_defect() {
  const Vector v = generic_vector(work_.size());
  Vector once(v.size()), twice(v.size());
  const double allowed = noise() * v.norm();
  const double slack = project(v, once, allowed) + project(once, twice, allowed);
  return ((twice - once).norm() - 10.0 * slack) / std::max(v.norm(), once.norm());
}

}  // namespace sdrekit
