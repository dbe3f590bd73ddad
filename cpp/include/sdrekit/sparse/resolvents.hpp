// (H − iω·diag(E, Eᵀ))⁻¹ for a banded H = [A, −G; −Q, −Aᵀ], at many ω at once.
#pragma once

#include "sdrekit/sparse/lu.hpp"

namespace sdrekit {

/// [Q, Aᵀ + iωEᵀ; A − iωE, −G] is Hermitian, and banded once each state sits beside its costate. It
/// is factored as LDLᴴ in 2×2 blocks, which needs no pivoting for Q ⪰ 0 and does not depend on the
/// units. Each ω has a vector lane, and threads share the lanes' groups. Vectors are (x, λ), in the
/// given order of the states.
class Resolvents {
 public:
  /// The number of nodes must be a multiple of this.
  static constexpr Index kGroup = 8;

  /// With more than `memory_limit` bytes to hold, a call throws TooLargeError.
  Resolvents(Index states, double memory_limit, int threads);

  /// Refuses at once a band this wide, if its factors could not fit.
  void require_room(Index bandwidth, Index nodes) const;
  /// G and Q are symmetric. The states are put in a new order if an entry falls outside the band.
  void load(const Sparse& a, const Sparse& g, const Sparse& q, const Mass& mass);
  void factor(VectorIn nodes);
  /// Forgets the order.
  void reset() { places_.clear(); }

  enum class Part : std::uint8_t { real, imaginary, square };
  /// With zⱼ the solution for v at ωⱼ, it gives Σ wⱼ·Re zⱼ, Σ wⱼ·Im zⱼ or Σ wⱼ·|zⱼ|².
  void sum_parts(VectorIn weights, VectorIn v, Part part, VectorOut sum);

 private:
  struct Workspace {
    Vector row, halfway, pivots, sum;
  };

  bool fill_band(const Sparse& a, const Sparse& g, const Sparse& q);
  double* factors_of(Index node);
  void factor_group(Index node, Workspace& workspace);
  void add_group(VectorIn weights, Index node, Part part, Workspace& workspace);
  [[nodiscard]] Index stretch() const;
  [[nodiscard]] bool factors_as_it_sweeps() const;
  /// Calls `work(first node, workspace)` for each group, and returns how many workspaces served.
  std::size_t share_groups(Index nodes, const std::function<void(Index, Workspace&)>& work);

  Index states_, bandwidth_ = 0;
  double memory_limit_;
  bool is_hollow_ = false;  // Q and G are diagonal
  std::vector<Index> places_;
  Matrix band_;       // column i has the real parts of blocks (i, i), (i, i − 1), …
  Matrix mass_band_;  // likewise Eⱼᵢ and Eᵢⱼ
  Vector nodes_, factors_, right_side_;
  std::vector<Workspace> workspaces_;
};

}  // namespace sdrekit
