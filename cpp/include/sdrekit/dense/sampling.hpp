// A linear plant and its quadratic cost over one sample, with the input held.
#pragma once

#include "sdrekit/types.hpp"

namespace sdrekit {

/// With z = (x, u) and ż = Mz, it finds exp(Mh) − I and ∫₀ʰ exp(Mᵀs)·diag(Q, R)·exp(Ms) ds, by
/// Taylor's series on a short step that then doubles. Neither has a term that grows where the
/// plant decays, so stiff plants are safe. Nothing allocates after construction.
class Sampling {
 public:
  /// There may be no inputs.
  Sampling(Index states, Index inputs);

  /// False on overflow.
  bool compute(In a, In b, In q, In r, double step);

  /// x⁺ − x = increment·z.
  [[nodiscard]] const Matrix& increment() const { return increment_; }
  /// The sample costs zᵀ·weight·z.
  [[nodiscard]] const Matrix& weight() const { return weight_; }

 private:
  int count_halvings(In a, double step);
  void sum_increment(In a, double step);
  void sum_weight(double step);
  void double_step();

  Matrix plant_, increment_, term_, next_term_;  // n × (n + m)
  Matrix weight_, square_, next_square_;
  Vector power_, next_power_, roots_;
};

}  // namespace sdrekit
