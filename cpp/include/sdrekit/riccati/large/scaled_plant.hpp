// T = (E⁻¹A)ᵀ and its shifted inverses, in coordinates that have no units.
#pragma once

#include <deque>
#include <optional>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/riccati/large/sparse_equation.hpp"

namespace sdrekit {

/// Its vectors are costates λ/p. The scales p make T dissipative where the signs of A allow, so
/// that projections of it stay about as stable as it is. The shifts fall in steps from the fastest
/// rate, and each keeps its factors until A has moved by about as much as the shift.
class ScaledPlant {
 public:
  /// The equation must outlive this.
  ScaledPlant(const SparseEquation& equation, double memory_limit);

  /// Finds the shifts and the scales anew.
  void start();
  /// The scales for a loop whose cost also has these outputs, such as those of its gain.
  Vector find_scales(In more_outputs);
  void set_scales(VectorIn scales);

  struct Change {
    bool has_new_inputs;
    std::optional<Vector> diagonal;  ///< of the change of T, if the rest is zero
  };
  /// Follows a change of A or F.
  Change update();

  /// Tv, or Tᵀv.
  [[nodiscard]] Matrix apply(In v, bool transposed = false) const;
  /// (T − σ)⁻¹v, roughly.
  Matrix invert(Index level, In v);
  /// Adds the next slower shift, if this rate calls for it.
  void cover(double rate);
  /// The level whose shift is nearest to a rate.
  [[nodiscard]] Index level_of(double rate) const;
  [[nodiscard]] Index levels() const { return static_cast<Index>(shifts_.size()); }
  [[nodiscard]] double shift(Index level) const { return shifts_[level].value; }

  [[nodiscard]] const Vector& scales() const { return scales_; }
  /// E⁻¹F and Cᵀ, scaled.
  [[nodiscard]] const Matrix& inputs() const { return inputs_; }
  [[nodiscard]] const Matrix& outputs() const { return outputs_; }
  /// A bound on how far T has moved since the start, summed over the updates.
  [[nodiscard]] double travelled() const { return travelled_; }
  /// Whether T is symmetric in some diagonal scaling, and only its diagonal has changed since the
  /// start. Then its eigenvalues are real, and move no further than it does (Weyl).
  [[nodiscard]] bool is_self_adjoint() const { return is_self_adjoint_; }
  /// Gershgorin's bound on |λ|, over the modes of T that do not decay.
  [[nodiscard]] double bound_unstable_modes() const;
  [[nodiscard]] double fastest_rate() const { return fastest_rate_; }
  [[nodiscard]] std::int64_t factorisations() const { return factorisations_; }

 private:
  struct Shift {
    double value = 0.0, factored_at = -kInfinity;
    SparseLu factors;  // of Aᵀ − σEᵀ
  };

  const SparseLu& factors(Index level);
  void add_first_shifts();
  Vector respond(VectorIn source, bool as_state);
  void scale_inputs();

  const SparseEquation& equation_;
  double memory_limit_;
  std::deque<Shift> shifts_;
  Sparse last_a_;
  Vector scales_;
  Matrix inputs_, outputs_;
  double fastest_rate_ = 0.0, travelled_ = 0.0;
  std::int64_t factorisations_ = 0;
  std::uint64_t f_version_ = 0;
  const SparseLu* pattern_ = nullptr;  // the factors that were last found from nothing
  bool is_self_adjoint_ = false;
};

/// The rightmost poles of a large closed loop.
struct Rightmost {
  enum class Verdict : std::uint8_t { stable, unstable, unknown };
  Verdict verdict = Verdict::unknown;
  double abscissa = 0.0;
  Matrix modes;  ///< spans the left eigenvectors of the rightmost pole, or of all unstable ones
  double margin = 0.0;  ///< how far a stable loop may move before it needs another check
};

/// For the loop T − gain·inputsᵀ. It is Rayleigh–Ritz on a rational Krylov space of a generic
/// vector and the `hint`. The loop counts as stable once that space gives its response to the
/// vector at every frequency, which fails unless the vector misses each unstable mode. That is
/// evidence, and no proof. No unstable pole is expected to be larger than `fastest`.
Rightmost find_rightmost(ScaledPlant& plant, In gain, In hint, double fastest);

}  // namespace sdrekit
