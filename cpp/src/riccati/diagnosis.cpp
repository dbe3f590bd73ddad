#include "sdrekit/riccati/diagnosis.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/schur.hpp"

namespace sdrekit {
namespace {

// A defective eigenvalue splits under round-off; those within this, relative to ‖A‖, may be one.
constexpr double kClusterRadius = 2e-3;
// The search stops after about this many operations, having tried the likeliest modes first.
constexpr double kSearchOperations = 3e8;

/// A complex column with its real and imaginary parts apart, so that its loops vectorise.
struct SplitColumn {
  double* real;
  double* imaginary;

  [[nodiscard]] Complex operator[](Index i) const { return {real[i], imaginary[i]}; }
};

/// (a, b) ← (c̄·a + s̄·b, c·b − s·a).
void rotate_pair(double* __restrict ar, double* __restrict ai, double* __restrict br,
                 double* __restrict bi, Complex c, Complex s, Index length) {
  const double cr = c.real(), ci = c.imag(), sr = s.real(), si = s.imag();
  for (Index i = 0; i < length; ++i) {
    const double xr = ar[i], xi = ai[i], yr = br[i], yi = bi[i];
    ar[i] = cr * xr + ci * xi + sr * yr + si * yi;
    ai[i] = cr * xi - ci * xr + sr * yi - si * yr;
    br[i] = cr * yr - ci * yi - sr * xr + si * xi;
    bi[i] = cr * yi + ci * yr - sr * xi - si * xr;
  }
}

/// Rotates `row` into column k of a lower-triangular factor, which zeroes its entry k.
void absorb(SplitColumn column, SplitColumn row, Index k, Index n) {
  if (std::norm(row[k]) < 1e-200) return;
  const double length = std::sqrt(std::norm(column[k]) + std::norm(row[k]));
  rotate_pair(column.real + k, column.imaginary + k, row.real + k, row.imaginary + k,
              column[k] / length, row[k] / length, n - k);
}

/// σ_min of [T − λI; W], from its triangular factor and inverse iteration. Both come transposed.
double smallest_singular_value(In t_transposed, In w_transposed, Complex eigenvalue) {
  const Index n = t_transposed.rows();
  Matrix real = t_transposed, imaginary = Matrix::Zero(n, n), row(n, 2);
  real.diagonal().array() -= eigenvalue.real();
  imaginary.diagonal().array() -= eigenvalue.imag();
  const auto column = [&](Index k) { return SplitColumn{&real(0, k), &imaginary(0, k)}; };
  for (Index k = 0; k + 1 < n; ++k) absorb(column(k), column(k + 1), k, n);
  for (Index j = 0; j < w_transposed.cols(); ++j) {
    row.col(0) = w_transposed.col(j);
    row.col(1).setZero();
    for (Index k = 0; k < n; ++k) absorb(column(k), {&row(0, 0), &row(0, 1)}, k, n);
  }

  Eigen::VectorXcd v(n);
  for (Index i = 0; i < n; ++i) v[i] = std::polar(1.0, static_cast<double>(i * i));
  double growth = 0.0;
  for (int iteration = 0; iteration < 3; ++iteration) {
    v /= v.norm();
    for (Index k = 0; k < n; ++k) {
      v[k] /= column(k)[k];
      for (Index i = k + 1; i < n; ++i) v[i] -= column(k)[i] * v[k];
    }
    for (Index k = n - 1; k >= 0; --k) {
      for (Index i = k + 1; i < n; ++i) v[k] -= std::conj(column(k)[i]) * v[i];
      v[k] /= std::conj(column(k)[k]);
    }
    growth = v.norm();
    if (!std::isfinite(growth)) return 0.0;
  }
  return 1.0 / std::sqrt(growth);
}

/// The points of a region where a mode may lie, for a matrix of unit norm.
std::vector<Complex> suspect_points(const Schur& schur, Region region) {
  std::vector<Complex> eigenvalues, points;
  for (Index i = 0; i < schur.t().rows(); ++i) {
    const Complex value = schur.eigenvalue(i);
    const bool beyond = region == Region::imaginary_axis && value.real() > 10.0 * kClusterRadius;
    if (value.real() >= -10.0 * kClusterRadius && !beyond) eigenvalues.push_back(value);
  }
  std::sort(eigenvalues.begin(), eigenvalues.end(), [region](Complex x, Complex y) {
    return region == Region::imaginary_axis ? std::abs(x.real()) < std::abs(y.real())
                                            : x.real() > y.real();
  });
  const auto add = [&](Complex point) {
    const bool on_axis = region == Region::imaginary_axis || point.real() < 8.0 * kEpsilon;
    point = {on_axis ? 0.0 : point.real(), point.imag() < 8.0 * kEpsilon ? 0.0 : point.imag()};
    const auto same = [point](Complex other) { return std::abs(other - point) <= kEpsilon; };
    if (std::none_of(points.begin(), points.end(), same)) points.push_back(point);
  };
  for (const Complex value : eigenvalues) {
    if (value.imag() < 0.0) continue;
    Complex sum = 0.0;  // the mean of a split eigenvalue is accurate
    double members = 0.0;
    for (const Complex other : eigenvalues) {
      if (std::abs(other - value) > kClusterRadius) continue;
      sum += other;
      members += 1.0;
    }
    add(sum / members);
    add(value);
  }
  if (!eigenvalues.empty()) add(0.0);
  return points;
}

struct Mode {
  Complex eigenvalue = 0.0;
  /// σ_min of [A − λI; W], with A and each row of W at unit norm: 0 if W does not see the mode.
  double margin = kInfinity;
};

/// The Popov–Belevitch–Hautus test: the mode of A in a region that the rows of W see least.
Mode weakest_mode(In a, In w, Region region) {
  const Index n = a.rows();
  const double a_norm = frobenius(a), unit = a_norm > 0.0 ? a_norm : 1.0;
  Schur schur(n);
  schur.input() = a / unit;
  if (!schur.compute()) return {};

  Matrix directions(n, w.rows());
  Index count = 0;
  for (Index i = 0; i < w.rows(); ++i) {
    directions.col(count) = w.row(i).transpose();
    const double length = frobenius(directions.col(count));
    if (length > 0.0) directions.col(count++) /= length;
  }
  Matrix seen(n, count);
  product(Form::tn, schur.u(), directions.leftCols(count), seen);
  const Matrix t_transposed = schur.t().transpose();

  Mode weakest;
  double operations = 0.0;
  for (const Complex point : suspect_points(schur, region)) {
    const double margin = smallest_singular_value(t_transposed, seen, point);
    if (margin < 0.5 * weakest.margin) weakest = {point * unit, margin};
    operations += static_cast<double>(n * n * (count + 20));
    if (operations > kSearchOperations || margin < kEpsilon) break;
  }
  return weakest;
}

std::optional<Complex> hidden_mode(Matrix a, Matrix w, Region region, double tolerance) {
  Mode mode = weakest_mode(a, w, region);
  if (mode.margin > tolerance) return std::nullopt;
  // Extreme weights skew the Hamiltonian's scaling. A true obstacle also shows in that of A alone.
  const double skewed_norm = frobenius(a);
  Vector scale(a.rows());
  balance(a, scale);
  if (frobenius(a) < 0.1 * skewed_norm) {
    w.array().rowwise() *= scale.transpose().array();
    mode = weakest_mode(a, w, region);
  }
  return mode.margin <= tolerance ? std::optional(mode.eigenvalue) : std::nullopt;
}

}  // namespace

Outcome find_obstacle(const BalancedEquation& equation, Region unreachable_in, double tolerance) {
  if (const auto mode =
          hidden_mode(equation.a.transpose(), equation.f.transpose(), unreachable_in, tolerance)) {
    return {Status::not_stabilisable, *mode};
  }
  if (const auto mode = hidden_mode(equation.a, equation.q, Region::imaginary_axis, tolerance)) {
    return {Status::unweighted_mode, *mode};
  }
  return {};
}

Outcome explain_failure(const BalancedEquation& equation) {
  const Outcome exact = find_obstacle(equation, Region::closed_right_half_plane, 1e-12);
  if (!exact.has_result()) return exact;

  const Index n = equation.a.rows();
  Schur weight(n);
  weight.input() = equation.q;
  if (weight.compute() && weight.t().diagonal().minCoeff() < -1e-12 * frobenius(equation.q)) {
    Schur schur(2 * n);
    fill_hamiltonian(equation.a, equation.g, equation.q, schur.input());
    Index nearest = 0;
    if (schur.compute() &&
        schur.t().diagonal().cwiseAbs().minCoeff(&nearest) <= 1e-6 * frobenius(schur.t())) {
      return {Status::imaginary_hamiltonian, {0.0, std::abs(schur.eigenvalue(nearest).imag())}};
    }
  }
  const Outcome near = find_obstacle(equation, Region::closed_right_half_plane, 1e-7);
  return near.has_result() ? Outcome{Status::no_convergence} : near;
}

void fill_hamiltonian(In a, In g, In q, Out h) {
  const Index n = a.rows();
  h.topLeftCorner(n, n) = a;
  h.topRightCorner(n, n) = -g;
  h.bottomLeftCorner(n, n) = -q;
  h.bottomRightCorner(n, n) = -a.transpose();
}

}  // namespace sdrekit
