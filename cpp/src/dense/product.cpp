#include "sdrekit/dense/product.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "sdrekit/dense/lapack.hpp"
#include "sdrekit/dense/packets.hpp"
#include "sdrekit/dense/subnormals.hpp"

namespace sdrekit {
namespace {

// A tile of 3 packets by 4 columns fills 12 of the 16 vector registers. AVX-512 has 32.
constexpr Index kTilePackets = sizeof(Packet<double>) == 64 ? 4 : 3;
constexpr Index kTileColumns = 4;
constexpr Index kPanelDepth = 192;

template <class T>
struct Factor {
  const T* data;
  Index row_step, column_step;

  [[nodiscard]] const T* at(Index i, Index j) const {
    return data + i * row_step + j * column_step;
  }
};

template <class T>
struct Job {
  Factor<T> a, b;
  T* c;
  Index stride, rows, cols, depth;
  T alpha, beta;
  Part part;
  Index first_row = 0;  ///< of a panel, in the whole of C
};

// copy_padded(source, count, target) makes a whole packet of `count` entries and zeros.
// add_scaled(sum, β, count, target) stores sum + β·target in `count` entries; β = 0 reads none.
#ifdef EIGEN_VECTORIZE_AVX512
EIGEN_ALWAYS_INLINE Packet<float> load_first(const float* source, Index count) {
  return _mm512_maskz_loadu_ps(static_cast<__mmask16>((1U << count) - 1), source);
}
EIGEN_ALWAYS_INLINE Packet<double> load_first(const double* source, Index count) {
  return _mm512_maskz_loadu_pd(static_cast<__mmask8>((1U << count) - 1), source);
}
EIGEN_ALWAYS_INLINE void store_first(float* target, Index count, Packet<float> value) {
  _mm512_mask_storeu_ps(target, static_cast<__mmask16>((1U << count) - 1), value);
}
EIGEN_ALWAYS_INLINE void store_first(double* target, Index count, Packet<double> value) {
  _mm512_mask_storeu_pd(target, static_cast<__mmask8>((1U << count) - 1), value);
}

template <class T>
EIGEN_ALWAYS_INLINE void copy_padded(const T* source, Index count, T* target) {
  simd::pstore(target, load_first(source, count));
}

template <class T>
EIGEN_ALWAYS_INLINE void add_scaled(Packet<T> sum, T beta, Index count, T* target) {
  if (beta != 0) sum = simd::pmadd(repeat(beta), load_first(target, count), sum);
  store_first(target, count, sum);
}
#else
template <class T>
EIGEN_ALWAYS_INLINE void copy_padded(const T* source, Index count, T* target) {
  if (count == kLanes<T>) return simd::pstore(target, load_packet(source));
  simd::pstore(target, repeat<T>(0));
  for (Index i = 0; i + 1 < kLanes<T>; ++i) {
    if (i < count) target[i] = source[i];
  }
}

template <class T>
EIGEN_ALWAYS_INLINE void add_scaled(Packet<T> sum, T beta, Index count, T* target) {
  if (count == kLanes<T>) {
    if (beta != 0) sum = simd::pmadd(repeat(beta), load_packet(target), sum);
    return simd::pstoreu(target, sum);
  }
  std::array<T, kLanes<T>> lanes;
  simd::pstoreu(lanes.data(), sum);
  for (Index i = 0; i + 1 < kLanes<T>; ++i) {
    if (i < count) target[i] = beta == 0 ? lanes[i] : lanes[i] + beta * target[i];
  }
}
#endif

/// Copies rows of op(A) to contiguous storage, padded with zeros to whole packets.
template <class T, Index Packets>
void pack_panel(const Factor<T>& a, Index rows, Index depth, T* panel) {
  constexpr Index height = Packets * kLanes<T>, whole = height - kLanes<T>;
  if (a.row_step == 1) {
    for (Index k = 0; k < depth; ++k, panel += height) {
      for (Index i = 0; i < whole; i += kLanes<T>) simd::pstore(panel + i, load_packet(a.at(i, k)));
      copy_padded(a.at(whole, k), rows - whole, panel + whole);
    }
    return;
  }
  for (Index k = 0; k < depth; ++k) simd::pstore(panel + k * height + whole, repeat<T>(0));
  for (Index i = 0; i < rows; ++i) {
    for (Index k = 0; k < depth; ++k) panel[k * height + i] = *a.at(i, k);
  }
}

/// One tile's column of accumulators.
template <class T, Index Packets>
struct Column {
  simd::PacketBlock<Packet<T>, Packets> sums;

