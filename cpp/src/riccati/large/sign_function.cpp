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

constexpr double kRightAngle = 1.57079632679489661923;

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

}  // namespace

SignFunction::SignFunction(const SparseEquation& equation, Index states, double memory_limit,
                           int threads)
    : equation_(equation),
      resolvents_(states, memory_limit, threads),
      scales_(Vector::Ones(states)),
      work_(2 * states) {}

bool SignFunction::start(double slow_error, double fast_error) {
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

void SignFunction::update() {
  resolvents_.load(equation_.a, equation_.g, equation_.q, equation_.mass);
  resolvents_.factor(rule_.nodes);
}

bool SignFunction::refine(VectorIn error) {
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

/// Whether ω²(H² + ω²)⁻¹ removes most of z, for the middle node.
bool SignFunction::is_fast(VectorIn z) {
  const Index middle = rule_.nodes.size() / 2;
  Vector weights = Vector::Zero(rule_.nodes.size()), passed(z.size());
  weights[middle] = rule_.nodes[middle];
  remove_scales(z);
  resolvents_.sum_parts(weights, work_, Resolvents::Part::imaginary, passed);
  restore_scales(passed);
  return passed.norm() < 0.5 * z.norm();
}

bool SignFunction::place_nodes() {
  if (!(low_ > kSmallestRatio * high_)) return false;
  rule_ = make_sign_rule(low_, high_, spacing_, Resolvents::kGroup);
  if (rule_.nodes.size() > kMaxNodes) return false;
  resolvents_.factor(rule_.nodes);
  return true;
}

/// By the growth under Im (H − iω)⁻¹/ω = (H² + ω²)⁻¹, at ever smaller ω. It spoils the factors.
double SignFunction::estimate_smallest_eigenvalue() {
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

/// pᵢ² is the energy of λᵢ after an impulse of √Qⱼⱼ in every costate. That follows the flow of the
/// plant, as P does. A state that the cost never sees is scaled by the inputs' reach instead.
void SignFunction::find_scales() {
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
      [&](const Vector& v) -> Vector { return root_of_energy(n, pace * v).cwiseProduct(weights); },
      [&](const Vector& v) { return root_of_energy(0, pace * v.cwiseProduct(weights)); });
}

bool SignFunction::raise_scales(double factor, VectorIn costate) {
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

void SignFunction::project(VectorIn z, VectorOut w) {
  remove_scales(z);
  resolvents_.sum_parts(rule_.weights, work_, Resolvents::Part::real, w);
  restore_scales(w);
  w = 0.5 * (z + w);
}

double SignFunction::noise() const { return kEpsilon * std::max(100.0, 0.1 * high_ / low_); }

}  // namespace sdrekit
