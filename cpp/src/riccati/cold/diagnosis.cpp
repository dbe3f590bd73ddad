#include "sdrekit/riccati/cold/diagnosis.hpp"

#include <Eigen/Jacobi>
#include <algorithm>
#include <cmath>
#include <vector>

#include "sdrekit/dense/balance.hpp"
#include "sdrekit/dense/factor.hpp"
#include "sdrekit/dense/inverse.hpp"
#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/reach.hpp"

namespace sdrekit {
namespace {

// A defective eigenvalue splits under round-off; those within this, relative to ‖A‖, may be one.
constexpr double kClusterRadius = 2e-3;
// The search stops after about this many operations, having tried the likeliest modes first.
constexpr double kSearchOperations = 3e8;
// A vector's small entries are less accurate than its large ones.
constexpr double kEntrywiseSlack = 1e3;
// An obstacle that is this near, relative to the matrices, explains a failure.
constexpr double kLikelyChange = 1e-12;

/// σ_min of [T − λI; W], from its triangular factor and inverse iteration. Both come transposed.
/// `v` becomes the conjugate of its singular vector.
double smallest_singular_value(In t_transposed, In w_transposed, Complex eigenvalue,
                               Eigen::VectorXcd& v) {
  const Index n = t_transposed.rows();
  Eigen::MatrixXcd factor(n, n + 1);  // each row of W passes through the last column
  factor.leftCols(n) = t_transposed;
  factor.diagonal().array() -= eigenvalue;
  // Rotates another column into column k, which zeroes its entry k.
  const auto absorb = [&](Index k, Index other) {
    const Complex own = std::conj(factor(k, k)), extra = std::conj(factor(k, other));
    if (std::norm(extra) < 1e-200) return;
    const double length = std::sqrt(std::norm(own) + std::norm(extra));
    factor.bottomRows(n - k).applyOnTheRight(
        k, other, Eigen::JacobiRotation<Complex>(own / length, -extra / length));
  };
  for (Index k = 0; k + 1 < n; ++k) absorb(k, k + 1);
  for (Index j = 0; j < w_transposed.cols(); ++j) {
    factor.col(n) = w_transposed.col(j);
    for (Index k = 0; k < n; ++k) absorb(k, n);
  }

  v.resize(n);
  for (Index i = 0; i < n; ++i) {
    v[i] = std::polar(1.0, static_cast<double>(i * i));
    if (std::abs(factor(i, i)) < 0.01 * kEpsilon) factor(i, i).real(0.01 * kEpsilon);
  }
  double growth = 0.0;
  for (int iteration = 0; iteration < 3; ++iteration) {
    v /= v.norm();
    factor.leftCols(n).triangularView<Eigen::Lower>().solveInPlace(v);
    factor.leftCols(n).adjoint().triangularView<Eigen::Upper>().solveInPlace(v);
    growth = v.norm();
    if (!std::isfinite(growth)) return kInfinity;
  }
  return 1.0 / std::sqrt(growth);
}

/// Where modes are looked for, among the eigenvalues of a matrix that is divided by `unit`.
struct Search {
  Region region;
  Time time;
  double unit = 1.0;

