#include "sdrekit/plant/mean_jacobian.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/jumps.hpp"
#include "sdrekit/result.hpp"

namespace sdrekit {
namespace {

// A rule of order N is exact to degree 2N − 1, so its error is about the square of this tail.
// The rules of a graph have more nodes, and its values no error of their own.
constexpr double kResolvedTail = 3e-6, kResolvedTailOfGraph = 5e-5;
// An integral must give the rise of f to this fraction of its terms.
constexpr double kMatchedRise = 1e-8;
// An entry whose tail is this much of it may be mere round-off.
constexpr double kErraticTail = 0.02;
constexpr std::size_t kMaxPieces = 160, kPiecesForIdleStates = 16;
constexpr double kShortestPiece = 1e-12;
// On a piece this short that is otherwise resolved, a miss is likely to be a jump.
constexpr double kPieceForJumps = 1e-3;
// A simple pole is so many times as high beside a sharp piece as beside a long one.
constexpr double kLongPiece = 1e-4, kSharpPiece = 1e-7, kHeightOfPole = 1e3;
// The tails overstate an error, so less than this of a row's terms is within the gain's tolerance.
constexpr double kHarmlessTail = 1e-4;
// An entry this far above its estimated rounding error is no noise.
constexpr double kClearOfNoise = 1e6;
// A smooth function takes some tens of values for each state. A kink takes thousands.
constexpr Index kManyValues = 10'000, kManyPerState = 300;

/// The Gauss–Legendre rule on [0, 1] of an even order, by Newton's method on the recurrence.
QuadratureRule gauss_legendre(int order) {
  QuadratureRule rule;
  for (int k = 0; k < order; ++k) {
    double root = std::cos(kPi * (k + 0.75) / (order + 0.5));
    double top = 0.0, odd = 0.0, even = 0.0, slope = 0.0;  // P_N, P_N−1, P_N−2 and P_N′
    for (int iteration = 0; iteration < 6; ++iteration) {
      top = root;
      odd = 1.0;
      for (int degree = 2; degree <= order; ++degree) {
        even = std::exchange(odd, top);
        top = ((2 * degree - 1) * root * odd - (degree - 1) * even) / degree;
      }
      slope = order * (root * top - odd) / (root * root - 1.0);
      root -= top / slope;
    }
    const double weight = 1.0 / ((1.0 - root * root) * slope * slope);
    rule.push_back({0.5 * (1.0 - root), weight, (2 * order - 1) * weight * odd,
                    (2 * order - 3) * weight * even});
  }
  return rule;
}

const std::array<QuadratureRule, 3>& quadrature_rules(bool is_graph) {
  using Rules = std::array<QuadratureRule, 3>;
  static const Rules narrow{gauss_legendre(6), gauss_legendre(10), gauss_legendre(18)};
  // These fill the lanes of a tape.
  static const Rules wide{gauss_legendre(8), gauss_legendre(16), gauss_legendre(24)};
  return is_graph ? wide : narrow;
}

std::string compare_jacobian(MatrixFunction& drift, MatrixFunction& jacobian, const Point& at) {
  Matrix given(at.x.size(), at.x.size());
  if (!try_probe(Probe::far, [&] { jacobian.evaluate(at, given); })) return {};
  const std::string fault = find_wrong_slope(drift, at, given);
  return fault.empty()
             ? fault
             : "jacobian does not match f: " + fault + ". Correct it, or leave jacobian out";
}

class MeanJacobian final : public MatrixFunction {
 public:
  MeanJacobian(FunctionPtr drift, FunctionPtr jacobian, bool known_wrong, Index variables,
               std::string cost_warning)
      : MatrixFunction("A(x)", drift->rows(), variables > 0 ? variables : drift->rows(),
                       drift->dependence()),
        drift_(std::move(drift)),
        jacobian_(std::move(jacobian)),
        graph_(dynamic_cast<GraphJacobian*>(jacobian_.get())),
        jumps_(drift_, cols(), graph_ != nullptr ? &graph_->drift().expression() : nullptr),
        cost_warning_(std::move(cost_warning)),
        is_given_(jacobian_ != nullptr && graph_ == nullptr),
        is_wrong_(known_wrong) {
    if (!jacobian_) jacobian_ = numerical_jacobian(drift_, cols());
    for (Matrix* matrix : moments_.all()) matrix->resize(rows(), cols());
    for (Matrix* matrix : {&sample_, &sample_noise_, &weighted_, &magnitudes_, &unused_mean_}) {
      matrix->resize(rows(), cols());
    }
    for (Vector* vector :
         {&rise_, &rise_noise_, &miss_, &row_terms_, &earlier_, &later_, &uncertainty_, &calm_}) {
      vector->resize(rows());
    }
    for (Vector* vector : {&point_, &far_corner_}) vector->resize(cols());
    pieces_.reserve(kMaxPieces + 1);
    pending_.reserve(kMaxPieces + 1);
    if (graph_ != nullptr) rounding_.resize(rows(), cols());
    flips_.reserve(kMaxFlips);
  }

