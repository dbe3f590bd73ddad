// Unit quaternions (w, x, y, z) among the states.
#pragma once

#include <vector>

#include "sdrekit/types.hpp"

namespace sdrekit {

/// The error of q from a target q* is the vector part ε of q*⁻¹ ⊗ q, with the sign that makes its
/// scalar part η positive (Wie, Weiss and Arapostathis 1989). An error has 0 in the place of η.
/// Nothing allocates.
struct Quaternions {
  std::vector<Index> starts;  ///< the place of each w

  [[nodiscard]] bool empty() const { return starts.empty(); }
  /// Whether they are in rising order and apart, among so many states.
  [[nodiscard]] bool fit(Index states) const;

  /// Throws std::invalid_argument for one that is zero.
  void normalise(VectorOut x) const;
  /// Gives each the sign that brings it nearer to that of `other`.
  void align(VectorIn other, VectorOut x) const;
  /// Overwrites their entries of the error.
  void measure(VectorIn x, VectorIn target, VectorOut error) const;
  /// offset ← x − target, for the x that has this error.
  void find_offset(VectorIn target, VectorIn error, VectorOut offset) const;
  /// Adds a change to x, which for each of them is a small error.
  void displace(VectorIn change, VectorOut x) const;

  /// Turns the gradient of each entry of x, a column of M, into that of the error's.
  void turn_gradients(VectorIn x, VectorIn target, Out m) const;

  /// M ← MT, for the T with x − target = T·error.
  void turn_columns(VectorIn target, VectorIn error, Out m) const;
  /// M ← SM, for the S with error = S(x − target).
  void turn_rows(VectorIn target, Out m) const;
  /// Turns the A of x − target into that of the error. `motion` is the target's rate, or in
  /// discrete time its next value. The entry in the place of η decays by itself.
  void turn_form(VectorIn target, VectorIn motion, VectorIn error, Time time, Out a) const;
};

}  // namespace sdrekit
