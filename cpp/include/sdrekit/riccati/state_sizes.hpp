// A size for every state that changes with its unit, and depends on no other unit.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Size pᵢ makes pᵢ·xᵢ a pure number, as √Qᵢᵢ or √Pᵢᵢ does. A state that has no size of its own
/// takes one from those that it drives, or else from what drives it. Nothing allocates after
/// construction.
class StateSizes {
 public:
  explicit StateSizes(Index n);

  /// Fills the zeros of `sizes`, but for states that are linked to nothing. `open` is A, `closed`
  /// is the matrix of the running system, and `reach` holds √Gᵢᵢ. A state passes on at least its
  /// entry of `least` to its neighbours.
  void complete(In open, In closed, VectorIn reach, VectorIn least, VectorOut sizes);

  /// After `complete`: how fast each state moves, from the diagonal and the loops of length two.
  [[nodiscard]] const Vector& rates() const { return rates_; }

 private:
  void find_rates(In a);
  bool size_next_states(VectorIn reach, VectorOut sizes);

  Vector rates_, pull_, push_;
  IndexVector passed_on_;
  double fastest_ = 0.0;
};

/// The sizes √|Qᵢᵢ| of a plant with ẋ ≈ Ax + Fv, completed; 1 for a state linked to nothing.
Vector sizes_from_weights(In a, In f, In q);

}  // namespace sdrekit