  void reserve(const Point& at) override {
    drift_->reserve(at);
    jacobian_->reserve(at);
  }

  void derivative(const Point& at, Index i, Out slope) override {
    slope.setZero();
    const bool is_smooth = for_each_node(at, [&](const Point& node, double weight) {
      jacobian_->derivative(node, i, sample_);
      slope += weight * sample_;
    });
    if (!is_smooth) MatrixFunction::derivative(at, i, slope);
  }

  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    const bool is_smooth = for_each_node(at, [&](const Point& node, double weight) {
      jacobian_->add_gradient(node, weighted_ = weight * w, gradient);
    });
    if (!is_smooth) MatrixFunction::add_gradient(at, w, gradient);
  }

 private:
  /// `erratic` if each tail that is too large may be mere round-off.
  enum class Tails : std::uint8_t { small, erratic, large };

  void fill(const Point& at, Out value) override {
    VectorIn x = at.x;
    conditions_ = at.conditions;
    if (x.isZero(0.0)) {
      jacobian_->evaluate(at_fraction(x, 0.0), value);
      return;
    }
    integrate(x, value);
    if (grazes()) return;
    // What is left is shared by size, unless it is the round-off of f near the base.
    miss_ = rise_;
    row_terms_.setZero();
    for (Index j = 0; j < cols(); ++j) {
      miss_ -= x[j] * value.col(j);
      row_terms_ += std::abs(x[j]) * value.col(j).cwiseAbs();
    }
    for (Index i = 0; i < rows(); ++i) {
      const double miss = miss_[i], terms = row_terms_[i];
      const bool is_noise = std::abs(miss) > 1e-9 * terms && is_round_off(x, i, miss);
      miss_[i] = terms == 0.0 || is_noise ? 0.0 : miss / terms;
    }
    for (Index j = 0; j < cols(); ++j) {
      if (x[j] == 0.0) continue;
      value.col(j) += std::copysign(1.0, x[j]) * miss_.cwiseProduct(value.col(j).cwiseAbs());
    }
  }

  /// Leaves the pieces that resolve the integrand in `pieces_`.
  void integrate(VectorIn x, Out mean) {
    has_rounding_ = has_rise_noise_ = has_shared_miss_ = false;
    if (graph_ != nullptr) graph_->survey({x, conditions_}, flips_);
    pieces_.assign(1, {0.0, 1.0, nullptr});
    Piece& whole = pieces_[0];
    find_rise(x, whole);
    for (const QuadratureRule& rule : rules_) {
      if (conditions_.is_thorough && &rule != &rules_.back()) continue;
      whole.rule = &rule;
      apply_rule(x, whole);
      mean = moments_.integral;
      magnitudes_ = moments_.magnitude;
      product(Form::nn, magnitudes_, point_ = x.cwiseAbs(), row_terms_);
      if (flips_.size() > 1 || (flips_.size() == 1 && flips_[0].low > 0.0)) break;
      if (!flips_.empty()) {  // jumps at the base may cancel in the rise
        jumps_.add_from_graph({x, conditions_}, flips_[0], sample_.setZero());
        if (has_jump(x, sample_)) break;
      }
      if (!is_resolved(x, true)) continue;
      if (!misses_rise(x, mean)) return;
      distrust_jacobian(x);
      if (!is_wrong_) break;
      share_miss(x, whole, mean);
      return;
    }
    row_terms_ += rise_.cwiseAbs();
    calm_ = row_terms_ + earlier_.cwiseAbs();
    const auto count_values = [&] {
      return cost_warning_.empty() ? 0 : drift_->differences(at_fraction(x, 1.0)).values_taken();
    };
    const Index before = count_values();
    subdivide(x, mean);
    const bool is_costly = count_values() - before > std::max(kManyValues, kManyPerState * cols());
    if (is_costly && current_probe() != Probe::far) warn(std::exchange(cost_warning_, {}));
    find_rise(x, {0.0, 1.0, nullptr});
    report_unresolved(x, mean);
  }

