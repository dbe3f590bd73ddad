#include "sdrekit/riccati/cold/doubling.hpp"

#include <cmath>
#include <type_traits>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/riccati/cold/cold.hpp"

namespace sdrekit {
namespace {

constexpr int kMaxDoublings = 50;
constexpr int kLargestPadded = 12;

/// A Cayley shift of about the size of the Hamiltonian's eigenvalues, whose squares sum to
/// 2·trace(A² + GQ). The odd factor keeps it off the eigenvalues of simple matrices.
double cayley_shift(In a, In g, In q) {
  const double squares = a.squaredNorm() + std::abs(g.cwiseProduct(q).sum());
  return 0.6180339887 * std::sqrt(squares / static_cast<double>(a.rows()));
}

/// Drops entries that would breed subnormal numbers, whose products are slow.
void flush_tiny(Matrix& m, double norm) {
  const double absorber = 1e-40 * norm;
  m.array() = (m.array() + absorber) - absorber;
}

template <int N>
using SmallSquare = Eigen::Matrix<double, N, N>;

// At these orders the general kernels spend most of their time on getting ready.
using sdrekit::frobenius;
using sdrekit::product;

template <int N, class = std::enable_if_t<N != Eigen::Dynamic>>
double frobenius(const SmallSquare<N>& m) {
  return m.norm();
}

/// After a product of which only the lower triangle was asked for.
void make_symmetric(Matrix& m) { mirror_lower(m); }

template <int N, class = std::enable_if_t<N != Eigen::Dynamic>>
void make_symmetric(SmallSquare<N>& m) {
  const SmallSquare<N> flipped = m.transpose();
  m = 0.5 * (m + flipped);  // the product below fills both triangles
}

template <int N, class = std::enable_if_t<N != Eigen::Dynamic>>
void product(Form form, const SmallSquare<N>& a, const SmallSquare<N>& b, SmallSquare<N>& c,
             double alpha = 1.0, double beta = 0.0, Part /*part*/ = Part::full) {
  const bool flip_a = form == Form::tn || form == Form::tt;
  const Index b_step = form == Form::nt || form == Form::tt ? N : 1;
  SmallSquare<N> flipped;
  if (flip_a) flipped = a.transpose();
  const SmallSquare<N>& left = flip_a ? flipped : a;
  for (Index j = 0; j < N; ++j) {
    const double* factors = b.data() + j * (N + 1 - b_step);
    Eigen::Matrix<double, N, 1> sum = left.col(0) * factors[0];
    for (Index k = 1; k < N; ++k) sum += left.col(k) * factors[k * b_step];
    if (beta == 0.0) {
      c.col(j) = alpha * sum;
    } else {
      c.col(j) = alpha * sum + beta * c.col(j);
    }
  }
}

template <class Square>
bool double_until_settled(Square& e, Square& dual, Square& p, Square& inverse, Square& first,
                          Square& second, Inverter& inverter, Index n) {
  // With M = (I + dual·P)⁻¹: P += EᵀPME, dual += E M dual Eᵀ, E = EME. The error in P is O(‖E‖²).
  for (int doubling = 0; doubling < kMaxDoublings; ++doubling) {
    const double e_norm = frobenius(e), p_norm = frobenius(p);
    if (!(e_norm < 1e100 && p_norm < kInfinity)) return false;
    if (e_norm < 1e-8) return true;
    if constexpr (std::is_same_v<Square, Matrix>) {  // only a long chain of states decays that far
      flush_tiny(e, e_norm);
      flush_tiny(p, p_norm);
      flush_tiny(dual, frobenius(dual));
    }

    product(Form::nn, dual, p, inverse);
    inverse.diagonal().array() += 1.0;
    if (!inverter.invert(inverse.topLeftCorner(n, n))) return false;
    product(Form::nn, inverse, e, first);
    product(Form::nn, p, first, second);
    product(Form::tn, e, second, p, 1.0, 1.0, Part::lower);
    make_symmetric(p);
    if (e_norm < 1e-4) return true;

    product(Form::nn, inverse, dual, second, 1.0, 0.0, Part::lower);
    make_symmetric(second);
    product(Form::nn, e, second, inverse);
    product(Form::nt, inverse, e, dual, 1.0, 1.0, Part::lower);
    make_symmetric(dual);
    product(Form::nn, e, first, second);
    e.swap(second);
  }
  return false;
}

/// With further states that are linked to nothing.
template <int N>
bool double_padded(Doubling& doubling, Matrix& given_p) {
  const Index n = given_p.rows();
  SmallSquare<N> e, dual, p, inverse, first, second;
  e.setZero().topLeftCorner(n, n) = doubling.e;
  dual.setZero().topLeftCorner(n, n) = doubling.dual;
  p.setZero().topLeftCorner(n, n) = given_p;
  const bool settled =
      double_until_settled(e, dual, p, inverse, first, second, doubling.inverter, n);
  given_p = p.topLeftCorner(n, n);
  return settled;
}

}  // namespace

bool guess_by_doubling(In a, In g, In q, Matrix& p) {
  const Index n = a.rows();
  const double shift = cayley_shift(a, g, q);
  if (!std::isnormal(shift)) return false;
  Doubling doubling(n);
  auto& [e, dual, inverse, first, second, inverter] = doubling;

  // With Aγ = A − γI and W = Aγ + G Aγ⁻ᵀ Q:
  // E = I + 2γW⁻¹, dual = 2γ W⁻¹ G Aγ⁻ᵀ, P = 2γ W⁻ᵀ Q Aγ⁻¹
  e = a;
  e.diagonal().array() -= shift;
  inverse = e;
  if (!inverter.invert(inverse)) return false;
  product(Form::nt, g, inverse, first);
  product(Form::nn, first, q, e, 1.0, 1.0);
  product(Form::nn, q, inverse, second);
  if (!inverter.invert(e)) return false;
  e *= 2.0 * shift;
  product(Form::nn, e, first, dual, 1.0, 0.0, Part::lower);
  product(Form::tn, e, second, p, 1.0, 0.0, Part::lower);
  mirror_lower(dual);
  mirror_lower(p);
  e.diagonal().array() += 1.0;
  return doubling.run(p);
}

Doubling::Doubling(Index n)
    : e(n, n), dual(n, n), inverse(n, n), first(n, n), second(n, n), inverter(n) {}

bool Doubling::run(Matrix& p) {
  if (p.rows() <= 4) return double_padded<4>(*this, p);
  if (p.rows() <= 8) return double_padded<8>(*this, p);
  if (p.rows() <= kLargestPadded) return double_padded<kLargestPadded>(*this, p);
  return double_until_settled(e, dual, p, inverse, first, second, inverter, p.rows());
}

}  // namespace sdrekit
