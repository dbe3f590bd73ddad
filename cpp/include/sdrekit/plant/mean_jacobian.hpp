// A semilinear form for any smooth f with f(0) = 0.
#pragma once

#include <vector>

#include "sdrekit/plant/function.hpp"
#include "sdrekit/plant/quadrature.hpp"

namespace sdrekit {

/// A(x) = ∫₀¹ Df(s·x) ds, by Gauss–Legendre rules of rising order and then on ever shorter pieces.
/// What the quadrature leaves of f(x) − A(x)x is shared among the terms that caused it.
class MeanJacobian final : public MatrixFunction {
 public:
  /// `drift` is f, as a column. A null `jacobian` is found by differences. One that is not
  /// `known_wrong` is compared with f, and reported, if its integral ever misses f.
  MeanJacobian(FunctionPtr drift, FunctionPtr jacobian, bool known_wrong = false);

  void derivative(const Point& at, Index i, Out slope) override;
  void add_gradient(const Point& at, In w, VectorOut gradient) override;

 private:
  struct Piece {
    double low, high;
    const QuadratureRule* rule;
  };

  void fill(const Point& at, Out value) override;
  /// Leaves the pieces that resolve the integrand in `pieces_`.
  void integrate(VectorIn x, Out mean);
  void subdivide(VectorIn x, Out mean);
  void apply_rule(VectorIn x, const Piece& piece);
  [[nodiscard]] bool tails_are_small(VectorIn x, bool of_idle_states) const;
  void find_rise(VectorIn x, const Piece& piece);
  bool is_round_off(Index row, double miss);
  bool misses_rise(VectorIn x, In mean);
  void share_miss(VectorIn x, const Piece& piece, Out mean);
  void doubt_jacobian(VectorIn x);
  template <class Visitor>
  void for_each_node(const Point& at, Visitor visit);
  [[nodiscard]] Point here() const { return {point_, conditions_}; }

  FunctionPtr drift_, jacobian_;
  Conditions conditions_;
  std::vector<Piece> pieces_, pending_;
  Matrix sample_, sample_noise_, weighted_, unused_mean_;
  Matrix part_, magnitude_, noise_, even_tail_, odd_tail_;  // integrals over the last piece
  Matrix sizes_;                                            // ∫₀¹ |Df|, roughly
  Vector point_, rise_, miss_, row_terms_, earlier_, later_;
  bool is_given_, is_wrong_;
};

/// Why a user's Jacobian is wrong, from a comparison at and near the origin; empty if it is right.
std::string check_jacobian(MatrixFunction& drift, MatrixFunction& jacobian);

}  // namespace sdrekit
