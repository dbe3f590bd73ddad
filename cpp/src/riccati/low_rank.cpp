#include "sdrekit/riccati/low_rank.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/riccati/continuous.hpp"
#include "sdrekit/riccati/sequence.hpp"

namespace sdrekit {
namespace {

constexpr Index kMaxColumns = 1000;
constexpr int kMaxEnrichments = 80, kMaxFailures = 6, kMaxBarrenRounds = 8, kMaxChecks = 12;
// The residual is sketched with this many vectors beyond the outputs.
constexpr Index kSpareSamples = 2;
// A gain that is weaker than this, beside ‖P‖‖F‖, is judged by the latter.
constexpr double kWeakGain = 1e-3;
// A gain this far above every rate of the problem acts on its mode through round-off alone.
constexpr double kLargestGain = 1e8;
// A solve that round-off stops this near its goal is as good as the dense ones promise to be.
constexpr double kSlack = 10.0;

/// L with Y ≈ LLᵀ, by Cholesky's method with pivoting, down to a pivot of `least`.
Matrix find_root(Matrix y, double least) {
  Matrix root(y.rows(), y.cols());
  Index rank = 0;
  for (Index pivot = 0; rank < y.cols() && y.diagonal().maxCoeff(&pivot) > least; ++rank) {
    root.col(rank) = y.col(pivot) / std::sqrt(y(pivot, pivot));
    product(Form::nt, root.col(rank), root.col(rank), y, -1.0, 1.0);
  }
  return root.leftCols(rank);
}

}  // namespace

/// The dense cascade, for one basis.
class LowRank::Projection {
 public:
  Projection(In outputs, Index inputs, double tolerance)
      : coefficients_(outputs.rows(), inputs),
        equation_(coefficients_, true),
        cascade_(equation_, tolerance) {
    coefficients_.set_q(multiplied(Form::nt, outputs, outputs));
  }

  bool solve(In transposed_a, In f, Matrix& y) {
    coefficients_.a().overwrite() = transposed_a.transpose();
    coefficients_.set_f(f);
    if (!cascade_.solve().has_result()) return false;
    y = equation_.solution().p;
    return true;
  }

