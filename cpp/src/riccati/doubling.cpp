#include "sdrekit/riccati/doubling.hpp"

#include <cmath>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/riccati/cold.hpp"

namespace sdrekit {
namespace {

constexpr int kMaxDoublings = 50;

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
  // With M = (I + dual·P)⁻¹: P += EᵀPME, dual += E M dual Eᵀ, E = EME. The error in P is O(‖E‖²).
  for (int doubling = 0; doubling < kMaxDoublings; ++doubling) {
    const double e_norm = frobenius(e), p_norm = frobenius(p);
    if (!(e_norm < 1e100 && p_norm < kInfinity)) return false;
    if (e_norm < 1e-8) return true;
    flush_tiny(e, e_norm);
    flush_tiny(p, p_norm);
    flush_tiny(dual, frobenius(dual));

    product(Form::nn, dual, p, inverse);
    inverse.diagonal().array() += 1.0;
    if (!inverter.invert(inverse)) return false;
    product(Form::nn, inverse, e, first);
    product(Form::nn, p, first, second);
    product(Form::tn, e, second, p, 1.0, 1.0, Part::lower);
    mirror_lower(p);
    if (e_norm < 1e-4) return true;

    product(Form::nn, inverse, dual, second, 1.0, 0.0, Part::lower);
    mirror_lower(second);
    product(Form::nn, e, second, inverse);
    product(Form::nt, inverse, e, dual, 1.0, 1.0, Part::lower);
    mirror_lower(dual);
    product(Form::nn, e, first, second);
    e.swap(second);
  }
  return false;
}

}  // namespace sdrekit
