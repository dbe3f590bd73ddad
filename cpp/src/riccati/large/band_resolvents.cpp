// The resolvents where A, E, G and Q fit in a band, with any number of inputs.
#include <algorithm>

#include "sdrekit/dense/packets.hpp"
#include "sdrekit/riccati/large/resolvents.hpp"

namespace sdrekit {
namespace {

// Rows whose factors and solution fit in the cache together.
constexpr Index kStretch = 512;
// Up to this many rows they fit in the last level of it.
constexpr Index kLongestPiece = 16'384;
// A sweep asks for its data so many rows ahead. That saves a tenth or more at 10,000 states.
constexpr Index kRowsAhead = 12;

template <class T>
EIGEN_ALWAYS_INLINE void prefetch(const T& data) {
  const auto* numbers = reinterpret_cast<const double*>(&data);
  for (std::size_t k = 0; k < sizeof(T) / sizeof(double); k += 8) simd::prefetch(numbers + k);
}

/// One number for each of a few nodes. With two packets, one works while the other waits.
struct Reals {
  static constexpr Index kSize = 2 * kLanes<double>;
  Packet<double> low, high;

  static Reals all(double value) { return {repeat(value), repeat(value)}; }
  static Reals load(const double* source) {
    return {load_packet(source), load_packet(source + kSize / 2)};
  }
  [[nodiscard]] double sum() const { return simd::predux(simd::padd(low, high)); }
  EIGEN_ALWAYS_INLINE Reals operator+(const Reals& b) const {
    return {simd::padd(low, b.low), simd::padd(high, b.high)};
  }
  EIGEN_ALWAYS_INLINE Reals operator-(const Reals& b) const {
    return {simd::psub(low, b.low), simd::psub(high, b.high)};
  }
  EIGEN_ALWAYS_INLINE Reals operator*(const Reals& b) const {
    return {simd::pmul(low, b.low), simd::pmul(high, b.high)};
  }
  EIGEN_ALWAYS_INLINE Reals operator/(const Reals& b) const {
    return {simd::pdiv(low, b.low), simd::pdiv(high, b.high)};
  }
};

struct Complexes {
  Reals re, im;

  static Complexes all(double value) { return {Reals::all(value), Reals::all(0.0)}; }
  EIGEN_ALWAYS_INLINE Complexes operator+(Complexes b) const { return {re + b.re, im + b.im}; }
  EIGEN_ALWAYS_INLINE Complexes operator-(Complexes b) const { return {re - b.re, im - b.im}; }
  EIGEN_ALWAYS_INLINE Complexes operator*(Reals b) const { return {re * b, im * b}; }
  EIGEN_ALWAYS_INLINE Complexes operator*(Complexes b) const {
    return {re * b.re - im * b.im, re * b.im + im * b.re};
  }
  /// This times the conjugate of b.
  [[nodiscard]] EIGEN_ALWAYS_INLINE Complexes against(Complexes b) const {
    return {re * b.re + im * b.im, im * b.re - re * b.im};
  }
};

struct Pair {
  Complexes x, y;
};

/// Two rows.
struct Block {
  Pair top, bottom;
};

/// [first, corner; conj(corner), second].
struct HermitianBlock {
  Reals first, second;
  Complexes corner;
};

/// The row v − w·Lᴴ.
EIGEN_ALWAYS_INLINE Pair less_adjoint_product(const Pair& v, const Pair& w, const Block& l) {
  return {v.x - (w.x.against(l.top.x) + w.y.against(l.top.y)),
          v.y - (w.x.against(l.bottom.x) + w.y.against(l.bottom.y))};
}

/// The same for a real block, given row by row. It is `Hollow` if its diagonal is zero, as it is
/// where Q and G are diagonal.
template <bool Hollow = false>
EIGEN_ALWAYS_INLINE Pair less_adjoint_product(const Pair& v, const Pair& w, const double* l) {
  if constexpr (Hollow) return {v.x - w.y * Reals::all(l[1]), v.y - w.x * Reals::all(l[2])};
  return {v.x - w.x * Reals::all(l[0]) - w.y * Reals::all(l[1]),
          v.y - w.x * Reals::all(l[2]) - w.y * Reals::all(l[3])};
}

/// The row w·D.
EIGEN_ALWAYS_INLINE Pair times(const Pair& w, const HermitianBlock& d) {
  return {w.x * d.first + w.y.against(d.corner), w.x * d.corner + w.y * d.second};
}

/// factor·adjugate. What needs only the adjugate need not wait for the division.
struct Inverse {
  HermitianBlock adjugate;
  Reals factor;

