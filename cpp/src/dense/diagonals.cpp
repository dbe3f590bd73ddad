#include "sdrekit/dense/diagonals.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/packets.hpp"

namespace sdrekit {

bool Diagonals::read(const Operand& a) {
  if (!a.is_sparse()) return false;
  values_.setZero();
  offsets_.fill(0);
  count_ = 0;
  a.for_each_stored([this](Index i, Index j, double value) {
    if (count_ > kMost) return;
    int k = 0;
    while (k < count_ && offsets_[k] != i - j) ++k;
    if (k == count_) ++count_;
    if (k == kMost) return;
    offsets_[k] = i - j;
    values_(j, k) = value;
  });
  return count_ <= kMost;
}

Index Diagonals::row(int k, Index j) const {
  return std::clamp<Index>(j + offsets_[k], 0, values_.rows() - 1);
}

template <int Count>
void Diagonals::add_terms_of(In base, const Matrix& p, Out sum) const {
  constexpr Index lanes = kLanes<double>;
  const Index n = p.rows();
  // Elsewhere a shifted column of P may run on into its neighbour, where it meets zeros of A.
  for (const Index j : {Index{0}, n - 1}) {
    for (Index i = j; i < n; ++i) {
      double entry = base(i, j);
      for (int k = 0; k < count_; ++k) {
        entry += values_(j, k) * p(i, row(k, j)) + values_(i, k) * p(row(k, i), j);
      }
      sum(i, j) = entry;
    }
  }
  for (Index j = 1; j + 1 < n; ++j) {
    std::array<const double*, Count> beside, shifted;
    simd::PacketBlock<Packet<double>, Count> factors;
    for (int k = 0; k < Count; ++k) {
      beside[k] = &p(0, row(k, j));
      shifted[k] = &p(0, j) + offsets_[k];
      factors.packet[k] = repeat(values_(j, k));
    }
    const double *const values = values_.data(), *const start = &base.coeffRef(0, j);
    double* const target = &sum(0, j);
    for (Index next = j - j % lanes; next < n; next += lanes) {
      const Index i = std::min(next, n - lanes);
      Packet<double> right = repeat(0.0), left = right;
      for (int k = 0; k < Count; ++k) {
        right = simd::pmadd(factors.packet[k], load_packet(beside[k] + i), right);
        left = simd::pmadd(load_packet(values + k * n + i), load_packet(shifted[k] + i), left);
      }
      simd::pstoreu(target + i, simd::padd(simd::padd(left, right), load_packet(start + i)));
    }
  }
}

void Diagonals::add_lyapunov_terms(In base, const Matrix& p, Out sum) const {
  if (count_ <= 3) {
    add_terms_of<3>(base, p, sum);
  } else {
    add_terms_of<kMost>(base, p, sum);
  }
}

void Diagonals::add_diagonal_sizes(const Matrix& p, double factor, VectorOut y) const {
  for (Index j = 0; j < p.rows(); ++j) {
    double entry = 0.0;
    for (int k = 0; k < count_; ++k) entry += values_(j, k) * p(row(k, j), j);
    y[j] += factor * std::abs(entry);
  }
}

}  // namespace sdrekit
