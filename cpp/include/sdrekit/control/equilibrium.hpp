// The state and the input at which a plant rests, or moves at a given rate.
#pragma once

#include <cstdint>

#include "sdrekit/plant/model.hpp"

namespace sdrekit {

/// A result does not depend on earlier ones. For a map, the plant is its `increment_of`.
class Equilibrium : Pinned {
 public:
  enum class Fit : std::uint8_t {
    exact,
    approximate,  ///< a rate is large beside its terms, but tiny beside the state as a whole
    missed,
  };

  virtual ~Equilibrium() = default;

  /// Where there is no equilibrium, this leaves the point with the least rate.
  virtual Fit find(VectorIn start, double time) = 0;
  /// Takes the state as it is, with the input of least cost that comes nearest to giving it the
  /// wanted rate, which is known to within `error`.
  virtual Fit follow(VectorIn state, double time, VectorIn wanted, VectorIn error) = 0;
  /// Takes the input as it is too.
  virtual void assume(VectorIn state, double time, VectorIn input) = 0;

  /// After `find` has missed a state: moves to an equilibrium that has the same first four digits.
  /// False, with nothing changed, if it finds none.
  virtual bool undo_rounding() = 0;

  /// False if the plant is seen to be what it was when the point was found.
  virtual bool may_be_stale() = 0;

  /// For a plant that has no form `about` any state: its own A(x), shifted so that it is exact and
  /// equals the Jacobian at this point. It is a function of the error, and refers to this object.
  virtual FunctionPtr make_form() = 0;

  [[nodiscard]] const Vector& state() const { return state_; }
  [[nodiscard]] const Vector& input() const { return input_; }
  /// ẋ, less any wanted rate.
  [[nodiscard]] const Vector& rate() const { return rate_; }
  /// √Qᵢᵢ, which a dense one completes for the states with no weight.
  [[nodiscard]] const Vector& scales() const { return scales_; }
  /// The state whose rate misses zero by most, beside its terms.
  [[nodiscard]] Index worst_row() const { return worst_row_; }

 protected:
  /// A rate counts as zero below this fraction of its terms, so that six digits of a set-point do.
  static constexpr double kZeroRate = 1e-6;
  /// Rounding to four digits changes a number by up to half of this.
  static constexpr double kFourDigits = 1e-3;
  /// Newton's method doubles those digits at each step.
  static constexpr int kRoundingSteps = 3;

  // NOLINTBEGIN(*-non-private-member-variables-in-classes): what both kinds are there to find
  Vector state_, input_, rate_, scales_;
  Index worst_row_ = 0;
  // NOLINTEND(*-non-private-member-variables-in-classes)
};

/// Its `find` keeps the outputs `fixed`·x of its start, or all of that if there are none. `lift` is
/// a right inverse of `fixed`.
std::unique_ptr<Equilibrium> make_sparse_equilibrium(const Model& plant, Matrix fixed, Matrix lift);

}  // namespace sdrekit