  EIGEN_ALWAYS_INLINE static Inverse of(const HermitianBlock& d) {
    return {{d.second, d.first, Complexes::all(0.0) - d.corner},
            Reals::all(1.0) / (d.first * d.second - d.corner.against(d.corner).re)};
  }
  [[nodiscard]] EIGEN_ALWAYS_INLINE HermitianBlock value() const {
    return {adjugate.first * factor, adjugate.second * factor, adjugate.corner * factor};
  }
};

/// On the narrowest band, the pivot M − W·last·Wᵀ for a hollow W. `m` holds the real parts of M and
/// then W.
EIGEN_ALWAYS_INLINE HermitianBlock next_pivot(const Inverse& last, const double* m,
                                              const Reals& omega) {
  const auto& [first, second, corner] = last.adjugate;
  const Reals across = Reals::all(m[5] * m[6]) * last.factor;
  return {Reals::all(m[0]) - Reals::all(m[5] * m[5]) * second * last.factor,
          Reals::all(m[3]) - Reals::all(m[6] * m[6]) * first * last.factor,
          {Reals::all(m[1]) - corner.re * across, omega + corner.im * across}};
}

/// A row of the factors is D⁻¹, and then the blocks of W = LD from the diagonal outwards. The last
/// of those is the matrix's own for every node, and is not stored.
class FactorRows {
 public:
  /// `start` holds the row `first_row`.
  FactorRows(double* start, Index bandwidth, Index first_row = 0)
      : start_(start), stride_(Reals::kSize * doubles_on_band(bandwidth)), first_row_(first_row) {}

  [[nodiscard]] HermitianBlock& inverse_pivot(Index i) const {
    return *reinterpret_cast<HermitianBlock*>(start_ + (i - first_row_) * stride_);
  }
  /// W(i, i − offset).
  [[nodiscard]] Block& lower(Index i, Index offset) const {
    return reinterpret_cast<Block*>(&inverse_pivot(i) + 1)[offset - 1];
  }

 private:
  double* start_;
  Index stride_, first_row_;
};

/// The two triangular solves, over `count` rows from `start`. z[0] belongs to row `start`.
struct Sweep {
  FactorRows rows;
  const double* edge;  // the outermost block of each row, `stride` apart
  Index stride, states, bandwidth;

  void forward(Index start, Index count, const double* right_side, Pair* z) const {
    // Each row waits for its neighbour, which on the narrowest band stays in registers.
    Pair last = bandwidth == 1 ? z[-1] : Pair{};
    for (Index k = 0, i = start; k < count; ++k, ++i) {
      if (i + kRowsAhead < states) prefetch(rows.inverse_pivot(i + kRowsAhead));
      Pair next{Complexes::all(right_side[2 * i]), Complexes::all(right_side[2 * i + 1])};
      if (bandwidth == 1) {
        next = less_adjoint_product(next, last, edge + i * stride);
      } else if (bandwidth > 1) {
        next = less_adjoint_product(next, z[k - bandwidth], edge + i * stride);
        for (Index offset = std::min(i, bandwidth - 1); offset > 0; --offset) {
          next = less_adjoint_product(next, z[k - offset], rows.lower(i, offset));
        }
      }
      z[k] = last = times(next, rows.inverse_pivot(i));
    }
  }

  /// The same on the narrowest band, if hollow, which finds its factors from those of the row
  /// before.
  void factor_forward(Index start, Index count, const double* right_side, const double* masses,
                      const Reals& omega, Pair* z) const {
    Inverse pivot{rows.inverse_pivot(start - 1), Reals::all(1.0)};
    for (Index i = start; i < start + count; ++i) {
      pivot =
          Inverse::of(next_pivot(pivot, edge + i * stride - 4, omega * Reals::all(masses[4 * i])));
      const Pair next{Complexes::all(right_side[2 * i]), Complexes::all(right_side[2 * i + 1])};
      z[i - start] = times(less_adjoint_product<true>(next, z[i - start - 1], edge + i * stride),
                           rows.inverse_pivot(i) = pivot.value());
    }
  }

