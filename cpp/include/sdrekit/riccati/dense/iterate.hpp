// A candidate solution of the Riccati equation, and how far it is from solving it.
#pragma once

#include "sdrekit/riccati/dense/coefficients.hpp"
#include "sdrekit/riccati/dense/equation.hpp"

namespace sdrekit {

/// Terms this far below the largest are beyond what squares in double precision can weigh.
inline constexpr double kSmallestTerms = 1e-70;

/// The defect 𝒟 is measured as W𝒟W, with W = diag(s)^(−1/2) and sᵢ the size of the terms of 𝒟ᵢᵢ. A
/// change of units x → Dx leaves that as it is. `defect_norm` is ‖W𝒟W‖_F, and `residual` is that
/// over √n.
struct WeighedCandidate : Candidate {
  explicit WeighedCandidate(Index states);

  /// Computes the weights and norms from `defect`, `terms` and `floor`.
  void measure();

  Matrix defect;  ///< the lower triangle of 𝒟
  Vector terms;
  Vector floor;                   ///< s = terms + floor; see ResidualFloor
  Vector weight;                  ///< the diagonal of W
  std::uint64_t evaluations = 0;  ///< grows with each change of P
};

/// P with the products and norms that go with it, for 𝒟 = AᵀP + PA − PGP + Q. Its `terms` are
/// |Qᵢᵢ| + (PFFᵀP)ᵢᵢ + 2|PA|ᵢᵢ.
struct Iterate : WeighedCandidate {
  Iterate(Index states, Index inputs);

  /// Computes the other members from `p`.
  void evaluate(const Coefficients& coefficients);
  /// The same, for a `p` that has not changed since `evaluate`. False, with nothing done, unless F
  /// and Q have not either.
  bool follow_a(const Coefficients& coefficients);

  /// C = A − GP.
  void closed_loop(const Coefficients& coefficients, Out c) const;
  /// K = R⁻¹BᵀP.
  void copy_gain(const Coefficients& coefficients, Out k) const;
  /// ‖𝒟‖ / (2‖AᵀP‖ + ‖PGP‖ + ‖Q‖), for reports. It depends on the units, so it decides nothing.
  [[nodiscard]] double normwise_residual(const Coefficients& coefficients) const;

  Matrix pf;                   ///< PFJ
  Vector constant_magnitudes;  ///< |Qᵢᵢ| + (PFFᵀP)ᵢᵢ

 private:
  void add_linear_terms(const Coefficients& coefficients);

  Matrix constant_terms_;  // the lower triangle of Q − PGP
  Matrix pa_;
  std::uint64_t f_version_ = 0, q_version_ = 0;
};

/// Under the weights, no entry of a gain exceeds 1. An input that does next to nothing is held to
/// the accuracy of a row this long.
inline constexpr double kWeakGainRow = 1e-6;

/// ‖WMW‖_F for a symmetric M, from its lower triangle.
double weighted_norm(In lower, VectorIn weight);

}  // namespace sdrekit
