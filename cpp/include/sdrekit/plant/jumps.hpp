// What the jumps of f add to its mean Jacobian.
#pragma once

#include <memory>

#include "sdrekit/plant/graph_matrix.hpp"

namespace sdrekit {

/// A jump Δ across the surface g = 0 adds Δ·∇gᵀ/(∇g·x) to the mean of Df over the segment x. That
/// is the limit for an ever steeper smooth step, so it is continuous in x and free of units.
/// Nothing allocates after construction.
class Jumps {
 public:
  /// `drift` is f, as a column. Its `graph`, if there is one, gives each ∇g.
  Jumps(FunctionPtr drift, Index variables, const Expression* graph);

  /// Renews the number of values that the searches may take.
  void start_segment();
  [[nodiscard]] bool is_spent() const { return evaluations_left_ <= 0; }

  /// Adds the graph's jumps within a tiny piece of the segment.
  void add_from_graph(const Point& segment, const Piece& piece, Out mean);

  /// Finds the jumps in a piece whose integral `mean` misses the rise of f by `miss`, and adds
  /// them. `terms` are the magnitudes of each row's. False if there are too many to find, and one
  /// of them is not in a single state.
  bool search(const Point& segment, const Piece& piece, VectorIn miss, VectorIn terms, Out mean);

 private:
  /// The states start + t·direction, on which f has the given slope where it is smooth.
  struct Line {
    Vector start, direction, slope;
    Vector least_jump;  ///< for each row
    int evaluations_left = 0;
  };

  bool evaluate(Line& line, double t, VectorOut value);
  bool find_next(Line& line, double& low, double& high, double width);
  bool add_located(const Point& segment, const Piece& piece, Out mean);
  void add_by_state(const Point& segment, const Piece& piece, Out mean);
  bool find_normals(const Point& segment, const Piece& piece);
  bool moves_with_segment(const Point& segment, double t);

  FunctionPtr drift_;
  std::unique_ptr<Tape> tape_;
  Conditions conditions_;
  Line along_, across_;
  Matrix shares_;
  Vector ends_, point_, far_corner_, earlier_, later_, middle_, jump_;
  Index evaluations_left_ = 0;
};

}  // namespace sdrekit
