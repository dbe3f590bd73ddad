// (H − iω·diag(E, Eᵀ))⁻¹ for a sparse H = [A, −G; −Q, −Aᵀ], at many ω at once.
#pragma once

#include <memory>

#include "sdrekit/riccati/large/sparse_equation.hpp"

namespace sdrekit {

/// Vectors are (x, λ). Each ω has a vector lane, and threads share the groups of lanes. The
/// equation must outlive this.
class Resolvents {
 public:
  /// The number of nodes must be a multiple of this.
  static constexpr Index kGroup = 8;
  enum class Part : std::uint8_t { real, imaginary, square };
  struct Means {
    double memory_limit;  ///< with more bytes to hold, a call throws TooLargeError
    int threads;
    Index band_allowance = 1;  ///< a band may hold this many times the numbers of a mesh
  };

  Resolvents() = default;
  Resolvents(const Resolvents&) = delete;
  Resolvents& operator=(const Resolvents&) = delete;
  virtual ~Resolvents() = default;

  /// Takes the equation's present values. False if they no longer fit its pattern.
  virtual bool load() = 0;
  /// It must follow a `load`.
  virtual void set_nodes(VectorIn nodes) = 0;
  /// A right side is as long as (p∘x/Eᵢᵢ, λ/p), for these scales p.
  virtual void set_scales(VectorIn /*scales*/) {}
  /// With zⱼ the solution for v at ωⱼ, it gives Σ wⱼ·Re zⱼ, Σ wⱼ·Im zⱼ or Σ wⱼ·|zⱼ|². It aims for
  /// residuals of the allowed length, and returns theirs, which is zero if they are round-off.
  virtual double sum_parts(VectorIn weights, VectorIn v, Part part, VectorOut sum,
                           double allowed) = 0;
};

/// Loaded, and of the kind that holds fewer numbers for this equation.
std::unique_ptr<Resolvents> make_resolvents(const SparseEquation& equation,
                                            Resolvents::Means means);

/// Each state's place in an order that keeps A, E, G and Q near the diagonal, and how near.
using Band = std::pair<std::vector<Index>, Index>;
class ShiftedLu;

/// The two kinds, not yet loaded.
std::unique_ptr<Resolvents> make_band_resolvents(const SparseEquation& equation, Band band,
                                                 Resolvents::Means means);
std::unique_ptr<Resolvents> make_mesh_resolvents(const SparseEquation& equation, ShiftedLu lu,
                                                 Resolvents::Means means);

/// The doubles that a band of this half-width holds, for each state and node.
inline Index doubles_on_band(Index bandwidth) { return 4 + 8 * std::max<Index>(bandwidth - 1, 0); }

/// The most entries in a column.
Index longest_column(const Sparse& x);
/// XXᵀ, for X = F or Cᵀ.
Sparse outer_square(const Sparse& x);

/// Calls `work` for 0, …, count − 1, each on a thread of its own. It must not throw.
void run_shares(std::size_t count, const std::function<void(std::size_t)>& work);

}  // namespace sdrekit
