// A scale for every state that changes with its unit, and depends on no other unit.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// The scale sᵢ makes sᵢ·xᵢ a pure number. For a weight such as Q or P it is √|Mᵢᵢ|, and 0 stands
/// for one that is unknown.
template <class Weight>
auto scales_of(const Weight& weight) {
  return weight.diagonal().cwiseAbs().cwiseSqrt();
}

/// For states that are linked to nothing, so that any scale serves.
inline void replace_unknown_scales(VectorOut scales) {
  for (double& scale : scales) scale = scale > 0.0 ? scale : 1.0;
}

/// Gives those of the dual variables. Unknown ones stay so.
inline void invert_scales(VectorOut scales) {
  for (double& scale : scales) scale = scale > 0.0 ? 1.0 / scale : 0.0;
}

/// Entry k of a fixed sequence in [−1, 1] that no model singles out.
inline double scrambled(Index k) { return std::cos(static_cast<double>(k * k)); }

/// A state that has no scale of its own takes one from those that it drives, or else from what
/// drives it. Nothing allocates after construction.
class Scaling {
 public:
  explicit Scaling(Index n);

  /// Fills every zero of `scales`, for a plant with ẋ ≈ Ax + Fv and the input cost vᵀv.
  void complete(In a, In f, VectorOut scales);

  /// The same, but for states that are linked to nothing. `open` is A, `closed` is the matrix of
  /// the running system, and `reach` holds the lengths of F's rows. A state passes on at least its
  /// entry of `least` to its neighbours.
  void spread(In open, In closed, VectorIn reach, VectorIn least, VectorOut scales);

  /// After either: how fast each state moves, from the diagonal and the loops of length two.
  [[nodiscard]] const Vector& rates() const { return rates_; }

 private:
  void find_rates(In a);
  bool scale_next_states(VectorIn reach, VectorOut scales);

  Vector rates_, pull_, push_, reach_, zeros_;
  IndexVector passed_on_;
  double fastest_ = 0.0;
};

/// The scales of Q, completed.
Vector scales_from_weights(In a, In f, In q);

}  // namespace sdrekit
