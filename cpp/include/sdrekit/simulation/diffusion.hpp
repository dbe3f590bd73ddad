// The term G(x)dW of a stochastic differential equation.
#pragma once

#include "sdrekit/plant/function.hpp"

namespace sdrekit {

/// Fills a vector with independent standard normal numbers.
using NormalSource = std::function<void(VectorOut)>;

/// G(x)w, for a w that is drawn once a step.
class Diffusion {
 public:
  /// A `diagonal` G is given as a column.
  enum class Layout : std::uint8_t { dense, sparse, diagonal };

  Diffusion(FunctionPtr g, Layout layout);

  [[nodiscard]] Index states() const { return g_->rows(); }
  /// The length of w.
  [[nodiscard]] Index sources() const { return normals_.size(); }
  void draw(const NormalSource& source) { source(normals_); }
  /// result ← G(x)w, with the last w.
  void apply(const Point& at, VectorOut result);

 private:
  FunctionPtr g_;
  Layout layout_;
  Matrix dense_;
  Sparse sparse_;
  Vector normals_;
  bool is_known_ = false;
};

}  // namespace sdrekit
