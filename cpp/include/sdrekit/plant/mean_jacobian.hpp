// A semilinear form for any f, about the origin or another base.
#pragma once

#include <cstdint>
#include <vector>

#include "sdrekit/plant/jumps.hpp"

namespace sdrekit {

/// A(x) = ∫₀¹ Df(base + s·x) ds, by Gauss–Legendre rules of rising order and then on ever shorter
/// pieces. What the quadrature leaves of f(base + x) − f(base) − A(x)x is shared among the terms
/// that caused it. A pole of f on the way throws PoleError.
class MeanJacobian final : public MatrixFunction {
 public:
  /// `drift` is f, as a column. A null `jacobian` is found by differences. One that is not
  /// `known_wrong` is compared with f, and reported, if its integral ever misses f.
  /// f has as many `variables` as rows, unless that is given.
  /// A `cost_warning` is given once, when an A(x) has taken very many values of f.
  MeanJacobian(FunctionPtr drift, FunctionPtr jacobian, bool known_wrong = false,
               Index variables = 0, std::string cost_warning = {});
  /// For a graph, with `jacobian_of` its expression.
  MeanJacobian(const std::shared_ptr<GraphMatrix>& drift, const ExpressionPtr& jacobian);

  void reserve(const Point& at) override;
  void derivative(const Point& at, Index i, Out slope) override;
  void add_gradient(const Point& at, In w, VectorOut gradient) override;

 private:
  /// `erratic` if each tail that is too large may be mere round-off.
  enum class Tails : std::uint8_t { small, erratic, large };

  void fill(const Point& at, Out value) override;
  /// Leaves the pieces that resolve the integrand in `pieces_`.
  void integrate(VectorIn x, Out mean);
  void subdivide(VectorIn x, Out mean);
  [[nodiscard]] bool grazes() const { return graph_ != nullptr && graph_->grazes(); }
  void split(double low, double high);
  bool settle(VectorIn x, const Piece& piece);
  bool has_jump(VectorIn x, In shares) const;
  void hunt_pole(VectorIn x, Piece piece);
  void refuse_pole(VectorIn x);
  void note_tails(VectorIn x, bool is_shortest);
  void report_unresolved(VectorIn x, In mean);
  void apply_rule(VectorIn x, const Piece& piece);
  bool is_resolved(VectorIn x, bool is_strict);
  [[nodiscard]] Tails judge_tails(VectorIn x, bool is_strict) const;
  [[nodiscard]] bool is_noise(Index i, Index j) const;
  void find_rise(VectorIn x, const Piece& piece);
  bool is_round_off(VectorIn x, Index row, double miss);
  bool misses_rise(VectorIn x, In mean);
  void share_miss(VectorIn x, const Piece& piece, Out mean);
  void distrust_jacobian(VectorIn x);
  template <class Visitor>
  bool for_each_node(const Point& at, Visitor visit);
  /// The point at s on the segment. It views `point_`.
  Point at_fraction(VectorIn x, double s);

  FunctionPtr drift_, jacobian_;
  GraphJacobian* graph_;  // `jacobian_`, where it is one
  Jumps jumps_;
  const std::array<QuadratureRule, 3>* rules_ = &quadrature_rules();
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

/// Why a user's Jacobian is wrong, from a comparison at and near the origin; empty if it is right.
std::string check_jacobian(MatrixFunction& drift, MatrixFunction& jacobian, Conditions conditions);

}  // namespace sdrekit