  /// Calls `add(place, value)` for each entry of the solution.
  template <class Add>
  void backward(Index start, Index count, Pair* z, Add add) const {
    Pair last = bandwidth == 1 && start + count < states ? z[count] : Pair{};
    for (Index k = count - 1, i = start + k; k >= 0; --k, --i) {
      if (k >= kRowsAhead) {
        prefetch(rows.inverse_pivot(i - kRowsAhead));
        prefetch(z[k - kRowsAhead]);
      }
      Pair later{Complexes::all(0.0), Complexes::all(0.0)};
      if (bandwidth > 0 && i + bandwidth < states) {
        const double* w = edge + (i + bandwidth) * stride;
        if (bandwidth > 1) last = z[k + bandwidth];
        later = {last.x * Reals::all(w[0]) + last.y * Reals::all(w[2]),
                 last.x * Reals::all(w[1]) + last.y * Reals::all(w[3])};
      }
      for (Index offset = std::min(states - 1 - i, bandwidth - 1); offset > 0; --offset) {
        const Block& w = rows.lower(i + offset, offset);
        const Pair& known = z[k + offset];
        later = {later.x + (known.x * w.top.x + known.y * w.bottom.x),
                 later.y + (known.x * w.top.y + known.y * w.bottom.y)};
      }
      later = times(later, rows.inverse_pivot(i));
      last = {z[k].x - later.x, z[k].y - later.y};
      if (bandwidth > 1 || k == 0) z[k] = last;
      add(2 * i, last.x);
      add(2 * i + 1, last.y);
    }
  }
};

Block real_block(const double* entries) {
  return {{Complexes::all(entries[0]), Complexes::all(entries[1])},
          {Complexes::all(entries[2]), Complexes::all(entries[3])}};
}

/// [Q, Aᵀ + iωEᵀ; A − iωE, −G] is Hermitian, and banded once each state sits beside its costate. It
/// is factored as LDLᴴ in 2×2 blocks, which needs no pivoting for Q ⪰ 0 and does not depend on the
/// units.
class BandResolvents final : public Resolvents {
 public:
  BandResolvents(const SparseEquation& equation, Band band, Means means);

  bool load() override;
  void set_nodes(VectorIn nodes) override;
  double sum_parts(VectorIn weights, VectorIn v, Part part, VectorOut sum, double allowed) override;

 private:
  struct Workspace {
    Vector row, halfway, pivots, sum;
  };

  void require_room(Index nodes) const;
  double* factors_of(Index node);
  void factor_group(Index node, Workspace& workspace);
  void add_group(VectorIn weights, Index node, Part part, Workspace& workspace);
  [[nodiscard]] Index stretch() const;
  [[nodiscard]] bool factors_as_it_sweeps() const;
  /// Calls `work(first node, workspace)` for each group, and returns how many workspaces served.
  std::size_t share_groups(Index nodes, const std::function<void(Index, Workspace&)>& work);

