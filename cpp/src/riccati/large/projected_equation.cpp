#include "sdrekit/riccati/large/projected_equation.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/riccati/dense/continuous.hpp"
#include "sdrekit/riccati/dense/sequence.hpp"
#include "sdrekit/riccati/large/low_rank.hpp"

namespace sdrekit {
namespace {

constexpr int kMaxProjectedSteps = 24, kMaxProjectedFactorisations = 5;
// A factorisation is kept while a step on it shrinks the defect this much.
constexpr double kKeptContraction = 0.15;
// A last step may move the poles by this many tolerances of the slowest decay.
constexpr double kPoleSlack = 100.0;
// In a game, Y counts as semidefinite down to this fraction of its norm.
constexpr double kLargestNegativePart = 1e-9;

/// Whether nothing is left of Y after its Cholesky factor.
bool is_semidefinite(In y) {
  const double allowed = kLargestNegativePart * frobenius(y);
  const Matrix root = find_root(y, allowed);
  return (y - times(Form::nt, root, root)).cwiseAbs().maxCoeff() <= 10.0 * allowed;
}

}  // namespace

ProjectedEquation::ProjectedEquation(In outputs, Matrix inputs, Vector signs, double tolerance)
    : inputs_(std::move(inputs)),
      q_(times(Form::nt, outputs, outputs)),
      defect_(q_),
      work_(q_),
      signs_(std::move(signs)),
      tolerance_(tolerance),
      lyapunov_(q_.rows()) {}

/// A step on factors whose poles are far from the present ones is short, however large the error.
void ProjectedEquation::allow_for_move(double distance) {
  moved_ += distance;
  if (moved_ > -lyapunov_.growth()) is_factored_ = false;
}

bool ProjectedEquation::solve(In t, Matrix& y) {
  const Index known = y.rows(), order = t.rows();
  y.conservativeResize(order, order);
  y.rightCols(order - known).setZero();
  y.bottomRows(order - known).setZero();
  return (refine(t, y) || solve_from_nothing(t, y)) &&
         (signs_.minCoeff() > 0.0 || is_semidefinite(y));
}

bool ProjectedEquation::solve_from_nothing(In t, Matrix& y) {
  is_factored_ = false;
  const Index disturbances = (signs_.array() < 0.0).count();
  Coefficients coefficients(t.rows(), inputs_.cols() - disturbances, disturbances);
  coefficients.a().overwrite() = t.transpose();
  coefficients.set_r(Matrix(signs_.asDiagonal()));
  coefficients.set_b(inputs_);
  coefficients.set_q(q_);
  ContinuousEquation equation(coefficients, false);
  if (Sequence(equation, tolerance_).solve().failed()) return false;
  y = equation.solution().p;
  find_defect(t, y);
  return true;
}

bool ProjectedEquation::refine(In t, Matrix& y) {
  double defect = find_defect(t, y);
  for (int step = 0, factorisations = 0; step < kMaxProjectedSteps; ++step) {
    const bool is_exact = !is_factored_;
    if (is_exact && (++factorisations > kMaxProjectedFactorisations || !factor(t))) return false;
    const Matrix gain = gain_;
    lyapunov_.solve(defect_);
    y += defect_;
    const double before = std::exchange(defect, find_defect(t, y)), y_norm = frobenius(y);
    const double noise = 4.0 * kEpsilon * frobenius(t) * y_norm;
    const bool contracts = defect <= kKeptContraction * before;
    if (defect <= tolerance_ * (frobenius(q_) + gain_.squaredNorm()) + noise &&
        (is_exact || contracts || before <= noise) && gain_move_since(gain, y_norm) <= tolerance_) {
      return true;
    }
    if (!contracts) is_factored_ = false;
  }
  return false;
}

double ProjectedEquation::find_defect(In t, In y) {
  const Matrix reach = times(Form::nn, y, inputs_);
  gain_ = reach * signs_.asDiagonal();
  product(Form::nn, t, y, work_);
  add_with_transpose(q_, work_, defect_);
  product(Form::nt, gain_, reach, defect_, -1.0, 1.0, Part::lower);
  mirror_lower(defect_);
  return frobenius(defect_);
}

/// False unless the loop is stable.
bool ProjectedEquation::factor(In t) {
  work_ = t.transpose();
  product(Form::nt, inputs_, gain_, work_, -1.0, 1.0);
  moved_ = 0.0;
  return is_factored_ = lyapunov_.factor(work_) && lyapunov_.is_stable();
}

double ProjectedEquation::gain_move_since(In gain, double y_norm) const {
  double worst = 0.0;
  for (Index j = 0; j < gain.cols(); ++j) {
    const double move = (gain_.col(j) - gain.col(j)).norm();
    const double reach = inputs_.col(j).norm();
    // A gain that holds a fast, barely damped mode may be tiny in norm, but it moves that pole.
    const double size = std::min(std::max(gain_.col(j).norm(), kWeakGain * y_norm * reach),
                                 -kPoleSlack * lyapunov_.growth() / reach);
    if (move != 0.0) worst = std::max(move / size, worst);
  }
  return worst;
}

}  // namespace sdrekit
