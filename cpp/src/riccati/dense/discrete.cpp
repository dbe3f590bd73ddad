#include "sdrekit/riccati/dense/discrete.hpp"

#include <algorithm>
#include <cmath>

#include "sdrekit/dense/balance.hpp"

namespace sdrekit {

DiscreteCoefficients::DiscreteCoefficients(Index states, Index inputs)
    : a(states, states),
      increment(states, states),
      b(states, inputs),
      q(states, states),
      r(inputs, inputs),
      s(Matrix::Zero(states, inputs)) {}

void DiscreteCoefficients::set_a(In value, double shift) {
  increment = a = value;
  a.diagonal().array() += shift;
  increment.diagonal().array() += shift - 1.0;
}

DiscreteIterate::DiscreteIterate(Index states, Index inputs)
    : WeighedCandidate(states),
      pb(states, inputs),
      curvature(inputs, inputs),
      root(inputs, inputs),
      coupling(states, inputs),
      gain_transposed(states, inputs),
      loop(states, states) {}

DiscreteEquation::DiscreteEquation(const DiscreteCoefficients& coefficients)
    : coefficients_(coefficients),
      iterate_(coefficients.b.rows(), coefficients.b.cols()),
      root_(coefficients.b.cols()),
      stein_(coefficients.b.rows(), Time::discrete),
      certificate_(coefficients.b.rows(), coefficients.b.cols(), Time::discrete),
      floor_(coefficients.b.rows()),
      doubling_(coefficients.b.rows()),
      open_loop_(coefficients.b.rows(), coefficients.b.rows()),
      b_(coefficients.b.rows(), coefficients.b.cols()),
      reach_(coefficients.b.rows(), coefficients.b.cols()) {
  const Index n = coefficients.b.rows(), m = coefficients.b.cols();
  for (Matrix* matrix : {&step_, &work_, &sum_}) matrix->resize(n, n);
  for (Matrix* matrix : {&thin_, &other_thin_, &marked_gain_}) matrix->resize(n, m);
  for (Vector* vector : {&q_diagonal_, &scale_, &further_scale_}) vector->resize(n);
  cost_.resize(n + m, n + m);
}

void DiscreteEquation::forget() {
  certificate_.forget();
  floor_.clear(iterate_);
}

Result DiscreteEquation::solve_cold(Newton& newton, const Goal& goal) {
  return solve_discrete_cold(*this, newton, goal);
}

Feedback DiscreteEquation::feedback() {
  open_loop_.overwrite() = coefficients_.increment;
  b_.overwrite() = coefficients_.b;
  return {open_loop_, b_, iterate_.gain_transposed, &iterate_.loop};
}

void DiscreteEquation::divide_by_curvature(In left, Out out) {
  product(Form::nn, left, iterate_.root, thin_);
  for (Index j = iterate_.positive; j < thin_.cols(); ++j) thin_.col(j) *= -1.0;
  product(Form::nt, thin_, iterate_.root, out);
}

/// sum ← β·sum + Kᵀ(RK/2 − Sᵀ), which is half of the input's cost but for its symmetry.
void DiscreteEquation::add_input_terms(Out sum, double beta) {
  product(Form::nn, iterate_.gain_transposed, coefficients_.r, thin_ = coefficients_.s, 0.5, -1.0);
  product(Form::nt, iterate_.gain_transposed, thin_, sum, 1.0, beta);
}

void DiscreteEquation::evaluate() {
  const DiscreteCoefficients& given = coefficients_;
  DiscreteIterate& it = iterate_;
  version_ = given.version;
  ++it.evaluations;
  product(Form::nn, it.p, given.b, it.pb);
  product(Form::tn, given.b, it.pb, it.curvature = given.r, 1.0, 1.0);
  it.has_gain = root_.factor(it.curvature, it.root);
  it.positive = root_.positive();
  if (!it.has_gain) {
    it.defect_norm = it.residual = kInfinity;
    return;
  }
  product(Form::tn, given.a, it.pb, it.coupling = given.s, 1.0, 1.0);
  divide_by_curvature(it.coupling, it.gain_transposed);
  product(Form::nt, given.b, it.gain_transposed, it.loop = given.increment, -1.0, 1.0);

  // With D = C − I, CᵀPC − P is the symmetric part of DᵀP(D + 2I).
  product(Form::nn, it.p, it.loop, work_ = it.p, 1.0, 2.0);
  product(Form::tn, it.loop, work_, sum_, 0.5);
  it.terms = given.q.diagonal().cwiseAbs() + 2.0 * sum_.diagonal().cwiseAbs();
  add_input_terms(sum_, 1.0);
  for (Index j = 0; j < thin_.cols(); ++j) {
    const auto gain = it.gain_transposed.col(j).array();
    const auto cross = given.s.col(j).array();
    it.terms.array() += 2.0 * gain.abs() * ((thin_.col(j).array() + cross).abs() + cross.abs());
  }
  add_with_transpose(given.q, sum_, it.defect);
  it.measure();
  if (floor_.is_stale(it)) floor_.clear(it);
}

ResidualFloor::Plant DiscreteEquation::floor_terms() {
  open_loop_.overwrite() = coefficients_.increment;
  product(Form::nn, coefficients_.b, iterate_.root, reach_.overwrite());
  q_diagonal_ = coefficients_.q.diagonal();
  return {open_loop_, reach_, q_diagonal_};
}

const Vector& DiscreteEquation::state_scales() {
  floor_.take_scales(floor_terms(), iterate_, iterate_.loop, work_);
  return floor_.scales();
}

Equation::Loop DiscreteEquation::factor() {
  if (!iterate_.has_gain || !stein_.factor(iterate_.loop, state_scales())) return Loop::unfactored;
  floor_.set_floor(floor_terms(), std::max(0.0, -stein_.growth()), iterate_, work_);
  allow_for_cancellation();
  return stein_.is_stable() ? Loop::stable : Loop::unstable;
}

/// The products are those of |D|ᵀ|P||C|, and D has the round-off of |B||K|.
void DiscreteEquation::allow_for_cancellation() {
  Matrix& magnitudes = doubling_.first;
  work_ = iterate_.loop;
  work_.diagonal().array() += 1.0;
  product(Form::nn, iterate_.p, work_, step_);
  product(Form::nn, magnitudes = iterate_.p.cwiseAbs(), work_ = work_.cwiseAbs(), sum_);
  product(Form::tn, magnitudes = iterate_.loop.cwiseAbs(), sum_, work_);
  product(Form::tn, step_ = step_.cwiseAbs(), other_thin_ = coefficients_.b.cwiseAbs(), thin_);
  product(Form::nt, other_thin_ = iterate_.gain_transposed.cwiseAbs(), thin_, work_, 1.0, 1.0);
  floor_.allow_for(work_, iterate_);
}

void DiscreteEquation::take_chord_step() {
  mirror_lower(step_ = iterate_.defect);
  stein_.solve(step_);
  step_ += iterate_.p;
  iterate_.p.swap(step_);
}

/// X = P* − P solves X = CᵀX(I + GX)⁻¹C + 𝒟, with G = B(R + BᵀPB)⁻¹Bᵀ.
bool DiscreteEquation::double_from_candidate(VectorIn scales) {
  if (!(iterate_.residual < kInfinity)) return false;
  round_to_scale(scale_ = scales);
  scale_ = scale_.cwiseInverse();
  product(Form::nn, coefficients_.b, iterate_.root, thin_);
  thin_.array().colwise() /= scale_.array();
  signed_square(thin_, iterate_.positive, doubling_.dual);
  scale_similar(doubling_.e = iterate_.loop, scale_);
  mirror_lower(step_ = iterate_.defect);
  scale_both_sides(step_, scale_);
  balance_hamiltonian(doubling_.e, doubling_.dual, step_, further_scale_);
  doubling_.e.diagonal().array() += 1.0;
  if (!doubling_.run(step_)) return false;
  unscale_both_sides(step_, scale_ = scale_.cwiseProduct(further_scale_));
  iterate_.p += step_;
  return true;
}

bool DiscreteEquation::proves_stability() {
  if (!(iterate_.residual < kInfinity)) return false;
  if (certificate_.has_x()) {
    return certificate_.suits(iterate_.weight) &&
           certificate_.proves_by_kept_x(feedback(), sum_, work_);
  }
  // The running cost is Q + KᵀRK − SK − KᵀSᵀ, whatever the signs of the weights.
  const auto write_cost = [this](Out cost) {
    add_input_terms(sum_, 0.0);
    add_with_transpose(coefficients_.q, sum_, cost);
  };
  return certificate_.proves_by_p(feedback(), iterate_, 0.0, write_cost, work_);
}

void DiscreteEquation::renew_proof() {
  certificate_.renew(feedback(), iterate_.weight, [this](Matrix& w) { stein_.solve(w); }, work_);
}

bool DiscreteEquation::poles_are_reproducible() {
  return stein_.poles_are_reproducible(work_ = iterate_.loop);
}

bool DiscreteEquation::has_definite_cost(double slack) {
  const Index n = step_.rows(), m = thin_.cols();
  cost_.topLeftCorner(m, m) = coefficients_.r;
  cost_.bottomLeftCorner(n, m) = coefficients_.s;
  cost_.bottomRightCorner(n, n) = coefficients_.q;
  cost_.diagonal().head(m) *= 1.0 - std::abs(slack);
  for (Index i = m; i < m + n; ++i) {
    const bool is_free = coefficients_.q.col(i - m).isZero(0.0) && cost_.row(i).head(m).isZero(0.0);
    cost_(i, i) = is_free && slack > 0.0 ? 1.0 : (1.0 + slack) * cost_(i, i);
  }
  return cholesky(cost_);
}

bool DiscreteEquation::proves_existence() {
  return has_definite_cost(-8.0 * round_off(cost_.rows())) ||
         certificate_.proves_convergence(feedback(), iterate_, floor_terms().f, sum_, work_);
}

/// An input that does next to nothing is held to the accuracy of a weak one, and one whose terms
/// cancel to that of a share of them.
double DiscreteEquation::gain_row_size(Index j) const {
  constexpr double kCancelledRow = 1e-3;
  const double size = iterate_.gain_transposed.col(j).cwiseProduct(iterate_.weight).norm();
  const double unit = iterate_.root.row(j).norm();  // the row of an input that does all the work
  if (size > kCancelledRow * unit) return size;
  const auto roots = scales_of(iterate_.p);
  const double terms = unit * coefficients_.b.col(j).cwiseAbs().dot(roots) *
                       roots.cwiseProduct(iterate_.weight).norm();
  return std::max(size, unit * std::clamp(kCancelledRow * terms, kWeakGainRow, kCancelledRow));
}

/// The error Δ of P lies between ∓X·‖W𝒟W‖/margin. That of a row of K is gᵀΔC, where g is a column
/// of B(R + BᵀPB)⁻¹, and CᵀXC ⪯ X.
double DiscreteEquation::bound_gain_error(double chord_step_move) {
  const Proof& proof = certificate_.proof();
  if (proof.x == nullptr) return kInfinity;
  const Vector& weight = *proof.weight;
  divide_by_curvature(coefficients_.b, other_thin_);
  product(Form::nn, *proof.x, other_thin_, thin_);
  double worst = 0.0;
  for (Index j = 0; j < thin_.cols(); ++j) {
    worst = std::max(worst,
                     std::sqrt(std::abs(other_thin_.col(j).dot(thin_.col(j)))) / gain_row_size(j));
  }
  const double x_norm = certificate_.rests_on_p() ? iterate_.p.diagonal().dot(weight.cwiseAbs2())
                                                  : certificate_.x_norm();
  const double by_defect = weighted_norm(iterate_.defect, weight) * worst * std::sqrt(x_norm) *
                           iterate_.weight.cwiseQuotient(weight).maxCoeff();
  // A step on a loop that has since slowed down understates the error.
  return std::min(by_defect, chord_step_move) / proof.margin;
}

double DiscreteEquation::gain_move_since_mark() const {
  if (!iterate_.has_gain) return kInfinity;
  double worst = 0.0;
  for (Index j = 0; j < marked_gain_.cols(); ++j) {
    const auto move = iterate_.gain_transposed.col(j) - marked_gain_.col(j);
    worst = std::max(move.cwiseProduct(iterate_.weight).norm() / gain_row_size(j), worst);
  }
  return worst;
}

}  // namespace sdrekit
