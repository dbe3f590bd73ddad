#include "sdrekit/riccati/large/shifted_inverses.hpp"

#include <algorithm>

namespace sdrekit {
namespace {

// Shifts that are not kept fill at most so many places, and this share of the memory.
constexpr Index kPoolSize = 16;
constexpr double kPoolShare = 0.15;

}  // namespace

void ShiftedInverses::clear() {
  slots_.clear();
  real_pattern_ = nullptr;
  complex_pattern_ = nullptr;
  travelled_ = largest_bytes_ = 0.0;
}

Index ShiftedInverses::add(Complex shift, bool is_kept) {
  Index place = size(), pooled = 0;
  for (Index k = 0; k < size(); ++k) {
    if (slots_[k].is_kept) continue;
    if (pooled++ == 0 || slots_[k].used_at < slots_[place].used_at) place = k;
  }
  const bool has_room = pooled < kPoolSize &&
                        static_cast<double>(pooled) * largest_bytes_ <= kPoolShare * memory_limit_;
  if (has_room || is_kept) {
    place = size();
    slots_.emplace_back();
  }
  Slot& slot = slots_[place];
  slot.shift = shift;
  slot.is_kept = is_kept;
  slot.factored_at = -kInfinity;
  slot.used_at = ++uses_;
  return place;
}

template <class T>
bool ShiftedInverses::factor_as(SparseLuOf<T>& factors, T shift, const SparseLuOf<T>*& pattern) {
  const Eigen::SparseMatrix<T> shifted =
      Eigen::SparseMatrix<T>(equation_.a.cast<T>() - shift * equation_.mass.matrix().cast<T>())
          .transpose();
  const bool fits = pattern != nullptr
                        ? factors.factor_like(*pattern, shifted)
                        : real_pattern_ != nullptr && factors.factor_like(*real_pattern_, shifted);
  if (!fits) {
    if (!factors.factor(shifted)) return false;
    pattern = &factors;
  }
  largest_bytes_ = std::max(largest_bytes_, factors.bytes());
  return true;
}

void ShiftedInverses::factor(Slot& slot) {
  for (int attempt = 0; attempt < 4; ++attempt, slot.shift += 0.07 * slot.shift.real()) {
    ++factorisations_;
    if (slot.shift.imag() == 0.0 ? factor_as(slot.real, slot.shift.real(), real_pattern_)
                                 : factor_as(slot.complex, slot.shift, complex_pattern_)) {
      slot.factored_at = travelled_;
      require_memory(largest_bytes_ * static_cast<double>(size() + 6), memory_limit_,
                     "the sparse factors of method 'low-rank'", "");
      return;
    }
  }
  throw std::invalid_argument("A − σE is singular for every σ; E must be invertible");
}

Matrix ShiftedInverses::solve(Index place, Matrix v, double most_staleness, bool transposed) {
  Slot& slot = slots_[place];
  slot.used_at = ++uses_;
  if (staleness(place) > most_staleness) factor(slot);
  if (slot.shift.imag() == 0.0) {
    slot.real.solve(v, transposed);
    return v;
  }
  MatrixOf<Complex> z = v.cast<Complex>();
  slot.complex.solve(z, transposed);
  Matrix parts(v.rows(), 2 * v.cols());
  parts << z.real(), z.imag();
  return parts;
}

}  // namespace sdrekit
