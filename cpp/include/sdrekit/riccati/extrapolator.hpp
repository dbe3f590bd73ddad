// Polynomial extrapolation of a sequence of symmetric matrices.
#pragma once

#include <array>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// Newton's divided differences of the last few matrices, at any increasing positions. The degree
/// rises only while it would have predicted the newest matrix better, so jumps and noise lower it.
class Extrapolator {
 public:
  explicit Extrapolator(Index n);

  void clear() { count_ = 0; }
  [[nodiscard]] bool empty() const { return count_ == 0; }
  [[nodiscard]] int degree() const { return degree_; }

  void push(double position, In p);
  void predict(double position, int degree, Out p);

 private:
  static constexpr int kPoints = 6;

  Index order_;
  std::array<Vector, kPoints> differences_;  // packed lower triangles
  Vector packed_;                            // workspace
  std::array<double, kPoints> positions_{};  // newest first
  int count_ = 0, degree_ = 0;
};

}  // namespace sdrekit