  EIGEN_ALWAYS_INLINE Column() {
    for (Index i = 0; i < Packets; ++i) sums.packet[i] = repeat<T>(0);
  }
  EIGEN_ALWAYS_INLINE void add(const T* a, T factor) {
    for (Index i = 0; i < Packets; ++i) {
      const auto entries = simd::pload<Packet<T>>(a + i * kLanes<T>);
      sums.packet[i] = simd::pmadd(entries, repeat(factor), sums.packet[i]);
    }
  }
  EIGEN_ALWAYS_INLINE void store(const Job<T>& job, T* target) const {
    for (Index i = 0; i < Packets; ++i) {
      const Index count = i + 1 < Packets ? kLanes<T> : job.rows - i * kLanes<T>;
      const auto sum = simd::pmul(sums.packet[i], repeat(job.alpha));
      add_scaled(sum, job.beta, count, target + i * kLanes<T>);
    }
  }
};

/// The columns of C from `j` on, for a panel whose columns lie `height` apart.
template <class T, Index Packets>
EIGEN_ALWAYS_INLINE void multiply_tiles(Job<T> job, const T* panel, Index height, Index j) {
  const Index last = job.cols - 1;
  // To the right of the diagonal, a triangle does not need the top packet.
  const bool narrows = Packets > 1 && job.part == Part::lower;
  const Index end = narrows ? std::min(job.cols, job.first_row + kLanes<T>) : job.cols;
  for (; j < end; j += kTileColumns) {
    // Past the edge, the last column is computed again and not stored.
    const T* b0 = job.b.at(0, j);
    const T* b1 = job.b.at(0, std::min(j + 1, last));
    const T* b2 = job.b.at(0, std::min(j + 2, last));
    const T* b3 = job.b.at(0, std::min(j + 3, last));
    Column<T, Packets> c0, c1, c2, c3;
    Index offset = 0;
    for (const T *a = panel, *stop = a + job.depth * height; a != stop; a += height) {
      c0.add(a, b0[offset]);
      c1.add(a, b1[offset]);
      c2.add(a, b2[offset]);
      c3.add(a, b3[offset]);
      offset += job.b.row_step;
    }
    T* target = job.c + j * job.stride;
    c0.store(job, target);
    if (j + 1 <= last) c1.store(job, target + job.stride);
    if (j + 2 <= last) c2.store(job, target + 2 * job.stride);
    if (j + 3 <= last) c3.store(job, target + 3 * job.stride);
  }
  if constexpr (Packets > 1) {
    if (j > last) return;
    job.c += kLanes<T>;
    job.first_row += kLanes<T>;
    job.rows -= kLanes<T>;
    multiply_tiles<T, Packets - 1>(job, panel + kLanes<T>, height, j);
  }
}

template <class T, Index Packets>
void multiply_panel(const Job<T>& job) {
  constexpr Index height = Packets * kLanes<T>;
  alignas(64) std::array<T, height * kPanelDepth> panel;
  pack_panel<T, Packets>(job.a, job.rows, job.depth, panel.data());
  multiply_tiles<T, Packets>(job, panel.data(), height, 0);
}

template <class T, Index Packets = 1>
EIGEN_ALWAYS_INLINE void multiply_one_panel(const Job<T>& job) {
  if constexpr (Packets < kTilePackets) {
    if (job.rows > Packets * kLanes<T>) return multiply_one_panel<T, Packets + 1>(job);
  }
  multiply_panel<T, Packets>(job);
}

template <class T>
void multiply_tiled(const Job<T>& job) {
  constexpr Index lanes = kLanes<T>;
  Job<T> panel = job;
  for (Index k = 0; k < std::max<Index>(job.depth, 1); k += kPanelDepth) {
    panel.depth = std::min(kPanelDepth, job.depth - k);
    panel.beta = k == 0 ? job.beta : 1;
    panel.b.data = job.b.at(k, 0);
    for (Index i = 0; i < job.rows; i += panel.rows) {
      // One packet too many makes two halves: a tile of one is bound by latency.
      const Index left = job.rows - i;
      const bool halve = left > kTilePackets * lanes && left <= (kTilePackets + 1) * lanes;
      panel.rows = std::min(left, (halve ? 2 : kTilePackets) * lanes);
      // A triangle's odd rows go first, where they are short.
      if (job.part == Part::lower && job.rows == job.cols) {
        panel.rows = (left - 1) % (kTilePackets * lanes) + 1;
      }
      panel.cols = job.part == Part::lower ? std::min(job.cols, i + panel.rows) : job.cols;
      panel.a.data = job.a.at(i, k);
      panel.c = job.c + i;
      panel.first_row = i;
      multiply_one_panel(panel);
    }
  }
}

template <class T>
void multiply_with_blas(Lapack::Gemm<T> gemm, const Job<T>& job) {
  const auto flag = [](const Factor<T>& factor) { return factor.row_step == 1 ? "N" : "T"; };
  const auto leading = [](const Factor<T>& factor) {
    return static_cast<int>(std::max(factor.row_step, factor.column_step));
  };
  const int lda = leading(job.a), ldb = leading(job.b), ldc = static_cast<int>(job.stride);
  const int depth = static_cast<int>(job.depth);
  const int rows = static_cast<int>(job.rows), cols = static_cast<int>(job.cols);
  [[maybe_unused]] const GradualUnderflow foreign;
  gemm(flag(job.a), flag(job.b), &rows, &cols, &depth, &job.alpha, job.a.data, &lda, job.b.data,
       &ldb, &job.beta, job.c, &ldc);
}

template <class T>
void multiply_by_size(Lapack::Gemm<T> gemm, const Job<T>& job) {
  constexpr Index kBlasVolume = kBlasOrder * kBlasOrder * kBlasOrder;
  if (gemm == nullptr || job.rows * job.cols * job.depth < kBlasVolume ||
      std::min({job.rows, job.cols, job.depth}) < 16) {
    multiply_tiled(job);
  } else if (job.part == Part::full) {
    multiply_with_blas(gemm, job);
  } else {
    // A triangle is two smaller ones and a rectangle; below a tall one lies a rectangle alone.
    const Index split = job.rows > job.cols ? job.cols : (job.rows / 2 + 7) / 8 * 8;
    const auto multiply = [&](Index i, Index j, Index rows, Index cols, Part part) {
      Job<T> piece = job;
      piece.a.data = job.a.at(i, 0);
      piece.b.data = job.b.at(0, j);
      piece.c = job.c + i + j * job.stride;
      piece.rows = rows;
      piece.cols = cols;
      piece.part = part;
      multiply_by_size(gemm, piece);
    };
    const Index rest = job.rows - split;
    multiply(0, 0, split, split, Part::lower);
    multiply(split, 0, rest, split, Part::full);
    if (split < job.cols) multiply(split, split, rest, rest, Part::lower);
  }
}

template <class T, class Input, class Output>
void dispatch_product(Lapack::Gemm<T> gemm, Form form, const Input& a, const Input& b, Output& c,
                      T alpha, T beta, Part part) {
  const bool flip_a = form == Form::tn || form == Form::tt;
  const bool flip_b = form == Form::nt || form == Form::tt;
  const auto view = [](const Input& m, bool flip) {
    return flip ? Factor<T>{m.data(), m.outerStride(), 1} : Factor<T>{m.data(), 1, m.outerStride()};
  };
  const Job<T> job{view(a, flip_a),
                   view(b, flip_b),
                   c.data(),
                   c.outerStride(),
                   c.rows(),
                   c.cols(),
                   flip_a ? a.rows() : a.cols(),
                   alpha,
                   beta,
                   part};
  eigen_assert(job.rows == (flip_a ? a.cols() : a.rows()));
  eigen_assert(job.cols == (flip_b ? b.rows() : b.cols()));
  eigen_assert(job.depth == (flip_b ? b.cols() : b.rows()));
  if (c.size() == 0) return;
  // For a small plant, dividing the work would cost half as much as doing it.
  const bool is_one_panel = job.rows <= kTilePackets * kLanes<T> && job.depth <= kPanelDepth;
  is_one_panel ? multiply_one_panel(job) : multiply_by_size(gemm, job);
}

template <class T>
void mirror_by_tiles(T* a, Index n, Index stride) {
  constexpr Index lanes = kLanes<T>;
  const Index whole = n - n % lanes;
  for (Index j = 0; j < whole; j += lanes) {
    for (Index i = j + lanes; i < whole; i += lanes) {
      simd::PacketBlock<Packet<T>, lanes> tile;
      for (Index k = 0; k < lanes; ++k) {
        tile.packet[k] = simd::ploadu<Packet<T>>(a + i + (j + k) * stride);
      }
      simd::ptranspose(tile);
      for (Index k = 0; k < lanes; ++k) simd::pstoreu(a + j + (i + k) * stride, tile.packet[k]);
    }
  }
  for (Index j = 1; j < n; ++j) {
    for (Index i = j < whole ? j - j % lanes : 0; i < j; ++i) a[i + j * stride] = a[j + i * stride];
  }
}

template <class T, class Input>
void add_transposed_tiles(const Input& base, const Input& a, OutOf<T>& sum) {
  constexpr Index lanes = kLanes<T>;
  const Index n = a.rows(), whole = n - n % lanes;
  for (Index j = 0; j < whole; j += lanes) {
    for (Index i = j; i < whole; i += lanes) {
      simd::PacketBlock<Packet<T>, lanes> tile;
      for (Index k = 0; k < lanes; ++k) tile.packet[k] = load_packet(&a.coeffRef(j, i + k));
      simd::ptranspose(tile);
      for (Index k = 0; k < lanes; ++k) {
        const auto both = simd::padd(tile.packet[k], load_packet(&a.coeffRef(i, j + k)));
        simd::pstoreu(&sum(i, j + k), simd::padd(both, load_packet(&base.coeffRef(i, j + k))));
      }
    }
  }
  for (Index i = whole; i < n; ++i) {
    for (Index j = 0; j <= i; ++j) sum(i, j) = base(i, j) + (a(i, j) + a(j, i));
  }
}

}  // namespace

void product(Form form, In a, In b, Out c, double alpha, double beta, Part part) {
  dispatch_product<double>(lapack().dgemm, form, a, b, c, alpha, beta, part);
}

void product(Form form, FloatIn a, FloatIn b, FloatOut c, float alpha, float beta, Part part) {
  dispatch_product<float>(lapack().sgemm, form, a, b, c, alpha, beta, part);
}

const char* instructions_of_products() {
#if defined(EIGEN_VECTORIZE_AVX512)
  return "AVX-512";
#elif defined(EIGEN_VECTORIZE_AVX2) && defined(EIGEN_VECTORIZE_FMA)
  return "AVX2, FMA";
#else
  return Eigen::SimdInstructionSetsInUse();
#endif
}

void mirror_lower(Out a) { mirror_by_tiles(a.data(), a.rows(), a.outerStride()); }

void mirror_lower(FloatOut a) { mirror_by_tiles(a.data(), a.rows(), a.outerStride()); }

void add_with_transpose(In base, In a, Out sum) { add_transposed_tiles<double>(base, a, sum); }

void add_with_transpose(FloatIn base, FloatIn a, FloatOut sum) {
  add_transposed_tiles<float>(base, a, sum);
}

void symmetrise(Out a) {
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = j + 1; i < a.rows(); ++i) a(i, j) = a(j, i) = 0.5 * a(i, j) + 0.5 * a(j, i);
  }
}