  /// A feature between the nodes leaves no tail, but shows in the rise of f over its piece.
  void subdivide(VectorIn x, Out mean) {
    mean.setZero();
    uncertainty_.setZero();
    jumps_.start_segment();
    pieces_.clear();
    pending_.clear();
    double low = 0.0;
    for (const Piece& flip : flips_) {
      if (low < flip.low) pending_.push_back({low, flip.low, rules_.data()});
      pending_.push_back(flip);
      low = flip.high;
    }
    if (flips_.empty()) {
      split(0.0, 1.0);
    } else if (low < 1.0) {
      pending_.push_back({low, 1.0, rules_.data()});
    }
    while (!pending_.empty()) {
      const Piece piece = pending_.back();
      pending_.pop_back();
      if (!settle(x, piece)) {
        split(piece.low, piece.high);
        continue;
      }
      mean += moments_.integral;
      pieces_.push_back(piece);
    }
    if (pieces_.size() >= kMaxPieces) distrust_jacobian(x);
  }

  [[nodiscard]] bool grazes() const { return graph_ != nullptr && graph_->grazes(); }

  void split(double low, double high) {
    // Sharp features tend to lie at the base.
    const double cut = low == 0.0 ? 0.25 * high : 0.5 * (low + high);
    pending_.push_back({cut, high, &rules_[1]});
    pending_.push_back({low, cut, &rules_[1]});
  }

  /// Leaves the piece's integral in `moments_`. False if it is to be split instead.
  bool settle(VectorIn x, const Piece& piece) {
    const Point segment(x, conditions_);
    {
      // The pieces close in on a kink, so their nodes may hit one, with next to no weight.
      const ProbeScope scope(is_given_ ? Probe::none : Probe::near);
      apply_rule(x, piece);
    }
    magnitudes_ = magnitudes_.cwiseMax(moments_.magnitude);
    if (piece.rule == nullptr) {
      jumps_.add_from_graph(segment, piece, moments_.integral);
      has_shared_miss_ |= has_jump(x, moments_.integral);
    }
    find_rise(x, piece);
    const std::size_t count = pieces_.size() + pending_.size() + 2;
    const double width = piece.high - piece.low;
    const bool is_last = count > kMaxPieces || width <= kShortestPiece;
    const bool resolved = is_resolved(x, count < kPiecesForIdleStates);
    if (width < kSharpPiece) refuse_pole(x);
    if (!resolved && !is_last) {
      if (width < kPieceForJumps) hunt_pole(x, piece);
      return false;
    }

    bool misses = misses_rise(x, moments_.integral);
    if (misses && !is_wrong_ && !jumps_.is_spent() && (is_last || width < kPieceForJumps)) {
      has_shared_miss_ = true;
      const bool has_all = jumps_.search(segment, piece, miss_, row_terms_, moments_.integral);
      misses = misses_rise(x, moments_.integral);
      if (is_last && !has_all) uncertainty_ += miss_.cwiseAbs();
    }
    if (misses && !is_wrong_ && !is_last) return false;
    if (resolved && !misses && width > kLongPiece) {
      calm_ = calm_.cwiseMax(earlier_.cwiseAbs()).cwiseMax((earlier_ + rise_).cwiseAbs());
    }
    if (!resolved || width <= kShortestPiece) note_tails(x, width <= kShortestPiece);
    if (misses) share_miss(x, piece, moments_.integral);
    return true;
  }

  bool has_jump(VectorIn x, In shares) const {
    for (Index j = 0; j < cols(); ++j) {
      if (((x[j] * shares.col(j)).array().abs() > kMatchedRise * row_terms_.array()).any())
        return true;
    }
    return false;
  }

