// What a controller needs of a solver: a control, and not a P.
#pragma once

#include <array>
#include <functional>
#include <memory>

#include "sdrekit/lq/problem.hpp"
#include "sdrekit/riccati/dense/continuous.hpp"

namespace sdrekit {

enum class Method : std::uint8_t { newton_kleinman, offline_online, direct, matrix_free, low_rank };

/// In the order of `Method`.
inline constexpr std::array kMethodNames{"newton-kleinman", "offline-online", "direct",
                                         "matrix-free", "low-rank"};

inline const char* name_of(Method method) {
  return kMethodNames.at(static_cast<std::size_t>(method));
}

inline Storage storage_of(Method method) {
  const bool is_sparse = method == Method::matrix_free || method == Method::low_rank;
  return is_sparse ? Storage::sparse : Storage::dense;
}

struct SolverOptions {
  Method method = Method::newton_kleinman;
  double tolerance = 1e-8;
  int max_iterations = 0;           ///< the cascade's budget per step; 0 for none
  ColdStart cold_start{};           ///< in continuous time; empty for the core's own
  double memory_limit = kInfinity;  ///< bytes, for the factors of a sparse solver
  int threads = 1;                  ///< of the matrix-free solver
  double residual_tolerance = 0.0;  ///< of the low-rank solver, over ‖Q‖; 0 to follow `tolerance`
  /// Up to this many states, the low-rank solver hands a hard equation to the dense cascade. So
  /// does the matrix-free one, if the method `is_automatic`: not the user's own choice.
  Index largest_dense = 0;
  bool is_automatic = false;

  [[nodiscard]] bool may_go_dense(Index states) const {
    return states <= largest_dense && (is_automatic || method == Method::low_rank);
  }
};

class ContinuousSolver;

/// A solver is built on an LQ problem, and freezes it in whatever form suits it. The members from
/// `control` on concern the last point that was solved with a result, and leave out disturbances.
class Solver : Pinned {
 public:
  virtual ~Solver() = default;

  virtual Result solve(const Point& at) = 0;
  /// Returns to the state after construction.
  virtual void reset() = 0;
  /// After the problem's origin has moved to another target.
  virtual void follow_target() {}
  virtual Stats& stats() = 0;

  /// u = −Kx, for any x.
  virtual void control(VectorIn x, VectorOut u) = 0;
  /// Scales sᵢ that make sᵢ·xᵢ the root of a cost; zero for a state that is linked to nothing.
  virtual const Vector& state_scales() = 0;

  /// xᵀQx + uᵀRu.
  [[nodiscard]] virtual double cost(VectorIn x, VectorIn u) const = 0;
  /// rate ← rate + Ax + Bu.
  virtual void add_rate(VectorIn x, VectorIn u, VectorOut rate) const = 0;
  /// The diagonal of R.
  virtual void copy_input_weights(VectorOut weights) const = 0;

  // Each of these throws unless the solver has it. One that holds P does not allocate.
  virtual void copy_gain(Out /*k*/) const { throw std::invalid_argument("this solver has no K"); }
  /// Of a dual problem: the transpose of the gain that corrects the present estimate.
  virtual void copy_filter_gain(Out k) { copy_gain(k); }
  /// xᵀPx at the state of the last solve, from a solver that does not hold P.
  [[nodiscard]] virtual double value(VectorIn /*x*/) const {
    throw std::invalid_argument("this solver has no value");
  }
  /// A Z with P ≈ ZZᵀ.
  [[nodiscard]] virtual Matrix root_of_p() const {
    throw std::invalid_argument("this solver has no Z");
  }

  /// Makes it hold P for the last point, if it may hand over to a dense solver.
  virtual void go_dense() {}
  /// Null unless it holds P.
  [[nodiscard]] virtual const Matrix* p() const { return nullptr; }
  /// Null unless it holds the P of a continuous equation.
  [[nodiscard]] virtual const ContinuousSolver* continuous() const { return nullptr; }
};

using SolverFactory =
    std::function<std::unique_ptr<Solver>(const LqProblem&, const SolverOptions&)>;

/// The one for `options.method` and the problem's kind of time. `find_conflict` knows what each of
/// them can take.
std::unique_ptr<Solver> make_solver(const LqProblem& problem, const SolverOptions& options);

std::unique_ptr<Solver> make_continuous_solver(const LqProblem& problem,
                                               const SolverOptions& options);
std::unique_ptr<Solver> make_discrete_solver(const LqProblem& problem,
                                             const SolverOptions& options);
/// For a band, or few inputs. Its `control` takes a solve for any state but that of the last.
std::unique_ptr<Solver> make_matrix_free_solver(const LqProblem& problem,
                                                const SolverOptions& options);
/// For plants with few inputs, whose `outputs` give Q.
std::unique_ptr<Solver> make_low_rank_solver(const LqProblem& problem,
                                             const SolverOptions& options);
/// The sparse solver itself, unless the options let it go dense.
std::unique_ptr<Solver> with_dense_fallback(std::unique_ptr<Solver> sparse,
                                            const LqProblem& problem, const SolverOptions& options);

/// Why the game for γ has no solution: the failure of the plain problem, or else the least γ that
/// works, by bisection. `solve_for` takes an infinite γ for the plain problem.
Result explain_attenuation(double gamma, const std::function<Result(double)>& solve_for);

}  // namespace sdrekit
