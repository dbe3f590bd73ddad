// T = (E⁻¹A)ᵀ and its shifted inverses, in coordinates that have no units.
#pragma once

#include <optional>
#include <vector>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/riccati/large/shifted_inverses.hpp"

namespace sdrekit {

/// Its vectors are costates λ/p. The scales p make T dissipative where the signs of A allow, so
/// that projections of it stay about as stable as it is. The ladder is a sequence of real shifts
/// that fall in steps from the fastest rate.
class ScaledPlant {
 public:
  /// The equation must outlive this.
  ScaledPlant(const SparseEquation& equation, double memory_limit);

  /// Finds the ladder anew, and goes back to the given units.
  void start();
  /// The scales for a loop whose P has about this diagonal in the present scales, and whose slowest
  /// mode decays at this rate.
  Vector find_scales(VectorIn diagonal, double rate);
  void set_scales(VectorIn scales);

  struct Change {
    double distance;  ///< a bound on the change of T
    bool has_new_inputs;
    std::optional<Vector> diagonal;  ///< of the change of T, if the rest is zero
  };
  /// Follows a change of A or F.
  Change update();

  /// Tv, or Tᵀv.
  [[nodiscard]] Matrix apply(In v, bool transposed = false) const;
  /// |T|v over the fastest rate, roughly: the size of the terms of Tv.
  [[nodiscard]] Vector spread(VectorIn v) const;
  /// (T − σ)⁻¹v, for a shift of the pool, as in `ShiftedInverses::solve`.
  Matrix invert(Index place, In v, double staleness);
  ShiftedInverses& inverses() { return inverses_; }

  /// Adds the next slower shift to the ladder, if this rate calls for it.
  void cover(double rate);
  /// The places of the ladder's shifts, from the fastest on.
  [[nodiscard]] const std::vector<Index>& ladder() const { return ladder_; }
  /// The place of the one that is nearest to a rate.
  [[nodiscard]] Index nearest_to(double rate) const;

  [[nodiscard]] const Vector& scales() const { return scales_; }
  /// E⁻¹F and Cᵀ, scaled.
  [[nodiscard]] const Matrix& inputs() const { return inputs_; }
  [[nodiscard]] const Matrix& outputs() const { return outputs_; }
  [[nodiscard]] const SparseEquation& equation() const { return equation_; }
  [[nodiscard]] const Vector& signs() const { return equation_.signs; }
  /// A bound on how far T has moved since the start, summed over the updates.
  [[nodiscard]] double travelled() const { return inverses_.travelled(); }
  /// Whether T is symmetric in some diagonal scaling, and only its diagonal has changed since the
  /// start. Then its eigenvalues are real, and move no further than it does (Weyl).
  [[nodiscard]] bool is_self_adjoint() const { return is_self_adjoint_; }
  /// Throws TooLargeError unless a basis with so many columns can be worked on.
  void require_room(Index columns) const;
  [[nodiscard]] double fastest_rate() const { return fastest_rate_; }
  /// A slower one cannot be told from zero.
  [[nodiscard]] double least_rate() const { return 100.0 * kEpsilon * fastest_rate_; }

 private:
  [[nodiscard]] double slowest_shift() const { return inverses_.shift(ladder_.back()).real(); }
  void add_first_shifts();
  Vector respond(VectorIn source, bool as_state);
  void scale_inputs();

  const SparseEquation& equation_;
  double memory_limit_;
  ShiftedInverses inverses_;
  std::vector<Index> ladder_;
  Sparse last_a_;
  Vector scales_;
  Matrix inputs_, outputs_;
  double fastest_rate_ = 0.0;
  std::uint64_t f_version_ = 0;
  bool is_self_adjoint_ = false;
};

}  // namespace sdrekit