  /// Beside a pole the slopes are noisy, and the pieces would be slow to reach it. Of two ends, the
  /// one at which f is higher is the nearer.
  void hunt_pole(VectorIn x, Piece piece) {
    product(Form::nn, moments_.magnitude, point_ = x.cwiseAbs(), miss_);
    Index row = 0;
    (calm_.array() > 0.0).select(miss_.array() / calm_.array(), 0.0).maxCoeff(&row);
    while (piece.high - piece.low > kShortestPiece) {
      const bool is_low_nearer = std::abs(earlier_[row]) > std::abs(earlier_[row] + rise_[row]);
      (is_low_nearer ? piece.high : piece.low) = 0.5 * (piece.low + piece.high);
      find_rise(x, piece);
      if (piece.high - piece.low >= kSharpPiece) continue;
      refuse_pole(x);
      if (!(std::abs(earlier_[row]) > calm_[row])) return;
    }
  }

  /// After `find_rise` for a sharp piece. Beside a pole, f is high at both ends and still changing.
  void refuse_pole(VectorIn x) {
    for (Index i = 0; i < rows(); ++i) {
      const double height = std::min(std::abs(earlier_[i]), std::abs(earlier_[i] + rise_[i]));
      if (height > kHeightOfPole * calm_[i] && std::abs(rise_[i]) > 0.1 * height &&
          !is_round_off(x, i, height)) {
        throw PoleError("there is no A(x) at " + format_state(at_fraction(x, 1.0)) + ": " +
                        describe(Failure::pole));
      }
    }
  }

  /// The rise of f puts one entry of each row right, unless its state is at zero. Beside a slope
  /// that has no integral, even the shortest piece adds much, so all of that is uncertain.
  void note_tails(VectorIn x, bool is_shortest) {
    for (Index i = 0; i < rows(); ++i) {
      double sum = 0.0, largest = 0.0;
      for (Index j = 0; j < cols(); ++j) {
        const double tail =
            is_shortest ? moments_.magnitude(i, j)
                        : std::abs(moments_.even_tail(i, j)) + std::abs(moments_.odd_tail(i, j));
        sum += tail * std::abs(x[j]);
        largest = std::max(largest, tail * std::abs(x[j]));
        if (x[j] == 0.0 && tail > kHarmlessTail * magnitudes_(i, j) && !is_noise(i, j))
          sum = kInfinity;
      }
      uncertainty_[i] += sum - largest;
    }
  }

  void report_unresolved(VectorIn x, In mean) {
    for (Index i = 0; i < rows() && !is_wrong_; ++i) {
      if (!(uncertainty_[i] > kHarmlessTail * mean.row(i).cwiseAbs().dot(x.cwiseAbs()))) continue;
      if (conditions_.report != nullptr) conditions_.report->is_unresolved = true;
      if (current_probe() != Probe::none || std::exchange(has_reported_, true)) return;
      warn("A(x) is not resolved at " + format_state(at_fraction(x, 1.0)) + ": on the way there, " +
           "the rate of " + name_state(conditions_, i) +
           " is too noisy, changes too often or has no finite slope. A(x)x is right, but not "
           "each entry. Smooth it, or use form='secant'");
      return;
    }
  }

  void apply_rule(VectorIn x, const Piece& piece) {
    const bool is_wide = graph_ != nullptr && piece.rule != nullptr;
    if (is_wide && graph_->integrate({x, conditions_}, piece, moments_)) return;
    for (Matrix* sum : moments_.all()) sum->setZero();
    if (piece.rule == nullptr) return;
    const double width = piece.high - piece.low;
    for (const QuadratureNode& node : *piece.rule) {
      const Point here = at_fraction(x, piece.low + width * node.position);
      jacobian_->sample(here, sample_, sample_noise_);
      if (!all_finite(sample_)) jacobian_->report_non_finite(here);
      moments_.integral += (width * node.weight) * sample_;
      moments_.magnitude += (width * node.weight) * sample_.cwiseAbs();
      moments_.noise += (width * node.weight) * sample_noise_;
      moments_.even_tail += (width * node.even_weight) * sample_;
      moments_.odd_tail += (width * node.odd_weight) * sample_;
    }
  }

  /// An entry of a graph that is zero on paper is round-off, which no rule resolves.
  bool is_resolved(VectorIn x, bool is_strict) {
    const Tails tails = judge_tails(x, is_strict);
    if (tails != Tails::erratic || graph_ == nullptr || has_rounding_) return tails == Tails::small;
    graph_->bound_rounding(at_fraction(x, 0.9), rounding_);
    has_rounding_ = true;
    return judge_tails(x, is_strict) == Tails::small;
  }

