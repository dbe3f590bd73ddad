// Follows a differential equation from one sample to the next, with error control.
#pragma once

#include <functional>

#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

/// The Runge–Kutta pair 5(4) of Dormand and Prince. Nothing allocates after construction.
class Flow : Pinned {
 public:
  using Rate = std::function<void(double time, VectorIn y, VectorOut slope)>;

  Flow(Index order, double tolerance, Rate rate);
  virtual ~Flow() = default;

  /// An entry's error is relative to itself or, where it is small, to the whole state max pᵢ|yᵢ|,
  /// which counts as at least `least_whole`. An entry after those that have `scales` p is a cost.
  /// False at the cap on steps or after an overflow, with y as far as it came.
  bool advance(VectorOut y, double time, double length, VectorIn scales, double least_whole);

  /// Drops the step length that was kept from the last call.
  void forget() {
    step_ = kInfinity;
    taken_ = 0.0;
  }

 protected:
  static constexpr int kStages = 7;

  /// May give each entry a size over the whole sample, beside which its error is judged too.
  virtual void foresee(VectorIn /*y*/, VectorIn /*slope*/, double /*length*/, Vector& /*sizes*/) {}
  /// The next step, of about the wanted length. The last one is exactly `length` − `done`.
  [[nodiscard]] virtual double fit_step(double wanted, double done, double length);
  /// From the rate at y in the first column of `slopes`, to that at `next` in the last.
  virtual void take_stages(VectorIn y, double time, double step, Matrix& slopes, Vector& next,
                           Vector& error);
  /// Throws NonFiniteError if y has overflowed.
  void find_rate(double time, VectorIn y, VectorOut slope);

 private:
  [[nodiscard]] double relative_error(VectorIn y, VectorIn scales, double least_whole) const;

  Rate rate_;
  Matrix slopes_;
  Vector next_, error_, sizes_;
  double tolerance_, step_ = kInfinity, taken_ = 0.0;
};

/// For Eẏ = Dy + …, with the constant D treated implicitly. The rate is still ẏ, and E may be null.
/// Its steps allocate.
std::unique_ptr<Flow> make_stiff_flow(const Sparse& stiff, const std::shared_ptr<const Mass>& mass,
                                      double tolerance, Flow::Rate rate);

}  // namespace sdrekit