 private:
  Coefficients coefficients_;
  ContinuousEquation equation_;
  Cascade cascade_;
};

LowRank::LowRank(const SparseEquation& equation, Tolerances tolerances, double memory_limit)
    : equation_(equation),
      tolerances_(tolerances),
      memory_limit_(memory_limit),
      plant_(equation, memory_limit) {}

LowRank::~LowRank() = default;

void LowRank::reset() {
  is_warm_ = false;
  stats_ = {};
}

Outcome LowRank::solve() {
  const std::int64_t factorisations = plant_.factorisations();
  Status status = Status::no_convergence;
  if (std::exchange(is_warm_, false)) {
    plant_.update();
    project_from(0);
    status = solve_and_check();
    if (!Outcome{status}.has_result()) ++stats_.restarts;
  }
  if (!Outcome{status}.has_result()) {
    start();
    status = solve_and_check();
  }
  is_warm_ = Outcome{status}.has_result();
  if (is_warm_) unscaled_gain_ = gain_.array().colwise() * sizes().array();
  ++stats_.solves;
  stats_.factorisations += plant_.factorisations() - factorisations;
  stats_.inexact += status == Status::inexact ? 1 : 0;
  stats_.uncertified += status == Status::uncertified ? 1 : 0;
  return {status};
}

void LowRank::start() {
  ++stats_.cold_solves;
  plant_.start();
  count_ = compressed_count_ = 0;
  seed_ = 0;
  basis_.resize(sizes().size(), 0);
  poles_ = {Rightmost::Verdict::unknown, 0.0, basis_};
  projection_.reset();
  extend(plant_.outputs());
  enrich(plant_.outputs());
}

Status LowRank::solve_and_check() {
  for (int round = 0; round < kMaxChecks; ++round) {
    const Status status = converge();
    if (!Outcome{status}.has_result()) return status;
    double drift = kInfinity;
    if (poles_.verdict == Rightmost::Verdict::stable) {
      // The poles move about as much as the loop does.
      drift = plant_.travelled() - checked_at_ +
              frobenius(gain_ - checked_gain_) * frobenius(plant_.inputs()) +
              frobenius(checked_gain_) * frobenius(plant_.inputs() - checked_inputs_);
      if (drift < -0.5 * poles_.abscissa) return status;
    }
    poles_ = find_rightmost(plant_, gain_, Matrix(poles_.modes), 3.0 * drift);
    checked_at_ = plant_.travelled();
    checked_gain_ = gain_;
    checked_inputs_ = plant_.inputs();
    if (poles_.verdict == Rightmost::Verdict::stable) return status;
    // The cascade mirrors an unstable mode once it is in the basis.
    const bool is_new = poles_.abscissa > 0.0 && extend(poles_.modes);
    if (poles_.verdict == Rightmost::Verdict::unknown && (!is_new || round > 2)) {
      if (!is_new) return Status::uncertified;
      return Outcome{converge()}.has_result() ? Status::uncertified : Status::out_of_reach;
    }
    if (!is_new) break;
  }
  return Status::out_of_reach;
}

Status LowRank::converge() {
  double best = kInfinity;
  int failures = 0, idle = 0;
  Matrix directions;
  for (int round = 0; round < kMaxEnrichments && count_ <= kMaxColumns; ++round) {
    if (!solve_projected()) {
      // A projection may have a false mode that its inputs miss. More directions dispel that.
      directions = basis().rightCols(std::min<Index>(count_, 4));
      if (++failures > kMaxFailures || !enrich(directions)) return Status::out_of_reach;
      continue;
    }
    const double excess = judge(directions);
    if (excess <= 1.0) return Status::checked;
    idle = excess < 0.7 * best ? 0 : idle + 1;
    best = std::min(best, excess);
    if (idle == 0 && count_ > compressed_count_ + std::max<Index>(compressed_count_ / 2, 60))
      compress();
    if (idle < (excess < kSlack ? 2 : kMaxBarrenRounds) && enrich(directions)) continue;
    if (!solve_projected()) return Status::out_of_reach;
    if (excess < kSlack) return Status::checked;
    return excess * tolerances_.gain < 1e-3 ? Status::inexact : Status::no_low_rank;
  }
  return Status::no_low_rank;
}

bool LowRank::solve_projected() {
  const Matrix inputs = multiplied(Form::tn, basis(), plant_.inputs());
  y_.resize(count_, count_);
  if (count_ > 0) {
    if (!projection_) {
      const double tolerance = 0.01 * std::min(tolerances_.gain, tolerances_.residual);
      projection_ = std::make_unique<Projection>(multiplied(Form::tn, basis(), plant_.outputs()),
                                                 inputs.cols(), std::max(tolerance, 1e-13));
    }
    if (!projection_->solve(projected_, inputs, y_)) return false;
  }
  gain_ = multiplied(Form::nn, basis(), multiplied(Form::nn, y_, inputs));
  const double reach = frobenius(plant_.inputs());
  const double fastest = std::max(plant_.fastest_rate(), reach * frobenius(plant_.outputs()));
  return frobenius(gain_) * reach < kLargestGain * fastest;
}

/// The residual is rVᵀ + Vrᵀ, with r = (I − VVᵀ)TVY. It changes P by at most about (T − σ)⁻¹r, for
/// a σ near the slowest pole.
double LowRank::judge(Matrix& directions) {
  const double y_norm = frobenius(y_);
  if (y_norm == 0.0) return 0.0;
  const Index samples = plant_.outputs().cols() + kSpareSamples;
  const Vector sketch = generic_vector(count_ * samples, ++seed_);
  const Matrix mixed =
      std::sqrt(3.0 / static_cast<double>(samples)) *
      multiplied(Form::nn, y_, Eigen::Map<const Matrix>(sketch.data(), count_, samples));
  directions = multiplied(Form::nn, images_.leftCols(count_), mixed);
  directions -= multiplied(Form::nn, basis(), multiplied(Form::nn, projected_, mixed));

  const double weight = frobenius(multiplied(Form::tn, plant_.outputs(), plant_.outputs())) +
                        frobenius(multiplied(Form::tn, gain_, gain_));
  const double noise = 10.0 * kEpsilon * plant_.fastest_rate() * y_norm;
  const double residual = frobenius(directions) / (tolerances_.residual * weight + noise);
  plant_.cover(0.5 * weight / y_norm);
  double gain = y_norm;  // of the weakest input
  for (Index j = 0; j < gain_.cols(); ++j) {
    const double reach = frobenius(plant_.inputs().col(j));
    if (reach > 0.0) gain = std::min(gain, frobenius(gain_.col(j)) / reach);
  }
  gain = std::max(gain, kWeakGain * y_norm);
  const double error =
      frobenius(plant_.invert(plant_.level_of(std::abs(poles_.abscissa)), directions));
  return std::max(residual, error / (tolerances_.gain * gain));
}

/// Each shift acts on the result of the one before, as in a rational Krylov space.
bool LowRank::enrich(In directions) {
  ++stats_.iterations;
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

bool LowRank::extend(Matrix block) {
  const Index before = count_;
  count_ = extend_basis(basis_, count_, std::move(block));
  if (count_ > before) project_from(before);
  return count_ > before;
}

/// Brings TV and VᵀTV up to date, for the columns from `first` on.
void LowRank::project_from(Index first) {
  require_memory(32.0 * static_cast<double>(basis_.size()), memory_limit_,
                 "the basis of method 'low-rank'", "");
  if (first > 0 || projected_.rows() != count_) projection_.reset();
  const Index added = count_ - first;
  images_.conservativeResize(basis_.rows(), basis_.cols());
  images_.middleCols(first, added) = plant_.apply(basis().rightCols(added));
  projected_.conservativeResize(count_, count_);
  pulse();
  projected_.rightCols(added) = multiplied(Form::tn, basis(), images_.middleCols(first, added));
  projected_.bottomLeftCorner(added, first) =
      multiplied(Form::tn, images_.leftCols(first), basis().rightCols(added)).transpose();
}

/// A part of Y this small harms neither the gain nor the residual.
double LowRank::negligible() const {
  const double weight = frobenius(multiplied(Form::tn, plant_.outputs(), plant_.outputs()));
  const double allowed = std::min(1e-3 * tolerances_.gain * frobenius(y_),
                                  0.2 * tolerances_.residual * weight / plant_.fastest_rate());
  return std::max(allowed, kEpsilon * frobenius(y_));
}

/// Keeps the outputs and the range of Y.
void LowRank::compress() {
  Matrix kept(count_, 0);
  Index count = extend_basis(kept, 0, multiplied(Form::tn, basis(), plant_.outputs()));
  count = extend_basis(kept, count, find_root(y_, negligible()));
  const auto rotation = kept.leftCols(count);
  basis_.leftCols(count) = multiplied(Form::nn, basis(), rotation);
  images_.leftCols(count) = multiplied(Form::nn, images_.leftCols(count_), rotation);
  projected_ = multiplied(Form::tn, rotation, multiplied(Form::nn, projected_, rotation));
  count_ = compressed_count_ = count;
  projection_.reset();
}

Matrix LowRank::factor() const {
  Matrix z = multiplied(Form::nn, basis(), find_root(y_, negligible()));
  z.array().colwise() *= sizes().array();
  for (Index j = 0; j < z.cols(); ++j) equation_.mass.solve_transposed(z.col(j));
  return z;
}

}  // namespace sdrekit
