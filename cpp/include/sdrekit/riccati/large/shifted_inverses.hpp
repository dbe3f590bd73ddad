// The sparse factors of Aᵀ − σEᵀ, for a changing A and a pool of shifts σ.
#pragma once

#include <deque>

#include "sdrekit/riccati/large/sparse_equation.hpp"

namespace sdrekit {

/// All factors share one ordering and one pattern, where that is accurate. A shift is factored when
/// it is used, and again once A has moved further than the caller allows.
class ShiftedInverses {
 public:
  /// The equation must outlive this.
  ShiftedInverses(const SparseEquation& equation, double memory_limit)
      : equation_(equation), memory_limit_(memory_limit) {}

  void clear();
  /// Returns the shift's place. In a full pool it replaces the one that has been idle the longest,
  /// unless that `is_kept`.
  Index add(Complex shift, bool is_kept);
  [[nodiscard]] Index size() const { return static_cast<Index>(slots_.size()); }
  [[nodiscard]] Complex shift(Index place) const { return slots_[place].shift; }

  /// After E⁻¹A has changed by at most this much.
  void move(double distance) { travelled_ += distance; }
  /// The sum of the moves since `clear`.
  [[nodiscard]] double travelled() const { return travelled_; }
  /// How far A has moved since the shift was factored, over the shift's real part.
  [[nodiscard]] double staleness(Index place) const {
    return (travelled_ - slots_[place].factored_at) / shift(place).real();
  }

  /// (Aᵀ − σEᵀ)⁻¹V, or (A − σE)⁻¹V. For a complex σ, the imaginary parts follow the real ones as
  /// further columns. A shift that is an eigenvalue moves aside.
  Matrix solve(Index place, Matrix v, double most_staleness, bool transposed = false);

  [[nodiscard]] std::int64_t factorisations() const { return factorisations_; }

 private:
  struct Slot {
    Complex shift;
    bool is_kept = false;
    double factored_at = -kInfinity;
    std::int64_t used_at = 0;
    SparseLu real;
    ComplexSparseLu complex;
  };

  void factor(Slot& slot);
  template <class T>
  bool factor_as(SparseLuOf<T>& factors, T shift, const SparseLuOf<T>*& pattern);

  const SparseEquation& equation_;
  double memory_limit_;
  std::deque<Slot> slots_;
  // The factors that were last found from nothing.
  const SparseLu* real_pattern_ = nullptr;
  const ComplexSparseLu* complex_pattern_ = nullptr;
  double travelled_ = 0.0, largest_bytes_ = 0.0;
  std::int64_t factorisations_ = 0, uses_ = 0;
};

}  // namespace sdrekit
