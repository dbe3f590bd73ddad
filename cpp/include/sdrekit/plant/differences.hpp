// Numerical derivatives at a function's own scale, from its values at real points.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "sdrekit/plant/function.hpp"
#include "sdrekit/plant/ladder.hpp"

namespace sdrekit {

/// Why this thread is evaluating a function. A probe may leave the function's domain, and a far one
/// may be at any distance from the states that the user has asked about.
enum class Probe : std::uint8_t { none, near, far };
Probe current_probe();

/// Marks the evaluations of its lifetime as probes.
class ProbeScope : Pinned {
 public:
  explicit ProbeScope(Probe kind);
  ~ProbeScope();

 private:
  Probe outer_;
};

/// Does the work as a probe. False if a function has no value there.
template <class Work>
bool try_probe(Probe kind, Work work) {
  try {
    const ProbeScope scope(kind);
    work();
  } catch (const NonFiniteError&) {
    return false;
  }
  return true;
}

/// Each state's step is found once, by a search over all scales at the origin. A derivative then
/// takes four values, and more only where they disagree. Earlier calls matter only once a step has
/// been seen to pass over a feature, and is shortened.
class Differences {
 public:
  Differences(MatrixFunction& function, Index states);

  /// For the calls that follow. The steps are found under those of the first.
  void set_conditions(Conditions conditions) { conditions_ = conditions; }

  /// Warns, once, if some entry has no derivative that can be trusted. On a jump it is
  /// the mean of the slopes on both sides.
  void derivative(VectorIn x, Index i, Out slope);
  /// The same by a search over all scales, with no report. False if the function is not defined.
  bool search(VectorIn x, Index i, Out slope);

  /// The slopes have missed a rise of the function, so long steps are to be tested again.
  void doubt_steps() { tested_.setZero(); }

  /// Whether the last derivative settled in every entry, and met no kink or jump.
  [[nodiscard]] bool is_smooth() const;
  /// Of the function, in all.
  [[nodiscard]] Index values_taken() const { return values_taken_; }
  /// An estimate of each entry's error in the last derivative.
  void copy_errors(Out errors) const;
  /// The step for state i near the origin: about a thousandth of its scale, if it shows one.
  double step(Index i);
  /// A step within which the function is smooth enough at x for second differences.
  double curvature_step(VectorIn x, Index i);
  /// How much each entry changes within those steps: the most for any state.
  const Matrix& variation();

 private:
  using Demand = Ladder::Demand;

  /// The ladders of the entries that vary, each after its place in the matrix.
  struct Sweep {
    template <class Test>
    [[nodiscard]] bool any(Test test) const {
      return std::any_of(ladders.begin(), ladders.end(),
                         [&](const auto& entry) { return std::invoke(test, entry.second); });
    }

    std::vector<std::pair<Index, Ladder>> ladders;
    IndexVector slots;  // each place's ladder, or −1
    Matrix base;        // the first values
  };

  void calibrate();
  double choose_step(VectorIn x, Index i);
  bool differentiate(VectorIn x, Index i, double step, bool thorough);
  bool sweep(VectorIn x, Index i, double step, Probe kind, Demand demand, Sweep& result);
  bool sample(VectorIn x, Index i, double step, Probe kind);
  void add_rung(double step, double earlier_step, Demand demand, Sweep& result);
  void retry_from(VectorIn x, Index i, double step);
  bool sharpen_from(VectorIn x, Index i, double step, double tolerance, bool thorough);
  bool shorten_step(VectorIn x, Index i, double start);
  void recover_lost_slopes(VectorIn x, Index i, double step);
  void average_sides(VectorIn x, Index i, double distance, Out slope);
  void copy_values(Out slope) const;
  [[noreturn]] void report_undefined(VectorIn x, Index i);
  void report_once(const char* subject, VectorIn x, Index i, Index place, const char* cause);
  void report_doubts(VectorIn x, Index i);

  MatrixFunction& function_;
  Conditions conditions_;
  Sweep found_, trial_;
  Matrix ahead_, behind_, noise_, other_noise_, sides_;
  Matrix least_variation_, most_variation_;
  Vector shifted_, beside_;
  Vector steps_;   // zero where each call must search
  Vector tested_;  // how far from the origin each step has been tested
  std::vector<bool> curved_, is_shortened_;
  double longest_useful_step_ = 0.0;
  Index values_taken_ = 0;
  bool calibrated_ = false, has_reported_ = false, was_on_jump_ = false;
};

/// Compares exact derivatives with differences at x, and describes the first entry that differs.
/// Column i of `slopes` is ∂M/∂xᵢ, flattened row by row. Empty if they agree or cannot be compared.
std::string find_wrong_slope(MatrixFunction& function, const Point& at, In slopes);

/// A semilinear form from n + 1 values of f.
///
/// It goes from the base to base + x one state at a time. Column j is the rise of f on leg j, over
/// xⱼ, so A(x)x = f(base + x) − f(base). Where round-off would swamp the rise, it is a derivative.
/// `drift` is f, as a column, or f + Bu. `steps` are the `Differences::step` of each state.
FunctionPtr secant(FunctionPtr drift, const Vector& steps);

/// Df(x) and its derivatives, from the values of f alone. `drift` is f, as a column.
FunctionPtr numerical_jacobian(FunctionPtr drift, Index variables);

}  // namespace sdrekit