double frobenius(In a) {
  const double squares = a.outerStride() == a.rows()
                             ? Eigen::Map<const Vector>(a.data(), a.size()).squaredNorm()
                             : a.squaredNorm();
  if ((squares > 1e-280 && squares < 1e280) || std::isnan(squares)) return std::sqrt(squares);
  const double largest = a.size() == 0 ? 0.0 : a.cwiseAbs().maxCoeff();
  return largest == 0.0 || std::isinf(largest) ? largest : largest * (a / largest).norm();
}

double spectral_bound(In a, VectorOut row_sums) {
  auto sums = row_sums.head(a.rows());
  sums.setZero();
  double widest = 0.0;
  for (Index j = 0; j < a.cols(); ++j) {
    sums += a.col(j).cwiseAbs();
    widest = std::max(widest, a.col(j).cwiseAbs().sum());
  }
  return std::min(frobenius(a), std::sqrt(widest) * std::sqrt(sums.maxCoeff()));
}

bool all_finite(In a) {
  // 0·x is NaN unless x is finite.
  if (a.outerStride() == a.rows())
    return (0.0 * Eigen::Map<const Vector>(a.data(), a.size())).sum() == 0.0;
  double zero = 0.0;
  for (Index j = 0; j < a.cols(); ++j) zero += (0.0 * a.col(j)).sum();
  return zero == 0.0;
}

}  // namespace sdrekit
