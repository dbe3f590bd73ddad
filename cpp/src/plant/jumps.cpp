#include "sdrekit/plant/jumps.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/graph/calculus.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// A jump is located to this fraction of the interval that holds it.
constexpr double kJumpWidth = 1e-13;
// The smallest jump that is looked for, over what a row lacks.
constexpr double kLeastJump = 1e-3;
// How far along the segment the normal is measured: √ε, between round-off and curvature.
constexpr double kClearance = 1.5e-8;
// The steps across the segment grow from that distance over 16¹⁴, which covers any units.
constexpr double kStrideRatio = 16.0;
constexpr int kStrides = 14;
// A bisection takes about 45 values.
constexpr int kValuesAlong = 400, kValuesAcross = 200;
// For each state, on one segment. A vertical tangent looks like a jump to search after search.
constexpr Index kValuesInAll = 10'000;

}  // namespace

Jumps::Jumps(FunctionPtr drift, Index variables, const Expression* graph)
    : drift_(std::move(drift)) {
  const Index rows = drift_->rows(), n = variables;
  if (graph != nullptr) tape_ = std::make_unique<Tape>(*jumps_of(*graph, n), 1);
  for (Line* line : {&along_, &across_}) {
    for (Vector* vector : {&line->start, &line->direction}) vector->setZero(n);
    for (Vector* vector : {&line->slope, &line->least_jump}) vector->setZero(rows);
  }
  for (Vector* vector : {&point_, &far_corner_}) vector->resize(n);
  for (Vector* vector : {&earlier_, &later_, &middle_, &jump_}) vector->resize(rows);
  shares_.resize(rows, n);
  ends_.resize(3 * n + 2);
  ends_[3 * n + 1] = kRoundOffOfSwitch;
}

void Jumps::start_segment() { evaluations_left_ = kValuesInAll * (point_.size() + 2); }

void Jumps::add_from_graph(const Point& segment, const Piece& piece, Out mean) {
  if (tape_->outputs().empty()) return;
  const Index n = point_.size();
  place_on_segment(segment, piece.high, ends_.head(n));
  place_on_segment(segment, piece.low, ends_.segment(n, n));
  ends_.segment(2 * n, n) = segment.x;
  ends_[3 * n] = piece.high - piece.low;
  const Conditions& conditions = segment.conditions;
  tape_->set_conditions(conditions.time, conditions.parameters, conditions.held_input);
  tape_->run(ends_, shares_);
  if (all_finite(shares_)) mean += shares_;
}

bool Jumps::search(const Point& segment, const Piece& piece, VectorIn miss, VectorIn terms,
                   Out mean) {
  conditions_ = segment.conditions;
  place_on_segment(segment, 0.0, along_.start);
  along_.direction = segment.x;
  product(Form::nn, mean, segment.x, along_.slope, 1.0 / (piece.high - piece.low));
  // Two jumps may cancel in a row, which then lacks nothing.
  jump_ = (miss.array() != 0.0).select(miss.cwiseAbs(), terms);
  along_.least_jump = (jump_.array() > 0.0).select(kLeastJump * jump_, kInfinity);
  along_.evaluations_left = kValuesAlong;
  across_.least_jump = along_.least_jump;
  bool is_in_single_states = true;
  double low = piece.low, high = piece.high;
  while (find_next(along_, low, high, kJumpWidth)) {
    is_in_single_states &= add_located(segment, {low, high, nullptr}, mean);
    low = std::exchange(high, piece.high);
  }
  return is_in_single_states || along_.evaluations_left > 0;
}

bool Jumps::evaluate(Line& line, double t, VectorOut value) {
  if (line.evaluations_left <= 0) return false;
  --line.evaluations_left;
  --evaluations_left_;
  point_ = t * line.direction;
  point_ += line.start;
  if (try_probe(Probe::far, [&] { drift_->evaluate({point_, conditions_}, value); })) return true;
  line.evaluations_left = 0;
  return false;
}

/// Narrows [low, high] to the first jump in it, with f at its ends in `earlier_` and `later_`.
bool Jumps::find_next(Line& line, double& low, double& high, double width) {
  const auto rises = [&line](const Vector& from, const Vector& to, double length) {
    return ((to - from - length * line.slope).array().abs() > line.least_jump.array()).any();
  };
  const double end = high;
  if (!evaluate(line, low, earlier_)) return false;
  while (evaluate(line, high = end, later_) && rises(earlier_, later_, high - low)) {
    while (rises(earlier_, later_, high - low)) {
      if (high - low <= width) return true;
      const double cut = 0.5 * (low + high);
      if (!evaluate(line, cut, middle_)) return false;
      const bool is_in_first_half = rises(earlier_, middle_, cut - low);
      (is_in_first_half ? high : low) = cut;
      (is_in_first_half ? later_ : earlier_).swap(middle_);
    }
    low = high;  // f was merely steep there
    earlier_.swap(later_);
  }
  return false;
}