  const SparseEquation& equation_;
  Index states_, bandwidth_;
  double memory_limit_;
  bool is_hollow_ = false;  // Q and G are diagonal
  std::vector<Index> places_;
  Sparse g_, seen_;  // FFᵀ and CᵀC
  std::uint64_t f_version_;
  Matrix band_;       // column i has the real parts of blocks (i, i), (i, i − 1), …
  Matrix mass_band_;  // likewise Eⱼᵢ and Eᵢⱼ
  Vector nodes_, factors_, right_side_;
  std::vector<Workspace> workspaces_;
};

BandResolvents::BandResolvents(const SparseEquation& equation, Band band, Means means)
    : equation_(equation),
      states_(equation.a.rows()),
      bandwidth_(band.second),
      memory_limit_(means.memory_limit),
      places_(std::move(band.first)),
      g_(outer_square(equation.f)),
      seen_(outer_square(equation.outputs.sparseView())),
      f_version_(equation.f_version),
      right_side_(2 * states_),
      workspaces_(std::max(means.threads, 1),
                  {Vector(8 * Reals::kSize * (bandwidth_ + 1)), {}, {}, Vector(2 * states_)}) {
  require_room(4 * kGroup);
  band_.resize(4 * (bandwidth_ + 1), states_);
  mass_band_.setZero(2 * (bandwidth_ + 1), states_);
  for_each_entry(equation.mass.matrix(), [this](Index i, Index j, double value) {
    const Index offset = places_[i] - places_[j];
    if (offset >= 0) mass_band_(2 * offset + 1, places_[i]) = value;
    if (offset <= 0) mass_band_(-2 * offset, places_[j]) = value;
  });
}

std::size_t BandResolvents::share_groups(Index nodes,
                                         const std::function<void(Index, Workspace&)>& work) {
  // Starting a thread takes about as long as a few thousand rows do.
  const Index groups = nodes / Reals::kSize, rows = groups * states_ * (bandwidth_ + 1);
  const auto count =
      std::clamp<std::size_t>(std::min(groups, rows / 40'000), 1, workspaces_.size());
  run_shares(count, [&](std::size_t share) {
    workspaces_[share].sum.setZero();
    for (std::size_t group = share; group < static_cast<std::size_t>(groups); group += count) {
      work(static_cast<Index>(group) * Reals::kSize, workspaces_[share]);
    }
  });
  return count;
}

void BandResolvents::require_room(Index nodes) const {
  const auto per_state = static_cast<double>((nodes + 1) * doubles_on_band(bandwidth_));
  const double bytes = 8.0 * per_state * static_cast<double>(states_);
  if (bytes <= memory_limit_) return;
  require_memory(bytes, memory_limit_,
                 "method 'matrix-free', with " + std::to_string(nodes) +
                     " quadrature nodes on a band of width " + std::to_string(bandwidth_) + ",",
                 ". The band holds A, Q and BR⁻¹Bᵀ, so a wide input or output widens it");
}

/// Block (i, j) is [Qᵢⱼ, Aⱼᵢ; Aᵢⱼ, −Gᵢⱼ].
bool BandResolvents::load() {
  if (std::exchange(f_version_, equation_.f_version) != equation_.f_version) {
    if (longest_column(equation_.f) > bandwidth_ + 1) return false;
    g_ = outer_square(equation_.f);
  }
  band_.setZero();
  bool fits = true;
  is_hollow_ = true;
  const auto put = [&](Index i, Index j, Index corner, double value) {
    const Index offset = places_[i] - places_[j];
    fits = fits && offset <= bandwidth_;
    if (offset != 0 && corner % 3 == 0) is_hollow_ = false;
    if (fits && offset >= 0) band_(4 * offset + corner, places_[i]) += value;
  };
  for (const Sparse* q : {&equation_.q, &std::as_const(seen_)}) {
    for_each_entry(*q, [&](Index i, Index j, double value) { put(i, j, 0, value); });
  }
  for_each_entry(g_, [&](Index i, Index j, double value) { put(i, j, 3, -value); });
  for_each_entry(equation_.a, [&](Index i, Index j, double value) {
    put(j, i, 1, value);
    put(i, j, 2, value);
  });
  return fits;
}

void BandResolvents::set_nodes(VectorIn nodes) {
  require_room(nodes.size());
  nodes_ = nodes;
  const Index pairs = stretch() + bandwidth_ * (2 + states_ / stretch());
  for (Workspace& workspace : workspaces_) workspace.halfway.resize(4 * Reals::kSize * pairs);
  if (factors_as_it_sweeps()) {
    const Index pivots = kStretch + 2 + states_ / kStretch;
    for (Workspace& workspace : workspaces_) workspace.pivots.resize(4 * Reals::kSize * pivots);
    return;
  }
  const Index size = nodes.size() * states_ * doubles_on_band(bandwidth_);
  if (factors_.size() < size) factors_.resize(size);
  share_groups(nodes.size(),
               [&](Index first, Workspace& workspace) { factor_group(first, workspace); });
}

double* BandResolvents::factors_of(Index node) {
  return factors_.data() + node * states_ * doubles_on_band(bandwidth_);
}

void BandResolvents::factor_group(Index node, Workspace& workspace) {
  auto* l = reinterpret_cast<Block*>(workspace.row.data());  // this row of L, by offset
  const auto subtract = [](Block& sum, const Block& left, const auto& right) {
    sum = {less_adjoint_product(sum.top, left.top, right),
           less_adjoint_product(sum.bottom, left.bottom, right)};
  };
  const FactorRows rows(factors_of(node), bandwidth_);
  const Reals omega = Reals::load(nodes_.data() + node);
  for (Index i = 0; i < states_; ++i) {
    if (i + kRowsAhead < states_) prefetch(rows.inverse_pivot(i + kRowsAhead));
    Block pivot = real_block(&band_(0, i));
    pivot.top.y.im = omega * Reals::all(mass_band_(0, i));
    const Index width = std::min(i, bandwidth_);
    for (Index offset = width; offset > 0; --offset) {
      const Index j = i - offset;
      Block w = real_block(&band_(4 * offset, i));
      w.top.y.im = omega * Reals::all(mass_band_(2 * offset, i));
      w.bottom.x.im = omega * Reals::all(-mass_band_(2 * offset + 1, i));
      for (Index outer = width; outer > offset; --outer) {
        subtract(w, l[outer], rows.lower(j, outer - offset));
      }
      const Block own{times(w.top, rows.inverse_pivot(j)), times(w.bottom, rows.inverse_pivot(j))};
      l[offset] = own;
      if (offset == bandwidth_) {
        subtract(pivot, own, &band_(4 * offset, i));
      } else {
        subtract(pivot, own, rows.lower(i, offset) = w);
      }
    }
    rows.inverse_pivot(i) = Inverse::of({pivot.top.x.re, pivot.bottom.y.re, pivot.top.y}).value();
  }
}

double BandResolvents::sum_parts(VectorIn weights, VectorIn v, Part part, VectorOut sum,
                                 double /*allowed*/) {
  for (Index i = 0; i < states_; ++i) {
    right_side_[2 * places_[i]] = -v[states_ + i];
    right_side_[2 * places_[i] + 1] = v[i];
  }
  const std::size_t shares = share_groups(weights.size(), [&](Index first, Workspace& workspace) {
    add_group(weights, first, part, workspace);
  });
  Vector& total = workspaces_[0].sum;
  for (std::size_t share = 1; share < shares; ++share) total += workspaces_[share].sum;
  for (Index i = 0; i < states_; ++i) {
    sum[i] = total[2 * places_[i]];
    sum[states_ + i] = total[2 * places_[i] + 1];
  }
  return 0.0;
}

/// It solves for the conjugate of z as a row: z̄ᵀ·LDLᴴ = (−v_λ, vₓ)ᵀ. Memory is slower than
/// arithmetic, so a long sweep keeps only the ends of its stretches, and repeats each on the way
/// back.
void BandResolvents::add_group(VectorIn weights, Index node, Part part, Workspace& workspace) {
  const Index n = states_, b = bandwidth_, length = stretch(), last = (n - 1) / length;
  const Reals weight = Reals::load(weights.data() + node);
  const auto add = [&, total = workspace.sum.data()](Index k, const Complexes& value) {
    const Reals chosen = part == Part::real     ? value.re
                         : part == Part::square ? value.against(value).re
                                                : Reals::all(0.0) - value.im;
    total[k] += (weight * chosen).sum();
  };
  // A stretch, with b rows before and after it; then the rows before each stretch.
  Pair* z = reinterpret_cast<Pair*>(workspace.halfway.data()) + b;
  Pair* kept = z + length + b;
  std::fill_n(z - b, b, Pair{Complexes::all(0.0), Complexes::all(0.0)});
  // Likewise the pivots, where they are found on the way.
  auto* pivots = reinterpret_cast<HermitianBlock*>(workspace.pivots.data());
  const auto forward = [&](Index k, Index count) {
    Sweep sweep{FactorRows(workspace.pivots.data(), b, k * length - 1), band_.data() + 4 * b,
                band_.rows(), n, b};
    if (factors_as_it_sweeps()) {
      pivots[0] = k == 0 ? HermitianBlock{} : pivots[length + k];
      sweep.factor_forward(k * length, count, right_side_.data(), mass_band_.data(),
                           Reals::load(nodes_.data() + node), z);
      pivots[length + k + 1] = pivots[count];
    } else {
      sweep.rows = FactorRows(factors_of(node), b);
      sweep.forward(k * length, count, right_side_.data(), z);
    }
    return sweep;
  };
  for (Index k = 0; k < last; ++k) {
    std::copy_n(z - b, b, kept + k * b);
    forward(k, length);
    std::copy_n(z + length - b, b, z - b);
  }
  for (Index k = last; k >= 0; --k) {
    const Index count = std::min(length, n - k * length);
    forward(k, count).backward(k * length, count, z, add);
    if (k == 0) break;
    std::copy_n(z, b, z + length);
    std::copy_n(kept + (k - 1) * b, b, z - b);
  }
}

/// A wide band has more arithmetic to a row, and is swept in one piece.
Index BandResolvents::stretch() const {
  return bandwidth_ > 2 || states_ <= kLongestPiece ? states_ : kStretch;
}

/// On a long line, finding the factors again is faster than fetching them.
bool BandResolvents::factors_as_it_sweeps() const {
  return bandwidth_ == 1 && is_hollow_ && stretch() < states_;
}

}  // namespace

std::unique_ptr<Resolvents> make_band_resolvents(const SparseEquation& equation, Band band,
                                                 Resolvents::Means means) {
  return std::make_unique<BandResolvents>(equation, std::move(band), means);
}

}  // namespace sdrekit