  /// An entry may be round-off beside its row's terms. For a state at zero there is no such
  /// measure, so unless `is_strict`, an entry that could be noise passes.
  [[nodiscard]] Tails judge_tails(VectorIn x, bool is_strict) const {
    const double resolved = graph_ != nullptr ? kResolvedTailOfGraph : kResolvedTail;
    Tails verdict = Tails::small;
    for (Index j = 0; j < cols(); ++j) {
      for (Index i = 0; i < rows(); ++i) {
        const double tail = std::abs(moments_.even_tail(i, j)) + std::abs(moments_.odd_tail(i, j));
        const double excess = tail - resolved * magnitudes_(i, j) - 20.0 * moments_.noise(i, j);
        if (excess <= 0.0 || (has_rounding_ && excess <= rounding_(i, j))) continue;
        if (x[j] == 0.0 && !is_strict && is_noise(i, j)) continue;
        if (x[j] != 0.0 && excess * std::abs(x[j]) <= 1e-12 * row_terms_[i]) continue;
        if (!(tail > kErraticTail * moments_.magnitude(i, j))) return Tails::large;
        verdict = Tails::erratic;
      }
    }
    return verdict;
  }

  [[nodiscard]] bool is_noise(Index i, Index j) const {
    const double noise = moments_.noise(i, j) + (has_rounding_ ? rounding_(i, j) : 0.0);
    return !(moments_.magnitude(i, j) > kClearOfNoise * noise);
  }

  void find_rise(VectorIn x, const Piece& piece) {
    drift_->evaluate(at_fraction(x, piece.high), rise_);
    drift_->evaluate(at_fraction(x, piece.low), earlier_);
    rise_ -= earlier_;
  }

  bool is_round_off(VectorIn x, Index row, double miss) {
    // That of the ends, and of the base in their arguments.
    double plain = std::abs(earlier_[row]);
    if (conditions_.base != nullptr)
      plain += magnitudes_.row(row).dot(conditions_.base->cwiseAbs());
    if (std::abs(miss) <= 8.0 * kEpsilon * plain) return true;
    if (!has_rise_noise_) drift_->bound_rounding(at_fraction(x, 1.0), rise_noise_);
    has_rise_noise_ = true;
    return std::abs(miss) <= rise_noise_[row];
  }

  /// Leaves in `miss_` what the integral lacks of the rise, with zeros where that is mere noise.
  bool misses_rise(VectorIn x, In mean) {
    if (grazes()) return false;
    miss_ = rise_;
    later_ = kMatchedRise * row_terms_;
    for (Index j = 0; j < cols(); ++j) {
      miss_ -= x[j] * mean.col(j);
      later_ +=
          std::abs(x[j]) * (4.0 * moments_.noise.col(j) + kMatchedRise * moments_.magnitude.col(j));
    }
    for (Index i = 0; i < rows(); ++i) {
      if (!(std::abs(miss_[i]) > later_[i]) || is_round_off(x, i, miss_[i])) miss_[i] = 0.0;
    }
    return !miss_.isZero(0.0);
  }

  /// Crosses the piece one state at a time, and gives each row's miss to the states whose own rise
  /// the integral lacks.
  void share_miss(VectorIn x, const Piece& piece, Out mean) {
    has_shared_miss_ = true;
    Matrix& lack = weighted_;
    place_on_segment({x, conditions_}, piece.high, far_corner_);
    drift_->evaluate(at_fraction(x, piece.low), earlier_);
    for (Index j = 0; j < cols(); ++j) {
      point_[j] = far_corner_[j];
      drift_->evaluate({point_, conditions_}, later_);
      lack.col(j) = (later_ - earlier_ - x[j] * mean.col(j)).cwiseAbs();
      earlier_ = later_;
    }
    for (Index i = 0; i < rows(); ++i) {
      const double least = 1e-6 * std::abs(miss_[i]);
      lack.row(i) = (lack.row(i).array() > least).select(lack.row(i), 0.0);
      const double total = lack.row(i).sum();
      // With no search for jumps, only a miss that is one state's is sure of its column.
      if (jumps_.is_spent() && total > 0.0)
        uncertainty_[i] += std::abs(miss_[i]) * (1.0 - lack.row(i).maxCoeff() / total);
      for (Index j = 0; j < cols() && miss_[i] != 0.0; ++j) {
        if (lack(i, j) > 0.0 && x[j] != 0.0) mean(i, j) += miss_[i] * lack(i, j) / total / x[j];
      }
    }
  }

