// Px without P: the λ for which (x, λ) lies in the Hamiltonian's stable invariant subspace.
#pragma once

#include <deque>
#include <functional>

#include "sdrekit/result.hpp"
#include "sdrekit/riccati/large/sign_function.hpp"

namespace sdrekit {

/// GMRES drives w = ½(I + sign H)(x, λ) to zero, from a λ that is fitted to the last few solves. It
/// does so for a generic x too, which has a solution only if the stabilising P exists.
class MatrixFree {
 public:
  /// It follows the changes of the equation, which must outlive it.
  MatrixFree(const SparseEquation& equation, Index states, double tolerance, double memory_limit,
             int threads);

  /// Its evidence of stability is numerical at best.
  Result solve(VectorIn x);
  void reset();

  /// PEx, for the last x.
  [[nodiscard]] const Vector& costate() const { return costate_; }
  Stats& stats() { return stats_; }
  SignFunction& sign() { return sign_; }

 private:
  enum class End : std::uint8_t { converged, noisy, needs_nodes, ill_conditioned, stalled };
  /// The size of the error in λ that will do, given (x, λ).
  using Allowance = std::function<double(const Vector&)>;

  Result solve_from(VectorIn x, bool is_cold);
  Result solve_in_present_scales(VectorIn x);
  Result settle(Vector& z, const Allowance& allowance);
  End iterate(Vector& z, const Allowance& allowance);
  bool add_direction(std::size_t k, bool follows_residual);
  void predict(Vector& z) const;
  [[nodiscard]] double size_of_control(const Vector& z) const;

  const SparseEquation& equation_;
  SignFunction sign_;
  Index n_;
  double tolerance_;
  Vector costate_, generic_, own_, unstable_, residual_;
  Vector longest_;                           // the Δλ with the largest amplification
  std::vector<Vector> directions_, images_;  // each (0, Δλ), and the Δw that it causes
  std::deque<Vector> history_;               // newest first
  double amplification_ = 1.0;               // the largest ‖Δλ‖/‖Δr‖ of late
  double error_ = 0.0;                       // an estimate of that of the last λ
  Stats stats_;
  bool is_warm_ = false;
  bool has_been_inexact_ = false;  // so a cold solve would do no better
};

}  // namespace sdrekit
