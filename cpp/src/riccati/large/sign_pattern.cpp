#include "sdrekit/riccati/large/sign_pattern.hpp"

#include <cmath>
#include <utility>
#include <vector>

namespace sdrekit {
namespace {

// A scaling has made two entries equal in size if they differ by the first fraction. The second
// bounds what they then leave in the symmetric part.
constexpr double kSymmetryError = 1e-11, kSkewShare = 1e-10;
constexpr int kInverseIterations = 3;

}  // namespace

/// A breadth-first search finds log d.
bool is_symmetrisable(const Sparse& a) {
  Vector logs = Vector::Constant(a.rows(), kInfinity);
  std::vector<Index> queue;
  for (Index root = 0; root < a.rows(); ++root) {
    if (logs[root] < kInfinity) continue;
    logs[root] = 0.0;
    queue.assign(1, root);
    for (std::size_t next = 0; next < queue.size(); ++next) {
      const Index j = queue[next];
      for (Sparse::InnerIterator entry(a, j); entry; ++entry) {
        const Index i = entry.row();
        if (i == j || entry.value() == 0.0) continue;
        const double ratio = a.coeff(j, i) / entry.value();
        if (!(ratio > 0.0)) return false;
        const double value = logs[j] + std::log(ratio);
        if (logs[i] == kInfinity) {
          logs[i] = value;
          queue.push_back(i);
        }
        if (!(std::abs(logs[i] - value) <= kSymmetryError)) return false;
      }
    }
  }
  return true;
}

Vector find_upstream(const Sparse& a, const Mass& mass, VectorIn seen) {
  Vector found = (seen.array() != 0.0).cast<double>();
  const Sparse drivers = Sparse(a.cwiseAbs() + mass.matrix().cwiseAbs()).transpose();
  std::vector<Index> queue;
  for (Index i = 0; i < found.size(); ++i) {
    if (found[i] != 0.0) queue.push_back(i);
  }
  for (std::size_t next = 0; next < queue.size(); ++next) {
    for (Sparse::InnerIterator entry(drivers, queue[next]); entry; ++entry) {
      if (entry.value() != 0.0 && std::exchange(found[entry.row()], 1.0) == 0.0)
        queue.push_back(entry.row());
    }
  }
  return found;
}

/// The abscissa of A is at most that of the worst matrix M, which is at most max (Mw)ᵢ/wᵢ for any
/// w > 0 (Berman and Plemmons 1994).
double ComparisonTest::bound_decay(const Sparse& a, const Mass& mass, VectorIn sizes) {
  if (!mass.is_lumped() || !(Vector(a.diagonal()).maxCoeff() < 0.0)) return 0.0;
  Sparse worst = a.cwiseAbs();
  std::vector<double*> skew;
  for (Index j = 0; j < a.cols(); ++j) {
    for (Sparse::InnerIterator entry(worst, j); entry; ++entry) {
      if (a.coeff(entry.row(), j) * a.coeff(j, entry.row()) < 0.0)
        skew.push_back(&entry.valueRef());
    }
  }
  // Where a scaling makes each pair of entries equal in size, pairs of opposite signs cancel in the
  // symmetric part, whose abscissa is a bound too.
  if (!skew.empty() && is_symmetrisable(worst)) {
    for (double* entry : skew) *entry *= kSkewShare;
  }
  worst.diagonal() *= -1.0;
  if (!factors_.refactor(worst)) return 0.0;
  Vector w = sizes;
  for (int round = 0; round < kInverseIterations; ++round) {
    w = w.cwiseProduct(mass.weights()) / -w.maxCoeff();
    factors_.solve(w);
    if (!(w.array() > 0.0).all()) return 0.0;
  }
  const Vector rates = worst * w + 100.0 * kEpsilon * (worst.cwiseAbs() * w);
  const Vector decays = -rates.cwiseQuotient(w.cwiseProduct(mass.weights()));
  return (decays.array() > 0.0).all() ? decays.minCoeff() : 0.0;
}

}  // namespace sdrekit