  void distrust_jacobian(VectorIn x) {
    if (!is_given_ && graph_ == nullptr) drift_->differences(at_fraction(x, 1.0)).doubt_steps();
    if (!is_given_ || is_wrong_) return;
    const std::string fault = compare_jacobian(*drift_, *jacobian_, at_fraction(x, 1.0));
    is_wrong_ = !fault.empty();
    if (is_wrong_) warn(fault);
  }

  /// Calls `visit(node, weight)`, for ∂A/∂xᵢ = ∫₀¹ s·(∂Df/∂xᵢ)(base + s·x) ds. False, with no call,
  /// if the graph has a kink or a jump on the segment, whose motion that formula lacks.
  template <class Visitor>
  bool for_each_node(const Point& at, Visitor visit) {
    VectorIn x = at.x;
    conditions_ = at.conditions;
    integrate(x, unused_mean_);
    const bool has_kink =
        !flips_.empty() && flips_.back().low > 0.0 && graph_->drift().switches().rows > 0;
    if (graph_ != nullptr && (has_kink || has_shared_miss_)) return false;
    for (const Piece& piece : pieces_) {
      if (piece.rule == nullptr) continue;
      for (const QuadratureNode& node : *piece.rule) {
        const double width = piece.high - piece.low, s = piece.low + width * node.position;
        visit(at_fraction(x, s), width * node.weight * s);
      }
    }
    return true;
  }

  /// The point at s on the segment. It views `point_`.
  Point at_fraction(VectorIn x, double s) {
    place_on_segment({x, conditions_}, s, point_);
    return {point_, conditions_};
  }

  FunctionPtr drift_, jacobian_;
  GraphJacobian* graph_;  // `jacobian_`, where it is one
  Jumps jumps_;
  const std::array<QuadratureRule, 3>& rules_ = quadrature_rules(graph_ != nullptr);
  Conditions conditions_;
  std::vector<Piece> pieces_, pending_, flips_;
  Moments moments_;  // over the last piece
  Matrix sample_, sample_noise_, weighted_, unused_mean_;
  Matrix magnitudes_;  // ∫₀¹ |Df|, roughly
  Matrix rounding_;    // of a graph's Df, once it is needed
  Vector rise_noise_;  // likewise, of f
  Vector point_, rise_, miss_, row_terms_, earlier_, later_, far_corner_;
  Vector uncertainty_;  // by how much each row's terms may be shared wrongly
  Vector calm_;         // the largest |f| at the ends of long pieces
  std::string cost_warning_;
  bool is_given_, is_wrong_, has_reported_ = false;
  bool has_rounding_ = false, has_rise_noise_ = false, has_shared_miss_ = false;
};

}  // namespace

std::string check_jacobian(MatrixFunction& drift, MatrixFunction& jacobian, Conditions conditions) {
  Vector x = Vector::Zero(drift.rows());
  std::string fault = compare_jacobian(drift, jacobian, {x, conditions});
  if (!fault.empty()) return fault;
  // A tenth of each state's scale or so, where the entries that vanish at the origin show.
  for (Index i = 0; i < x.size(); ++i) {
    const double step = drift.differences({x, conditions}).step(i);
    x[i] = step * (100.0 + 50.0 * scrambled(i));
  }
  return compare_jacobian(drift, jacobian, {x, conditions});
}

FunctionPtr mean_jacobian(FunctionPtr drift, FunctionPtr jacobian, bool known_wrong,
                          Index variables, std::string cost_warning) {
  return std::make_shared<MeanJacobian>(std::move(drift), std::move(jacobian), known_wrong,
                                        variables, std::move(cost_warning));
}

FunctionPtr graph_mean_jacobian(const FunctionPtr& drift, const ExpressionPtr& jacobian) {
  const auto graph = std::dynamic_pointer_cast<GraphMatrix>(drift);
  require(graph && jacobian->rows == drift->rows(),
          "drift must be a graph, with a Jacobian of its own size");
  return mean_jacobian(graph, std::make_shared<GraphJacobian>(graph, jacobian), false,
                       jacobian->cols);
}

}  // namespace sdrekit