/// Returns whether each row's jump has gone to one state.
bool Jumps::add_located(const Point& segment, const Piece& piece, Out mean) {
  jump_ = later_ - earlier_;
  const auto explains_jump = [&] {
    product(Form::nn, shares_, segment.x, middle_ = jump_, -1.0, 1.0);
    return (middle_.array().abs() <= along_.least_jump.array()).all();
  };
  if (tape_) {
    shares_.setZero();
    add_from_graph(segment, piece, mean);
    if (explains_jump()) return (shares_.array() != 0.0).rowwise().count().maxCoeff() <= 1;
    if (all_finite(shares_)) mean -= shares_;
  }
  if (find_normals(segment, piece)) {
    add_by_state(segment, piece, mean);
    return true;
  }
  // A segment that starts on the surface takes only a part of the jump: half, for that of a sign.
  for (Index i = 0; i < jump_.size(); ++i) {
    const double whole = shares_.row(i).dot(segment.x);
    const double terms = shares_.row(i).cwiseAbs().dot(segment.x.cwiseAbs());
    const double usual = piece.low == 0.0 ? 0.5 : 1.0;
    mean.row(i) += (std::abs(whole) > 1e-6 * terms ? jump_[i] / whole : usual) * shares_.row(i);
  }
  return false;
}

/// Crosses the piece one state at a time.
void Jumps::add_by_state(const Point& segment, const Piece& piece, Out mean) {
  place_on_segment(segment, piece.low, point_);
  place_on_segment(segment, piece.high, far_corner_);
  drift_->evaluate({point_, conditions_}, earlier_);
  for (Index j = 0; j < point_.size(); ++j) {
    if (point_[j] == far_corner_[j]) continue;
    point_[j] = far_corner_[j];
    drift_->evaluate({point_, conditions_}, later_);
    // Any other column would get the round-off of f, over an xⱼ that may be tiny.
    if (!shares_.col(j).isZero(0.0) || shares_.isZero(0.0)) {
      const auto rise = (later_ - earlier_).array();
      mean.col(j).array() +=
          (rise.abs() > 1e-3 * along_.least_jump.array()).select(rise / segment.x[j], 0.0);
    }
    earlier_.swap(later_);
  }
}

/// From the fraction c of the segment beyond the jump, a move of t in xⱼ alone meets the surface
/// again, so ∂g/∂xⱼ over ∇g·x is −c/t. Returns whether each surface is that of one state.
bool Jumps::find_normals(const Point& segment, const Piece& piece) {
  place_on_segment(segment, piece.low + kClearance, across_.start);
  shares_.setZero();
  bool is_aligned = true;
  for (Index j = 0; j < point_.size(); ++j) {
    const double own = kClearance * segment.x[j];
    const double step = drift_->differences(segment).step(j);
    for (const double side : {-1.0, 1.0}) {
      across_.direction.setZero()[j] = side;
      across_.evaluations_left = kValuesAcross;
      double low = 0.0, end = 1.5 * std::max(std::abs(own), kClearance * step);
      for (int stride = 0; stride < kStrides; ++stride) {
        double high = end;
        while (find_next(across_, low, high, kJumpWidth * end)) {
          middle_ = later_ - earlier_;
          const double t = 0.5 * (low + high);
          if (low <= 4.0 * kEpsilon * std::abs(across_.start[j])) {
            is_aligned &= own == 0.0;  // the segment lies within this surface, and never crosses it
          } else if (moves_with_segment(segment, t)) {
            shares_.col(j) += side * kClearance / t * middle_;
            is_aligned &= std::abs(side * t + own) < 1e-2 * t;
          }
          low = std::exchange(high, end);
        }
        low = std::exchange(end, kStrideRatio * end);
      }
    }
  }
  return is_aligned;
}

/// Whether a jump at the distance t is that on the segment: from half as far beyond, it is half as
/// far away.
bool Jumps::moves_with_segment(const Point& segment, double t) {
  across_.start -= 0.5 * kClearance * segment.x;
  const bool has_values =
      evaluate(across_, 0.49 * t, earlier_) && evaluate(across_, 0.51 * t, later_);
  across_.start += 0.5 * kClearance * segment.x;
  return has_values && ((later_ - earlier_).array().abs() > across_.least_jump.array()).any();
}

}  // namespace sdrekit
