#include "sdrekit/riccati/large/projection.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace sdrekit {
namespace {

// Beyond these, a cold solve is faster.
constexpr Index kMaxColumns = 1000;
constexpr int kMaxEnrichments = 7;
// The residual is sketched with this many vectors beyond the outputs.
constexpr Index kSpareSamples = 2;
// A solve that stalls this near its goal will do, if round-off may be the cause.
constexpr double kSlack = 10.0;
// An enrichment leaves out what is below the first fraction of its largest part, or the second of
// what is allowed.
constexpr double kEnrichmentDepth = 1e-5, kEnrichmentMargin = 0.1;
// It needs only rough inverses, and only shifts that are as far apart as those of the ladder.
constexpr double kStaleness = 1.0, kLeastDistance = 0.75;

/// Those of the pool that are far from the ladder and from each other. The distance |σ − τ|/|σ + τ̄|
/// is what a step of ADI with one shift leaves of the mode that the other mirrors.
std::vector<Index> find_distinct_shifts(ScaledPlant& plant) {
  const ShiftedInverses& pool = plant.inverses();
  std::vector<Index> chosen = plant.ladder();
  for (Index place = 0; place < pool.size(); ++place) {
    const Complex shift = pool.shift(place);
    const auto is_far = [&](Index other) {
      return std::abs(shift - pool.shift(other)) >
             kLeastDistance * std::abs(shift + std::conj(pool.shift(other)));
    };
    if (shift.imag() != 0.0 && std::all_of(chosen.begin(), chosen.end(), is_far))
      chosen.push_back(place);
  }
  chosen.erase(chosen.begin(), chosen.begin() + static_cast<Index>(plant.ladder().size()));
  return chosen;
}

}  // namespace

Projection::Projection(ScaledPlant& plant, const LowRankGoal& goal, const LowRankSolution& start,
                       Stats& stats)
    : plant_(plant),
      goal_(goal),
      stats_(stats),
      slowest_decay_(start.slowest_decay),
      sharpness_(start.sharpness),
      shifts_(find_distinct_shifts(plant)),
      basis_(start.root.rows(), 0),
      gain_(start.gain) {
  count_ = extend_basis(basis_, 0, plant.outputs());
  const Matrix z = compress_root(start.root, negligible(start.root.squaredNorm()));
  for (Index first = 0; first < z.cols(); first += 16) {
    count_ =
        extend_basis(basis_, count_, z.middleCols(first, std::min<Index>(16, z.cols() - first)));
  }
  compressed_count_ = count_;
  const Matrix root = times(Form::tn, basis(), z);
  y_ = times(Form::nt, root, root);
}

bool Projection::follow(const ScaledPlant::Change& change) {
  if (count_ == 0) return true;
  if (equation_) equation_->allow_for_move(change.distance);
  if (change.diagonal && projected_.size() > 0) {
    projected_ += project_diagonal(basis(), *change.diagonal);
  } else {
    projected_ = times(Form::tn, basis(), plant_.apply(basis()));
  }
  if (change.has_new_inputs && equation_) {
    equation_->set_inputs(times(Form::tn, basis(), plant_.inputs()));
  }
  return converge();
}

Matrix Projection::root() const {
  return times(Form::nn, basis(), find_root(y_, negligible(frobenius(y_))));
}

bool Projection::converge() {
  double last = kInfinity;
  for (int round = 0; round <= kMaxEnrichments && count_ <= kMaxColumns; ++round) {
    if (!solve_projected()) return false;
    const Verdict verdict = judge();
    const double excess = verdict.excess;
    if (excess <= 1.0) return true;
    const bool is_near = excess < kSlack && excess * goal_.gain_tolerance < kRoundOffError;
    const double pace = excess / std::exchange(last, excess);
    if (excess > kSlack && !(excess * std::pow(pace, kMaxEnrichments - round) <= 1.0)) return false;
    if (is_near && pace > 0.7) return true;
    if (count_ > compressed_count_ + std::max<Index>(compressed_count_ / 3, 40)) compress();
    if (!enrich(verdict)) return is_near && solve_projected();
  }
  return false;
}

