#include "sdrekit/solver/attenuation.hpp"

#include <cmath>

#include "sdrekit/pulse.hpp"
#include "sdrekit/solver/dense_solver.hpp"

namespace sdrekit {
namespace {

constexpr int kGammaBrackets = 8;  // each squares the factor, up to 2¹²⁸
constexpr int kGammaBisections = 40;
constexpr double kGammaAccuracy = 1e-5;  // the message shows five digits

double round_up_to_five_digits(double value) {
  const double unit = std::pow(10.0, std::floor(std::log10(value)) - 4.0);
  return std::ceil(value / unit) * unit;
}

}  // namespace

UndisturbedLoop::UndisturbedLoop(Index states, Index controls, Time time)
    : certificate_(states, controls, time),
      factored_(states, time),
      a_(states, states),
      b_(states, controls),
      gain_(controls, states),
      gain_transposed_(states, controls),
      scales_(states) {
  for (Matrix* square : {&loop_, &first_, &second_}) square->resize(states, states);
}

void UndisturbedLoop::judge(const DenseSolver& solver, Result& result) {
  solver.copy_plant(a_.overwrite(), b_.overwrite());
  solver.copy_gain(gain_);
  gain_transposed_ = gain_.transpose();
  a_.copy_to(loop_);
  b_.subtract_outer(gain_transposed_, loop_);
  const Feedback feedback{a_, b_, gain_transposed_, &loop_};
  if (certificate_.proves_by_kept_x(feedback, first_, second_)) return;
  scales_ = scales_of(solver.solution().p);
  if (factored_.factor(loop_, scales_) && factored_.is_stable()) {
    const auto solve = [this](Matrix& w) { factored_.solve(w); };
    certificate_.renew(feedback, solver.solution().weight, solve, first_);
    if (certificate_.proves_by_kept_x(feedback, first_, second_)) return;
    result.drop_proof();
    if (factored_.poles_are_reproducible(loop_)) return;
  }
  result = Failure::no_convergence;
}

Result explain_attenuation(double gamma, const std::function<Result(double)>& solve_for) {
  if (const Result plain = solve_for(kInfinity); plain.failed()) return plain;
  double low = gamma, high = 2.0 * gamma;
  for (int bracket = 1; solve_for(high).failed(); ++bracket) {
    if (bracket == kGammaBrackets) return Failure::no_convergence;
    low = high;
    high *= high / gamma;
  }
  for (int step = 0; step < kGammaBisections && high > (1.0 + kGammaAccuracy) * low; ++step) {
    const double middle = low * std::sqrt(high / low);
    (solve_for(middle).failed() ? low : high) = middle;
    pulse();
  }
  Result result(Failure::gamma_too_small);
  result.least_gamma = round_up_to_five_digits(high);
  return result;
}

}  // namespace sdrekit
