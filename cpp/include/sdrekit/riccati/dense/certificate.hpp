// Proofs that a closed loop is stable, without its eigenvalues, in either kind of time.
#pragma once

#include <functional>

#include "sdrekit/riccati/dense/iterate.hpp"

namespace sdrekit {

/// A view of the loop C = A − BK. In discrete time, C and A are increments.
struct Feedback {
  const Operand &a, &b;
  const Matrix& gain_transposed;
  const Matrix* loop = nullptr;          ///< C, if it is formed; in discrete time it must be
  std::uint64_t b_version = 0;           ///< unless 0, equal versions mean the same B
  const Vector* gain_squares = nullptr;  ///< optional: at least the diagonal of KᵀK
};

/// Lyapunov's theorem: C is stable if xᵀXx falls along it for some X ≻ 0. Every test leaves a
/// margin for round-off, and is made under the weights W of a candidate, so none depends on the
/// units. A test that fails shows nothing. `c` and `work` are n×n workspace. Nothing allocates
/// after construction.
class Certificate {
 public:
  Certificate(Index states, Index inputs, Time time);

  /// Keeps the X under which this loop falls by ‖W⁻¹x‖². `solve` turns W⁻² into about that X.
  void renew(const Feedback& feedback, VectorIn weight, const std::function<void(Matrix&)>& solve,
             Out work);
  void forget();

  /// With the kept X, by a Cholesky test.
  bool proves_by_kept_x(const Feedback& feedback, Out c, Out work);
  /// The same in O(n²), if the loop has hardly moved since such a test. For continuous time.
  bool proves_by_drift(const Feedback& feedback, Out work);
  /// With X = P, which falls by the running cost less the defect. Under the weights that cost is at
  /// least `least_cost`. If that is too little, `write_cost` is asked for its matrix.
  bool proves_by_p(const Feedback& feedback, const WeighedCandidate& candidate, double least_cost,
                   const std::function<void(Out)>& write_cost, Out work);
  /// The one that the last of those three has found. Its margin is 0 if that failed.
  [[nodiscard]] const Proof& proof() const { return proof_; }
  [[nodiscard]] bool rests_on_p() const { return proof_.x != nullptr && proof_.x != &x_; }

  /// Kantorovich's test, with the kept X, that Newton's method converges from the candidate. The
  /// equation's quadratic term has the matrix FFᵀ.
  bool proves_convergence(const Feedback& feedback, const WeighedCandidate& candidate,
                          const Operand& f, Out c, Out work);

  [[nodiscard]] bool has_x() const { return has_x_; }
  /// Whether there is an X whose weights are near enough to these to bound the error of a gain.
  bool suits(VectorIn weight);
  /// Of the kept X: at least ‖WXW‖, and bᵀXb for each column b of the B that it was made for.
  [[nodiscard]] double x_norm() const { return x_norm_; }
  [[nodiscard]] const Vector& reaches() const { return reaches_; }

  /// With less margin than this, P would say too little about the error of the gain.
  static constexpr double kLeastMarginOfP = 1e-4;

 private:
  double bound_noise(const Feedback& feedback, In x, VectorIn weight, double harmless = 0.0);
  double form_change(const Feedback& feedback, Out c, Out change);
  bool falls_faster_than(double margin, In change, Out work) const;
  bool accept_kept_x(double margin);

  Time time_;
  Proof proof_;
  Matrix x_, thin_work_;
  Vector weight_, inverse_square_;  // the W of X, and W⁻²
  Vector reaches_, roots_, sums_, input_sums_;
  double x_norm_ = 0.0, xb_norm_ = 0.0;  // at least ‖WXW‖ and ‖WXB‖
  std::uint64_t b_version_ = 0;
  std::uint64_t definite_at_ = 0;  // the evaluation whose P has passed a Cholesky test
  bool has_x_ = false;

  // The last loop that passed a Cholesky test with room to spare.
  Operand anchor_a_;
  Matrix anchor_gain_;
  double anchor_margin_ = 0.0;
};

}  // namespace sdrekit
