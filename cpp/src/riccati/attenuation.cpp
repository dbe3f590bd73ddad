#include "sdrekit/riccati/attenuation.hpp"

#include <cmath>

#include "sdrekit/pulse.hpp"
#include "sdrekit/riccati/continuous.hpp"
#include "sdrekit/riccati/sequence.hpp"

namespace sdrekit {
namespace {

constexpr int kGammaBrackets = 8;  // each squares the factor, up to 2¹²⁸
constexpr int kGammaBisections = 40;
constexpr double kGammaAccuracy = 1e-5;

double round_up_to_five_digits(double value) {
  const double unit = std::pow(10.0, std::floor(std::log10(value)) - 4.0);
  return std::ceil(value / unit) * unit;
}

}  // namespace

Attenuation::Attenuation(const Coefficients& coefficients, double gamma, bool holds)
    : coefficients_(coefficients),
      proof_(coefficients.states(), Time::continuous),
      factored_(coefficients.states()),
      a_(coefficients.states(), coefficients.states()),
      f_(coefficients.states(), coefficients.inputs()),
      loop_(coefficients.states(), coefficients.states()),
      sizes_(coefficients.states()),
      gamma_(gamma),
      holds_(holds) {}

void Attenuation::reset() {
  proof_.forget();
  has_succeeded_ = false;
}

Outcome Attenuation::judge(const Outcome& outcome, const Iterate& solution) {
  coefficients_.a().copy_to(a_);
  coefficients_.f().copy_to(f_);
  if (outcome.has_result() && stabilises(coefficients_, solution)) {
    has_succeeded_ = true;
    return is_proven_ ? outcome : without_proof(outcome);
  }
  return holds_ && has_succeeded_ ? Outcome{Status::no_convergence} : explain();
}

bool Attenuation::stabilises(const Coefficients& coefficients, const Iterate& solution) {
  const auto b = f_.leftCols(coefficients.controls());
  const auto gain = solution.pf.leftCols(coefficients.controls());
  product(Form::nt, b, gain, loop_ = a_, -1.0, 1.0);
  const Feedback feedback{loop_, a_, b, gain};
  is_proven_ = proof_.find_margin(feedback) > 0.0;
  if (is_proven_) return true;
  sizes_ = solution.p.diagonal().cwiseAbs().cwiseSqrt();
  if (!factored_.factor(loop_, sizes_) || !factored_.is_stable()) return false;
  proof_.renew(factored_, solution.weight);
  is_proven_ = proof_.find_margin(feedback) > 0.0;
  return is_proven_ || factored_.poles_are_reproducible(loop_);
}

/// From nothing. An infinite γ leaves plain SDRE.
Outcome Attenuation::solve_at(double gamma) {
  const Index m = coefficients_.controls(), opponents = gamma < kInfinity ? f_.cols() - m : 0;
  Coefficients trial(a_.rows(), m, opponents);
  trial.a().assign(coefficients_.a());
  trial.set_q(coefficients_.q().to_dense());
  trial.set_r(Matrix::Identity(m, m));
  Matrix f = f_.leftCols(m + opponents);
  f.rightCols(opponents) *= gamma_ / gamma;
  trial.set_b(f);
  ContinuousEquation equation(trial, false);
  const Outcome outcome = Sequence(equation, 1e-8).solve();
  if (!outcome.has_result() || stabilises(trial, equation.solution())) return outcome;
  return {Status::no_convergence};
}

Outcome Attenuation::explain() {
  if (const Outcome plain = solve_at(kInfinity); !plain.has_result()) return plain;
  double low = gamma_, high = 2.0 * gamma_;
  for (int bracket = 1; !solve_at(high).has_result(); ++bracket) {
    if (bracket == kGammaBrackets) return {Status::no_convergence};
    low = high;
    high *= high / gamma_;
  }
  for (int step = 0; step < kGammaBisections && high > (1.0 + kGammaAccuracy) * low; ++step) {
    const double middle = low * std::sqrt(high / low);
    (solve_at(middle).has_result() ? high : low) = middle;
    pulse();
  }
  Outcome outcome{Status::gamma_too_small};
  outcome.least_gamma = round_up_to_five_digits(high);
  return outcome;
}

}  // namespace sdrekit
