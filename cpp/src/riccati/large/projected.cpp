#include "sdrekit/riccati/large/projected.hpp"

#include <algorithm>
#include <utility>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/riccati/dense/continuous.hpp"
#include "sdrekit/riccati/dense/sequence.hpp"

namespace sdrekit {
namespace {

constexpr int kMaxProjectedSteps = 24, kMaxProjectedFactorisations = 5;
// A factorisation is kept while a step on it shrinks the defect this much.
constexpr double kKeptContraction = 0.15;
// A last step may move the poles by this many tolerances of the slowest decay.
constexpr double kPoleSlack = 100.0;

}  // namespace

ProjectedEquation::ProjectedEquation(Matrix outputs, Matrix inputs, double tolerance)
    : inputs_(std::move(inputs)),
      q_(times(Form::nt, outputs, outputs)),
      defect_(q_),
      work_(q_),
      tolerance_(tolerance),
      lyapunov_(q_.rows()) {}

bool ProjectedEquation::solve(In t, Matrix& y) {
  const Index known = y.rows(), order = t.rows();
  y.conservativeResize(order, order);
  y.rightCols(order - known).setZero();
  y.bottomRows(order - known).setZero();
  if (known > 0 && refine(t, y)) return true;

  is_factored_ = false;
  Coefficients coefficients(order, inputs_.cols());
  coefficients.a().overwrite() = t.transpose();
  coefficients.set_r(Matrix::Identity(inputs_.cols(), inputs_.cols()));
  coefficients.set_b(inputs_);
  coefficients.set_q(q_);
  ContinuousEquation equation(coefficients, false);
  const bool is_solved = !Sequence(equation, tolerance_).solve().failed();
  y = is_solved ? equation.solution().p : Matrix();
  return is_solved;
}

/// A step on factors whose poles are far from the present ones is short, however large the error.
void ProjectedEquation::allow_for_move(double distance) {
  moved_ += distance;
  if (moved_ > -lyapunov_.growth()) is_factored_ = false;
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
  gain_ = times(Form::nn, y, inputs_);
  product(Form::nn, t, y, work_);
  add_with_transpose(q_, work_, defect_);
  product(Form::nt, gain_, gain_, defect_, -1.0, 1.0, Part::lower);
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
