// The multishift QR iteration with aggressive early deflation, after Braman, Byers and Mathias.
#include <algorithm>
#include <cmath>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/schur.hpp"

namespace sdrekit {
namespace {

// Below this order the double shift is as fast.
constexpr Index kMultishiftOrder = 75;
constexpr Index kMaxWindowOrder = 64;
constexpr Index kMaxBulges = 18;
constexpr Index kBulgeSpacing = 3;
constexpr int kMaxIdleRounds = 12;

// Three packets of rows, times three columns and a sum, fill the vector registers.
constexpr Index kStripRows = 3 * Index{Eigen::internal::packet_traits<double>::size};
using StripColumn = Eigen::Array<double, kStripRows, 1>;
using Strip =
    Eigen::Array<double, kStripRows, MultishiftQr::Chain::kLength + kBulgeSpacing * kMaxBulges + 1>;

/// Loads c, reflects (a, b, c) and stores a, which is then done with.
EIGEN_ALWAYS_INLINE void reflect_strip(const Reflector& h, double* column, StripColumn& a,
                                       StripColumn& b, StripColumn& c) {
  c = Eigen::Map<StripColumn>(column + 2 * kStripRows);
  const StripColumn sum = (a + h.v2 * c) + h.v1 * b;
  b -= h.tau_v1 * sum;
  c -= h.tau_v2 * sum;
  a -= h.tau * sum;
  Eigen::Map<StripColumn>{column} = a;
}

void apply_chain(const MultishiftQr::Chain& chain, Strip& strip) {
  double* column = &strip(0, chain.start);
  const Reflector *h = chain.reflectors.data(), *const end = h + chain.length;
  StripColumn a = strip.col(chain.start), b = strip.col(chain.start + 1), c;
  // Three at a time, so that the columns take turns in the registers.
  for (; end - h >= 3; h += 3, column += 3 * kStripRows) {
    reflect_strip(h[0], column, a, b, c);
    reflect_strip(h[1], column + kStripRows, b, c, a);
    reflect_strip(h[2], column + 2 * kStripRows, c, a, b);
  }
  for (; h != end; ++h, column += kStripRows) {
    reflect_strip(*h, column, a, b, c);
    a = b;
    b = c;
  }
  Eigen::Map<StripColumn>{column} = a;
  Eigen::Map<StripColumn>{column + kStripRows} = b;
}

/// M ← MQ for all the chains, a strip of rows at a time so that it stays in the first cache.
template <class Block>
void apply_chains(const std::vector<MultishiftQr::Chain>& chains, Block m) {
  Strip strip;
  strip.leftCols(m.cols() + 1).setZero();
  for (Index i = 0; i < m.rows(); i += kStripRows) {
    const Index rows = std::min(kStripRows, m.rows() - i);
    if (rows == kStripRows) {
      strip.leftCols(m.cols()) = m.template middleRows<kStripRows>(i);
    } else {
      strip.topLeftCorner(rows, m.cols()) = m.bottomRows(rows);
    }
    for (const auto& chain : chains) apply_chain(chain, strip);
    if (rows == kStripRows) {
      m.template middleRows<kStripRows>(i) = strip.leftCols(m.cols());
    } else {
      m.bottomRows(rows) = strip.topLeftCorner(rows, m.cols());
    }
  }
}

/// The rows above the last run of converged eigenvalues. Reordering the window to look further
/// costs as much as it finds.
Index count_unconverged(Similarity& window, double spike) {
  const Out& t = window.t();
  Index kept = t.rows();
  while (kept > 0) {
    const Index k = kept - block_order_before(t, kept, 0);
    double size = std::abs(t(k, k));
    if (k + 1 < kept) size += std::sqrt(std::abs(t(k, k + 1) * t(k + 1, k)));
    const double link = std::max(std::abs(window.u()(0, k)), std::abs(window.u()(0, kept - 1)));
    if (std::abs(spike) * link > std::max(kEpsilon * size, 1e-150)) break;
    kept = k;
  }
  return kept;
}

Index window_order_for(Index n) {
  return n < kMultishiftOrder ? 0 : std::min(10 + n / 18, kMaxWindowOrder);
}

}  // namespace

MultishiftQr::MultishiftQr(Index n)
    : window_order_(window_order_for(n)),
      max_bulges_(std::min((2 * window_order_ + 2) / 7, kMaxBulges)) {
  if (window_order_ == 0) return;
  // A block of up to twice the window is finished in one piece.
  const Index largest = 2 * window_order_;
  for (Matrix* square : {&window_, &vectors_, &bordered_, &rotation_}) {
    square->resize(largest + 1, largest + 1);
  }
  product_.resize(n, largest);
  work_.resize(2 * largest + 2);
  shifts_.resize(max_bulges_);
  chains_.resize(max_bulges_);
}

bool MultishiftQr::iterate(Similarity& form) {
  Index last = form.t().rows() - 1;
  for (int idle = 0; window_order_ > 0 && last > 0 && idle < kMaxIdleRounds;) {
    const Index first = form.find_active_block(last), order = last + 1 - first;
    if (order <= 2) {
      if (order == 2) form.standardise_block(first);
      last = first - 1;
      idle = 0;
      continue;
    }
    const Index top = order <= 2 * window_order_ ? first : last + 1 - window_order_;
    const Index converged = deflate(form, top, last);
    if (converged < 0) break;
    idle = converged > 0 ? 0 : idle + 1;
    last -= converged;
    // After a good yield, another look is cheaper than a sweep.
    if (5 * converged < window_order_ && last > first + 1) sweep(form, first, last);
  }
  return form.iterate(last);  // it has the exceptional shifts, for whatever has resisted
}

/// In the Schur basis of the window from `top` to `last`, its link to the rest is a spike. Where
/// that is negligible an eigenvalue has converged. Returns their number, or −1 on failure.
Index MultishiftQr::deflate(Similarity& form, Index top, Index last) {
  Out& t = form.t();
  const Index n = t.rows(), order = last + 1 - top, right = n - last - 1;
  auto source = t.block(top, top, order, order);
  const double spike = top > 0 ? t(top, top - 1) : 0.0;
  Similarity window(window_.topLeftCorner(order, order), vectors_.topLeftCorner(order, order));
  window.t() = source;
  window.u().setIdentity();
  if (!window.iterate(order - 1)) return -1;
  const Index kept = count_unconverged(window, spike);
  collect_shifts(window.t().topLeftCorner(kept, kept));
  if (kept == order) return 0;

  if (top > 0) t(top, top - 1) = kept > 0 ? restore_hessenberg(window, kept, spike) : 0.0;
  source = window.t();
  const auto turn_columns = [&](Out columns) {
    auto turned = product_.topLeftCorner(columns.rows(), order);
    product(Form::nn, columns, window.u(), turned);
    columns = turned;
  };
  turn_columns(t.block(0, top, top, order));
  turn_columns(form.u().middleCols(top, order));
  Eigen::Map<Matrix> rows(product_.data(), order, right);
  product(Form::tn, window.u(), t.block(top, last + 1, order, right), rows);
  t.block(top, last + 1, order, right) = rows;
  return order - kept;
}

void MultishiftQr::collect_shifts(In t) {
  shifts_.clear();
  Index single = -1;  // a real eigenvalue that waits for a partner
  for (Index end = t.rows(); end > 0 && static_cast<Index>(shifts_.size()) < max_bulges_;) {
    const Index order = block_order_before(t, end, 0), k = end -= order;
    if (order == 2) {
      shifts_.push_back({t(k, k), t(k + 1, k + 1), t(k, k + 1) * t(k + 1, k)});
    } else if (single < 0) {
      single = k;
    } else {
      shifts_.push_back({t(k, k), t(single, single), 0.0});
      single = -1;
    }
  }
}

/// Reduces the part that is kept, with its spike as a border, to Hessenberg form again. Returns
/// what is left of the spike.
double MultishiftQr::restore_hessenberg(Similarity& window, Index kept, double spike) {
  Similarity bordered(bordered_.topLeftCorner(kept + 1, kept + 1),
                      rotation_.topLeftCorner(kept + 1, kept + 1));
  Out& t = bordered.t();
  t.row(0).setZero();
  t.col(0).tail(kept) = spike * window.u().row(0).head(kept).transpose();
  t.bottomRightCorner(kept, kept) = window.t().topLeftCorner(kept, kept);
  bordered.reduce_to_hessenberg(work_);
  const double link = t(1, 0);
  window.t().topLeftCorner(kept, kept) = t.bottomRightCorner(kept, kept);

  const Index order = window.t().rows();
  const auto q = bordered.u().bottomRightCorner(kept, kept);
  auto coupling = window.t().topRightCorner(kept, order - kept);
  product(Form::tn, q, coupling, bordered_.topLeftCorner(kept, order - kept));
  coupling = bordered_.topLeftCorner(kept, order - kept);
  product(Form::nn, window.u().leftCols(kept), q, bordered_.topLeftCorner(order, kept));
  window.u().leftCols(kept) = bordered_.topLeftCorner(order, kept);
  return link;
}

/// Chases a train of bulges through one window of the diagonal after another. The rest of T, and U,
/// get a window's reflectors all at once.
void MultishiftQr::sweep(Similarity& form, Index first, Index last) {
  Out& t = form.t();
  const Index train = kBulgeSpacing * (static_cast<Index>(shifts_.size()) - 1);
  for (Index front = first; front - train < last && train >= 0; front += Chain::kLength) {
    const Index low = std::max(first, front - train);
    const Index high = std::min(front + Chain::kLength + 2, last + 1);
    chains_.clear();
    Index start = front;
    for (const ShiftPair& shifts : shifts_) {
      const Index begin = std::max(start, first), end = std::min(start + Chain::kLength, last);
      start -= kBulgeSpacing;
      if (begin >= end) continue;
      Chain& chain = chains_.emplace_back();
      chain.start = begin - low;
      chain.length = end - begin;
      for (Index k = begin; k < end; ++k) {
        chain.reflectors[k - begin] = form.chase(k, shifts, {first, last, low, high});
      }
    }
    apply_chains(chains_, t.block(low, high, high - low, t.cols() - high).transpose());
    apply_chains(chains_, t.block(0, low, low, high - low));
    apply_chains(chains_, form.u().block(0, low, t.rows(), high - low));
  }
}

}  // namespace sdrekit
