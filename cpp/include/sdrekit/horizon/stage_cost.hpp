// The cost of a horizon: eᵀQe + vᵀRv along the way, and a weight on the last error.
#pragma once

#include <array>

#include "sdrekit/horizon/stage_function.hpp"

namespace sdrekit {

/// An instant of the horizon.
struct Moment {
  Index stage;
  double share;  ///< of that stage which has passed
  double time;
};
/// The share of the instant at which a stage starts, as against the stage's own first moment. A
/// target may jump there.
inline constexpr double kNode = -1.0;

/// Where the derivatives of a stage's cost go. They are by z = (x, ξ, u), in padded columns.
struct CostSlopes {
  double *gradient, *hessian;
};

/// Hessians are those of Gauss and Newton. Nothing allocates after the first refresh.
class StageCost {
 public:
  /// `q` and `r` are functions of x, and ξ has so many entries.
  StageCost(const Model& model, const FunctionPtr& q, const FunctionPtr& r,
            std::vector<Index> angles, Index integrators, Index stages);

  /// As `StageFunction::refresh`.
  bool refresh(VectorIn point, const Conditions& conditions);

  /// A moving target is sampled at these shares of each stage: at its start and at its Gauss
  /// points, through which a parabola has the right mean. The end of the horizon has one sample.
  static constexpr std::array<double, 4> kSamples{0.0, 0.1127016653792583, 0.5, 0.8872983346207417};
  /// Give them in order.
  void set_target(Index sample, VectorIn state, VectorIn input);
  /// The same throughout.
  void hold_target(VectorIn state, VectorIn input);
  [[nodiscard]] auto target(Index stage) const { return states_.col(moves_ ? 4 * stage : 0); }
  /// That in the middle of the stage, since the input is held.
  [[nodiscard]] auto feed_forward(Index stage) const {
    return inputs_.col(moves_ ? std::min(4 * stage + 2, inputs_.cols() - 1) : 0);
  }
  [[nodiscard]] const std::vector<Index>& angles() const { return angles_; }
  /// Whether it is one quadratic form of x and u at each time.
  [[nodiscard]] bool is_quadratic() const {
    return angles_.empty() && quaternions_.empty() && q_.function.pattern().empty() &&
           r_.function.pattern().empty();
  }
  /// Of each angle: NaN if its error wraps, or else the whole turns that are taken off that.
  Vector& turns() { return turns_; }
  /// Over (e, ξ).
  Matrix& terminal_weight() { return terminal_; }
  /// Those of the last evaluation.
  [[nodiscard]] const Matrix& q() const { return q_.value; }
  [[nodiscard]] const Matrix& r() const { return r_.value; }

  /// x less the target, with its angles wrapped and the errors of its quaternions.
  const Vector& error(const double* x, const Moment& at);
  /// After `error`: turns the gradients of x, one in each column, into those of the error.
  void turn_gradients(const double* x, Out gradients) const;

  /// At the point (x, u).
  double running(const double* point, const Moment& at);
  /// At z.
  double terminal(const double* z, Index stage);

  /// Prepares `add_running` for a batch, as `StageFunction::linearise`.
  void linearise(const Matrix& points, Index count);
  /// Adds `weight` times the derivatives at one point of that batch. Column i of `gradients` is
  /// that of xᵢ by z, and is spoilt.
  void add_running(const double* point, Index lane, const Moment& at, double weight,
                   double* gradients, CostSlopes sums);
  void add_terminal(const double* z, Index stage, CostSlopes sums);

 private:
  /// Q or R, with the list of its entries that are not zero.
  struct Weight {
    struct Entry {
      Index row, col;
      double value;
    };
    Weight(const FunctionPtr& given, Index states);
    void list_entries();
    [[nodiscard]] double of(const double* vector) const;

    StageFunction function;
    bool moves;
    Matrix value;
    std::vector<Entry> entries;
  };

  void find_deviation(const double* input, const Moment& at);

  Index n_, m_, order_, stride_;
  std::vector<Index> angles_;
  Quaternions quaternions_;
  Weight q_, r_;
  Matrix states_, inputs_, terminal_;
  bool moves_ = false;
  Vector turns_, target_, error_, deviation_;
  Matrix gradients_, weighed_;
};

}  // namespace sdrekit
