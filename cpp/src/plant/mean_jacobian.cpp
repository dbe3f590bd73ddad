#include "sdrekit/plant/mean_jacobian.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/numerical_jacobian.hpp"

namespace sdrekit {
namespace {

// A rule of order N is exact to degree 2N − 1, so its error is about the square of this tail.
constexpr double kResolvedTail = 3e-6;
// An integral must give the rise of f to this fraction of its terms.
constexpr double kMatchedRise = 1e-8;
// Round-off in f stays below this fraction of its variation within a difference step.
constexpr double kDriftNoise = 1e-9;
constexpr std::size_t kMaxPieces = 160, kPiecesForIdleStates = 16;
constexpr double kShortestPiece = 1e-12;
// On a piece this short, a miss can be traced to its states.
constexpr double kPieceForSharing = 1e-3;

std::string compare_jacobian(MatrixFunction& drift, MatrixFunction& jacobian, const Point& at) {
  Matrix given(at.x.size(), at.x.size());
  try {
    const ProbeScope scope(Probe::far);
    jacobian.evaluate(at, given);
  } catch (const NonFiniteError&) {
    return {};
  }
  const std::string fault = find_wrong_slope(drift, at, given);
  return fault.empty()
             ? fault
             : "jacobian does not match f: " + fault + ". Correct it, or leave jacobian out";
}

}  // namespace

std::string check_jacobian(MatrixFunction& drift, MatrixFunction& jacobian) {
  Vector x = Vector::Zero(drift.rows());
  std::string fault = compare_jacobian(drift, jacobian, x);
  if (!fault.empty()) return fault;
  // A tenth of each state's scale or so, where the entries that vanish at the origin show.
  for (Index i = 0; i < x.size(); ++i) {
    x[i] = drift.differences(x).step(i) * (100.0 + 50.0 * std::cos(static_cast<double>(i * i)));
  }
  return compare_jacobian(drift, jacobian, x);
}

MeanJacobian::MeanJacobian(FunctionPtr drift, FunctionPtr jacobian, bool known_wrong)
    : MatrixFunction("A(x)", drift->rows(), drift->rows(), drift->dependence()),
      drift_(std::move(drift)),
      jacobian_(std::move(jacobian)),
      is_given_(jacobian_ != nullptr),
      is_wrong_(known_wrong) {
  if (!is_given_) jacobian_ = std::make_shared<NumericalJacobian>(drift_);
  for (Matrix* matrix : {&sample_, &sample_noise_, &weighted_, &part_, &magnitude_, &noise_,
                         &even_tail_, &odd_tail_, &sizes_, &unused_mean_}) {
    matrix->resize(rows(), rows());
  }
  for (Vector* vector : {&point_, &rise_, &miss_, &row_terms_, &earlier_, &later_}) {
    vector->resize(rows());
  }
  pieces_.reserve(kMaxPieces + 1);
  pending_.reserve(kMaxPieces + 1);
}

void MeanJacobian::fill(const Point& at, Out value) {
  VectorIn x = at.x;
  conditions_ = at.conditions;
  if (x.isZero(0.0)) {
    jacobian_->evaluate(at, value);
    return;
  }
  integrate(x, value);
  // What is left is shared by size, unless it is the round-off of f near the origin.
  for (Index i = 0; i < rows(); ++i) {
    const double miss = rise_[i] - value.row(i).dot(x);
    const double terms = value.row(i).cwiseAbs().dot(x.cwiseAbs());
    if (terms == 0.0 || (std::abs(miss) > 1e-9 * terms && is_round_off(i, miss))) continue;
    for (Index j = 0; j < rows(); ++j) {
      if (x[j] != 0.0) value(i, j) += miss / terms * std::copysign(value(i, j), x[j]);
    }
  }
}

void MeanJacobian::integrate(VectorIn x, Out mean) {
  pieces_.assign(1, {0.0, 1.0, nullptr});
  Piece& whole = pieces_[0];
  find_rise(x, whole);
  for (const QuadratureRule& rule : quadrature_rules()) {
    whole.rule = &rule;
    apply_rule(x, whole);
    mean = part_;
    sizes_ = magnitude_;
    product(Form::nn, sizes_, point_ = x.cwiseAbs(), row_terms_);
    if (!tails_are_small(x, true)) continue;
    if (!misses_rise(x, mean)) return;
    doubt_jacobian(x);
    if (!is_wrong_) break;
    share_miss(x, whole, mean);
    return;
  }
  row_terms_ += rise_.cwiseAbs();
  subdivide(x, mean);
  find_rise(x, {0.0, 1.0, nullptr});
}

/// A feature between the nodes leaves no tail, but shows in the rise of f over its piece.
void MeanJacobian::subdivide(VectorIn x, Out mean) {
  mean.setZero();
  pieces_.clear();
  pending_.clear();
  const auto split = [this](double low, double high) {
    // Sharp features tend to lie at the origin.
    const double cut = low == 0.0 ? 0.25 * high : 0.5 * (low + high);
    pending_.push_back({cut, high, &quadrature_rules()[1]});
    pending_.push_back({low, cut, &quadrature_rules()[1]});
  };
  split(0.0, 1.0);
  while (!pending_.empty()) {
    const Piece piece = pending_.back();
    pending_.pop_back();
    {
      // The pieces close in on a kink, so their nodes may hit one, with next to no weight.
      const ProbeScope scope(is_given_ ? Probe::none : Probe::near);
      apply_rule(x, piece);
    }
    sizes_ = sizes_.cwiseMax(magnitude_);
    find_rise(x, piece);
    const std::size_t count = pieces_.size() + pending_.size() + 2;
    const bool misses = misses_rise(x, part_);
    const bool can_share = !misses || is_wrong_ || piece.high - piece.low < kPieceForSharing;
    const bool resolved = can_share && tails_are_small(x, count < kPiecesForIdleStates);
    if (!resolved && count <= kMaxPieces && piece.high - piece.low > kShortestPiece) {
      split(piece.low, piece.high);
      continue;
    }
    if (misses) share_miss(x, piece, part_);
    mean += part_;
    pieces_.push_back(piece);
  }
  if (pieces_.size() >= kMaxPieces) doubt_jacobian(x);
}

void MeanJacobian::apply_rule(VectorIn x, const Piece& piece) {
  for (Matrix* sum : {&part_, &magnitude_, &noise_, &even_tail_, &odd_tail_}) sum->setZero();
  const double width = piece.high - piece.low;
  for (const QuadratureNode& node : *piece.rule) {
    point_ = (piece.low + width * node.position) * x;
    jacobian_->sample(here(), sample_, sample_noise_);
    if (!all_finite(sample_)) jacobian_->report_non_finite(point_);
    part_ += (width * node.weight) * sample_;
    magnitude_ += (width * node.weight) * sample_.cwiseAbs();
    noise_ += (width * node.weight) * sample_noise_;
    even_tail_ += (width * node.even_weight) * sample_;
    odd_tail_ += (width * node.odd_weight) * sample_;
  }
}

/// An entry may be round-off beside its row's terms. For a state at zero there is no telling.
bool MeanJacobian::tails_are_small(VectorIn x, bool of_idle_states) const {
  for (Index j = 0; j < rows(); ++j) {
    if (x[j] == 0.0 && !of_idle_states) continue;
    for (Index i = 0; i < rows(); ++i) {
      const double excess = std::abs(even_tail_(i, j)) + std::abs(odd_tail_(i, j)) -
                            kResolvedTail * sizes_(i, j) - 20.0 * noise_(i, j);
      if (excess <= 0.0) continue;
      if (x[j] == 0.0 || excess * std::abs(x[j]) > 1e-12 * row_terms_[i]) return false;
    }
  }
  return true;
}

void MeanJacobian::find_rise(VectorIn x, const Piece& piece) {
  point_ = piece.high * x;
  drift_->evaluate(here(), rise_);
  if (piece.low == 0.0) return;
  point_ = piece.low * x;
  drift_->evaluate(here(), earlier_);
  rise_ -= earlier_;
}

bool MeanJacobian::is_round_off(Index row, double miss) {
  return std::abs(miss) <= kDriftNoise * drift_->differences(here()).variation()(row, 0);
}

/// Leaves in `miss_` what the integral lacks of the rise, with zeros where that is mere noise.
bool MeanJacobian::misses_rise(VectorIn x, In mean) {
  for (Index i = 0; i < rows(); ++i) {
    const double miss = rise_[i] - mean.row(i).dot(x), size = std::abs(miss);
    const bool matters =
        size > kMatchedRise * row_terms_[i] + 4.0 * noise_.row(i).dot(x.cwiseAbs()) &&
        !is_round_off(i, miss);
    miss_[i] = matters ? miss : 0.0;
  }
  return !miss_.isZero(0.0);
}

/// Crosses the piece one state at a time, and gives each row's miss to the states whose own rise
/// the integral lacks. A jump in f thus goes to the state that it is a jump in.
void MeanJacobian::share_miss(VectorIn x, const Piece& piece, Out mean) {
  Matrix& lack = weighted_;
  point_ = piece.low * x;
  drift_->evaluate(here(), earlier_);
  for (Index j = 0; j < rows(); ++j) {
    point_[j] = piece.high * x[j];
    drift_->evaluate(here(), later_);
    lack.col(j) = (later_ - earlier_ - x[j] * mean.col(j)).cwiseAbs();
    earlier_ = later_;
  }
  for (Index i = 0; i < rows(); ++i) {
    const double least = 1e-6 * std::abs(miss_[i]);
    lack.row(i) = (lack.row(i).array() > least).select(lack.row(i), 0.0);
    const double total = lack.row(i).sum();
    for (Index j = 0; j < rows() && miss_[i] != 0.0; ++j) {
      if (lack(i, j) > 0.0 && x[j] != 0.0) mean(i, j) += miss_[i] * lack(i, j) / total / x[j];
    }
  }
}

void MeanJacobian::doubt_jacobian(VectorIn x) {
  if (!is_given_ || is_wrong_) return;
  const std::string fault = compare_jacobian(*drift_, *jacobian_, {x, conditions_});
  is_wrong_ = !fault.empty();
  if (is_wrong_) report_doubt(fault);
}

/// Calls `visit(weight)` with each node in `point_`. ∂A/∂xᵢ = ∫₀¹ s·(∂Df/∂xᵢ)(s·x) ds.
template <class Visitor>
void MeanJacobian::for_each_node(const Point& at, Visitor visit) {
  VectorIn x = at.x;
  conditions_ = at.conditions;
  integrate(x, unused_mean_);
  for (const Piece& piece : pieces_) {
    for (const QuadratureNode& node : *piece.rule) {
      const double width = piece.high - piece.low, s = piece.low + width * node.position;
      point_ = s * x;
      visit(width * node.weight * s);
    }
  }
}

void MeanJacobian::derivative(const Point& at, Index i, Out slope) {
  slope.setZero();
  for_each_node(at, [&](double weight) {
    jacobian_->derivative(here(), i, sample_);
    slope += weight * sample_;
  });
}

void MeanJacobian::add_gradient(const Point& at, In w, VectorOut gradient) {
  for_each_node(at, [&](double weight) {
    jacobian_->add_gradient(here(), weighted_ = weight * w, gradient);
  });
}

}  // namespace sdrekit
