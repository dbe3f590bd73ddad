// Inversion in place.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Gauss–Jordan with partial pivoting, for matrices up to a given order.
template <class T>
class InverterOf {
 public:
  explicit InverterOf(Index max_order);

  /// A ← A⁻¹. False on a zero or non-finite pivot.
  bool invert(OutOf<T> a);

 private:
  bool eliminate(OutOf<T>& a, Index first, Index width);
  bool eliminate_panel(OutOf<T>& a, Index first, Index width);
  void propagate(OutOf<T>& a, Index source, Index source_width, Index target, Index target_width);

  IndexVector pivots_;
  MatrixOf<T> rows_;
};

using Inverter = InverterOf<double>;

}  // namespace sdrekit