  [[nodiscard]] double growth(Complex value) const { return growth_of(value * unit, time) / unit; }
  /// The nearest point of the boundary.
  [[nodiscard]] Complex project(Complex value) const {
    if (time == Time::continuous) return {0.0, value.imag()};
    const double excess = growth(value), radius = 1.0 + excess * unit;
    if (value.imag() == 0.0 || !(radius > 0.0))
      return value.real() * unit > -1.0 ? 0.0 : -2.0 / unit;
    return (value - excess) / radius;
  }
};

/// The points of a region where a mode may lie, for a matrix of unit norm.
std::vector<Complex> suspect_points(const Schur& schur, const Search& search) {
  const bool is_boundary = search.region == Region::boundary;
  std::vector<Complex> eigenvalues, points;
  for (Index i = 0; i < schur.t().rows(); ++i) {
    const double growth = search.growth(schur.eigenvalue(i));
    const bool beyond = is_boundary && growth > 10.0 * kClusterRadius;
    if (growth >= -10.0 * kClusterRadius && !beyond) eigenvalues.push_back(schur.eigenvalue(i));
  }
  std::sort(eigenvalues.begin(), eigenvalues.end(), [&](Complex x, Complex y) {
    const double first = search.growth(x), second = search.growth(y);
    return is_boundary ? std::abs(first) < std::abs(second) : first > second;
  });
  const auto add = [&](Complex point) {
    if (point.imag() < 8.0 * kEpsilon) point.imag(0.0);
    if (is_boundary || search.growth(point) < 8.0 * kEpsilon) point = search.project(point);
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

/// Whether Ax = λx and Wx = 0 hold after a change of every entry by the fraction `tolerance`
/// (Oettli and Prager). Unlike a singular value, that does not depend on the units. The columns of
/// `x` are its real and imaginary parts.
bool is_hidden_vector(In a, In w, Complex eigenvalue, Matrix x, double tolerance) {
  const Matrix turn{{eigenvalue.real(), eigenvalue.imag()},
                    {-eigenvalue.imag(), eigenvalue.real()}};
  const auto vanishes = [&](In m, Complex shift) {
    Matrix image(m.rows(), 2);
    Vector terms(m.rows());
    const Vector lengths = x.rowwise().norm();
    product(Form::nn, m, x, image);
    product(Form::nn, m.cwiseAbs(), lengths, terms);
    if (shift != 0.0) {
      product(Form::nn, x, turn, image, -1.0, 1.0);
      terms += std::abs(shift) * lengths;
    }
    return (image.rowwise().norm().array() <= tolerance * terms.array()).all();
  };
  // An entry that should be zero holds noise of an unknown size.
  const double largest = x.cwiseAbs().maxCoeff();
  for (const double noise : {0.0, 1e-15, 1e-13, 1e-11, 1e-8, 1e-5}) {
    for (Index i = 0; i < x.rows(); ++i) {
      if (x.row(i).norm() < noise * largest) x.row(i).setZero();
    }
    if (vanishes(w, 0.0) && vanishes(a, eigenvalue)) return true;
  }
  return false;
}

/// The Popov–Belevitch–Hautus test: a mode of A in a region that the rows of W do not see.
std::optional<Complex> search_modes(In a, In w, Search search, double tolerance) {
  const Index n = a.rows();
  const double a_norm = frobenius(a), unit = search.unit = a_norm > 0.0 ? a_norm : 1.0;
  Schur schur(n);
  schur.input() = a / unit;
  if (!schur.compute()) return std::nullopt;

  Matrix directions(n, w.rows());
  Index count = 0;
  for (Index i = 0; i < w.rows(); ++i) {
    directions.col(count) = w.row(i).transpose();
    const double length = frobenius(directions.col(count));
    if (length > 0.0) directions.col(count++) /= length;
  }
  Matrix seen(n, count), in_basis(n, 2), vector(n, 2);
  product(Form::tn, schur.u(), directions.leftCols(count), seen);
  const Matrix t_transposed = schur.t().transpose();

  Eigen::VectorXcd conjugate;
  double operations = 0.0;
  for (const Complex point : suspect_points(schur, search)) {
    if (smallest_singular_value(t_transposed, seen, point, conjugate) <= tolerance) {
      in_basis << conjugate.real(), -conjugate.imag();
      product(Form::nn, schur.u(), in_basis / conjugate.norm(), vector);
      if (is_hidden_vector(a, w, point * unit, vector, kEntrywiseSlack * tolerance)) {
        return point * unit;
      }
    }
    operations += static_cast<double>(n * n * (count + 20));
    if (operations > kSearchOperations) break;
  }
  return std::nullopt;
}

std::optional<Complex> hidden_mode(Matrix a, Matrix w, const Search& search, double tolerance) {
  if (const auto mode = search_modes(a, w, search, tolerance)) return mode;
  // Extreme weights skew the Hamiltonian's scaling, so that of A alone is tried too.
  const double skewed_norm = frobenius(a);
  Vector scale(a.rows());
  balance(a, scale);
  if (frobenius(a) >= 0.1 * skewed_norm) return std::nullopt;
  w.array().rowwise() *= scale.transpose().array();
  return search_modes(a, w, search, tolerance);
}

/// A mode in a region, among the states from which no path in A leads to a non-zero column of W.
std::optional<Complex> disconnected_mode(In a, In w, const Search& search) {
  const std::vector<Index> hidden = find_unreached(
      a.rows(), [&](Index i) { return !w.col(i).isZero(0.0); },
      [&](Index driven, Index i) { return a(driven, i) != 0.0; });
  if (hidden.empty()) return std::nullopt;

  const auto order = static_cast<Index>(hidden.size());
  Matrix block(order, order);
  for (Index j = 0; j < order; ++j) {
    for (Index i = 0; i < order; ++i) block(i, j) = a(hidden[i], hidden[j]);
  }
  LyapunovSolver factored(order, search.time);
  if (!factored.factor(block)) return std::nullopt;
  std::optional<Complex> worst;
  for (Index i = 0; i < order; ++i) {
    const Complex value = factored.schur().eigenvalue(i);
    const double growth = search.growth(value);
    if (std::abs(growth) <= 4.0 * factored.pole_noise(i)) {
      if (!worst) worst = search.project(value);
    } else if (search.region == Region::not_decaying &&
               growth > std::max(0.0, search.growth(worst.value_or(0.0)))) {
      worst = value;
    }
  }
  return worst;
}

template <class Find>
Result first_obstacle(const BalancedEquation& equation, Region unreachable_in, Find find) {
  const Time time = equation.time;
  const double shift = time == Time::discrete ? 1.0 : 0.0;
  if (const auto mode =
          find(equation.a.transpose(), equation.f.transpose(), Search{unreachable_in, time})) {
    return {Failure::not_stabilisable, *mode + shift};
  }
  if (const auto mode = find(equation.a, equation.q, Search{Region::boundary, time})) {
    return {Failure::unweighted_mode, *mode + shift};
  }
  return {};
}

/// An obstacle that a tiny relative change of every entry would make exact, or `ok`. `tolerance` is
/// that change in norm.
Result find_obstacle(const BalancedEquation& equation, Region unreachable_in, double tolerance) {
  return first_obstacle(equation, unreachable_in, [tolerance](In a, In w, const Search& search) {
    return hidden_mode(a, w, search, tolerance);
  });
}

}  // namespace

Result find_structural_obstacle(const BalancedEquation& equation) {
  return first_obstacle(equation, Region::not_decaying, disconnected_mode);
}

Result find_hidden_obstacle(const BalancedEquation& equation) {
  const double tolerance = 20.0 * kEpsilon * std::sqrt(static_cast<double>(equation.a.rows()));
  return find_obstacle(equation, Region::boundary, tolerance);
}

Result find_likely_obstacle(BalancedEquation equation, Region unreachable_in) {
  const Result obstacle = find_obstacle(equation, unreachable_in, kLikelyChange);
  if (obstacle.failed()) return obstacle;
  // Balancing has removed the units, so entries can be compared.
  const auto drop_noise = [](auto&& m) {
    const double noise = kLikelyChange * m.cwiseAbs().maxCoeff();
    m = (m.array().abs() > noise).select(m, 0.0);
  };
  drop_noise(equation.a);
  for (Index j = 0; j < equation.f.cols(); ++j) drop_noise(equation.f.col(j));
  return find_obstacle(equation, unreachable_in, kLikelyChange);
}

Result explain_failure(const BalancedEquation& equation) {
  const Result obstacle = find_likely_obstacle(equation);
  if (obstacle.failed()) return obstacle;
  const auto eigenvalue =
      equation.is_semidefinite() ? std::nullopt : find_boundary_eigenvalue(equation);
  return eigenvalue ? Result{Failure::imaginary_hamiltonian, *eigenvalue}
                    : Result{Failure::no_convergence};
}

std::optional<Complex> find_boundary_eigenvalue(const BalancedEquation& equation) {
  Schur schur(2 * equation.a.rows());
  Index nearest = 0;
  if (fill_hamiltonian(equation.a, equation.g, equation.q, equation.time, schur.input()) &&
      schur.compute() &&
      schur.t().diagonal().cwiseAbs().minCoeff(&nearest) <= 1e-6 * frobenius(schur.t())) {
    return Complex(0.0, std::abs(schur.eigenvalue(nearest).imag()));
  }
  return std::nullopt;
}

bool fill_hamiltonian(In a, In g, In q, Time time, Out h) {
  const Index n = a.rows();
  h.topLeftCorner(n, n) = a;
  h.topRightCorner(n, n) = -g;
  h.bottomLeftCorner(n, n) = -q;
  h.bottomRightCorner(n, n) = -a.transpose();
  if (time == Time::continuous) return true;
  // For the pencil M − λL that was M − L. The transform is (M + L)⁻¹(M − L).
  const Matrix difference = h;
  Matrix sum = h;
  sum.rightCols(n) *= -1.0;
  sum.diagonal().array() += 2.0;
  if (!Inverter(2 * n).invert(sum)) return false;
  product(Form::nn, sum, difference, h);
  return true;
}

}  // namespace sdrekit