bool Projection::solve_projected() {
  if (!equation_) {
    const double tolerance = 0.03 * std::min(goal_.gain_tolerance, goal_.residual_tolerance);
    equation_.emplace(times(Form::tn, basis(), plant_.outputs()),
                      times(Form::tn, basis(), plant_.inputs()), plant_.signs(),
                      std::max(tolerance, 1e-11));
  }
  if (!equation_->solve(projected_, y_)) return false;
  gain_ = times(Form::nn, basis(), equation_->gain());
  return true;
}

/// The residual is rVᵀ + Vrᵀ, with r = (I − VVᵀ)TVY. It changes P by at most about (T − σ)⁻¹r, for
/// a σ near the slowest pole, times the sharpness of a resonance.
Projection::Verdict Projection::judge() {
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

  const double weight = weight_of(plant_.outputs(), gain_);
  const double noise = 10.0 * kEpsilon * plant_.fastest_rate() * y_norm;
  verdict.allowed_residual = goal_.residual_tolerance * weight + noise;
  verdict.allowed_error = goal_.allowed_error(gain_, plant_.inputs(), y_norm) / sharpness_;
  const double rate = 0.5 * weight / y_norm;
  plant_.cover(rate);
  const Index slowest = plant_.nearest_to(std::min(rate, slowest_decay_));
  verdict.excess = std::max(
      frobenius(verdict.directions) / verdict.allowed_residual,
      frobenius(plant_.invert(slowest, verdict.directions, kStaleness)) / verdict.allowed_error);
  return verdict;
}

/// Adds those combinations of (T − σ)⁻¹r, over all shifts, that could matter.
bool Projection::enrich(const Verdict& verdict) {
  ++stats_.iterations;
  std::vector<Index> places = plant_.ladder();
  places.insert(places.end(), shifts_.begin(), shifts_.end());
  Matrix block(basis_.rows(), verdict.directions.cols() * (places.size() + shifts_.size()));
  Index filled = 0;
  for (const Index place : places) {
    const double worth = std::max(1.0 / verdict.allowed_error,
                                  plant_.inverses().shift(place).real() / verdict.allowed_residual);
    const Matrix solutions = plant_.invert(place, verdict.directions, kStaleness);
    block.middleCols(filled, solutions.cols()) = worth * solutions;
    filled += solutions.cols();
  }
  const Matrix known = times(Form::tn, basis(), block);
  block -= times(Form::nn, basis(), known);
  const double least =
      std::max(kEnrichmentDepth * block.colwise().norm().maxCoeff(), kEnrichmentMargin);
  return extend(compress_root(block, least * least));
}

/// Also brings VᵀTV up to date.
bool Projection::extend(Matrix block) {
  const Index first = count_;
  count_ = extend_basis(basis_, count_, std::move(block));
  const Index added = count_ - first;
  if (added == 0) return false;
  plant_.require_room(basis_.cols());
  equation_.reset();
  pulse();
  const auto fresh = basis().rightCols(added);
  projected_.conservativeResize(count_, count_);
  projected_.rightCols(added) = times(Form::tn, basis(), plant_.apply(fresh));
  projected_.bottomLeftCorner(added, first) =
      times(Form::tn, basis_.leftCols(first), plant_.apply(fresh, true)).transpose();
  return true;
}

/// A part of P this small harms neither the gain nor the residual.
double Projection::negligible(double p_norm) const {
  const double weight = frobenius(times(Form::tn, plant_.outputs(), plant_.outputs()));
  const double allowed = std::min(1e-3 * goal_.gain_tolerance * p_norm,
                                  0.2 * goal_.residual_tolerance * weight / plant_.fastest_rate());
  return std::max(allowed, kEpsilon * p_norm);
}

/// Keeps the outputs and the range of Y.
void Projection::compress() {
  Matrix kept(count_, 0);
  Index count = extend_basis(kept, 0, times(Form::tn, basis(), plant_.outputs()));
  count = extend_basis(kept, count, find_root(y_, negligible(frobenius(y_))));
  const auto rotation = kept.leftCols(count);
  basis_.leftCols(count) = times(Form::nn, basis(), rotation);
  projected_ = times(Form::tn, rotation, times(Form::nn, projected_, rotation));
  y_ = congruent(rotation, y_);
  count_ = compressed_count_ = count;
  equation_.reset();
}

}  // namespace sdrekit
