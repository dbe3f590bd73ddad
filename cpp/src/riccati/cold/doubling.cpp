#include "sdrekit/riccati/cold/doubling.hpp"

#include <cmath>
#include <type_traits>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/riccati/cold/cold.hpp"

namespace sdrekit {
namespace {

constexpr int kMaxDoublings = 50;
// Up to this order, matrices of a fixed size save a tenth of a cold solve.
constexpr int kPaddedOrder = 4;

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

using SmallSquare = Eigen::Matrix<double, kPaddedOrder, kPaddedOrder>;

using sdrekit::product;

/// It takes only the type of fixed size, and fills both triangles.
template <class Square, class = std::enable_if_t<std::is_same_v<Square, SmallSquare>>>
void product(Form form, const Square& a, const Square& b, Square& c, double alpha = 1.0,
             double beta = 0.0, Part /*part*/ = Part::full) {
  const Square left = form == Form::tn ? Square(a.transpose()) : a;
  const Square right = form == Form::nt ? Square(b.transpose()) : b;
  if (beta == 0.0) c.setZero();
  c = alpha * left.lazyProduct(right) + beta * c;
}

/// After a product of which only the lower triangle was asked for.
void make_symmetric(Matrix& m) { mirror_lower(m); }
void make_symmetric(SmallSquare& m) { m = 0.5 * (m + m.transpose()).eval(); }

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
bool double_padded(Doubling& doubling, Matrix& given_p) {
  const Index n = given_p.rows();
  SmallSquare e, dual, p, inverse, first, second;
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
  if (p.rows() <= kPaddedOrder) return double_padded(*this, p);
  return double_until_settled(e, dual, p, inverse, first, second, inverter, p.rows());
}

}  // namespace sdrekit
