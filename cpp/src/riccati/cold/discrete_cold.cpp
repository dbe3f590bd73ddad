// The discrete equation with no earlier solution to start from.
#include <algorithm>
#include <array>
#include <cmath>

#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/dense/balance.hpp"
#include "sdrekit/riccati/cold/cold.hpp"
#include "sdrekit/riccati/cold/diagnosis.hpp"
#include "sdrekit/riccati/dense/discrete.hpp"

namespace sdrekit {
namespace {

// The recursion starts from these multiples of diag(scales²). Zero needs an invertible R and a Q
// that sees every unstable mode; a positive start needs neither. The odd factors avoid simple
// breakdowns.
constexpr std::array kStarts{0.0, 0.6180339887, 1.3e4, -0.73, 1.7e-4, 1.1e8};

class DiscreteColdSolve {
 public:
  DiscreteColdSolve(DiscreteEquation& equation, Newton& newton, const Goal& goal)
      : equation_(equation),
        given_(equation.coefficients()),
        iterate_(equation.candidate()),
        newton_(newton),
        attempts_(equation, newton, goal),
        reach_(given_.b) {
    for (Index j = 0; j < reach_.cols(); ++j) {
      const double weight = std::abs(given_.r(j, j));
      reach_.col(j) *= weight > 0.0 ? 1.0 / std::sqrt(weight) : 0.0;
    }
    scales_ = scales_from_weights(given_.increment, reach_, given_.q);
  }

  Result run(const Matrix* guess) {
    if (guess != nullptr) {
      symmetrise(iterate_.p = *guess);
      if (attempts_.refine()) return verify();
    }
    for (const double start : kStarts) {
      if (start_from(start) && equation_.double_from_candidate(scales_) && attempts_.refine()) {
        return verify();
      }
      if (start != 0.0) continue;
      if (const Result obstacle = find_structural_obstacle(plant()); obstacle.failed()) {
        return obstacle;
      }
    }
    for (const double start : {kStarts[0], kStarts[1]}) {
      if (start_from(start) && add_invariant_subspace() && attempts_.refine()) return verify();
    }
    // The factorisation brings back the weights under which that result was judged.
    return attempts_.settle() && newton_.factor() ? verify() : explain();
  }

 private:
  /// False if R + BᵀPB is singular there.
  bool start_from(double multiple) {
    newton_.forget();
    iterate_.p.setZero().diagonal() = multiple * scales_.cwiseAbs2();
    equation_.evaluate();
    return iterate_.residual < kInfinity;
  }

  /// The equation of the change from the present P. It has the same pencil, with no S and R = J.
  [[nodiscard]] BalancedEquation about_candidate() const {
    Matrix defect = iterate_.defect;
    mirror_lower(defect);
    return {iterate_.loop,     times(Form::nn, given_.b, iterate_.root), iterate_.positive,
            std::move(defect), BalancedEquation::Start::weights,         Time::discrete};
  }

  bool add_invariant_subspace() {
    const BalancedEquation balanced = about_candidate();
    Matrix change = iterate_.p;
    if (!guess_by_hamiltonian(balanced.a, balanced.g, balanced.q, change, Time::discrete))
      return false;
    unscale_both_sides(change, balanced.scale);
    symmetrise(iterate_.p += change);
    return true;
  }

  /// For the tests of hidden modes. A mode is unweighted if Q and S both miss it.
  [[nodiscard]] BalancedEquation plant() const {
    Matrix f = reach_, q = given_.q;
    for (Index j = 0; j < f.cols(); ++j) {
      const double cost = given_.b.col(j).cwiseProduct(scales_).norm();
      if (given_.r(j, j) == 0.0 && cost > 0.0) f.col(j) = given_.b.col(j) / cost;
      const double weight = std::abs(given_.r(j, j)) + cost * cost;
      if (weight > 0.0) product(Form::nt, given_.s.col(j), given_.s.col(j), q, 1.0 / weight, 1.0);
    }
    return {given_.increment,
            std::move(f),
            reach_.cols(),
            std::move(q),
            BalancedEquation::Start::weights,
            Time::discrete};
  }

  /// Round-off can pass off a pole on the circle as stable, so a close call is settled by the
  /// structure.
  Result verify() {
    if (!attempts_.result().is_accurate()) {
      const Result obstacle = find_likely_obstacle(plant(), Region::boundary);
      if (obstacle.failed()) return obstacle;
    }
    if (newton_.proves_existence()) return attempts_.result();
    if (!newton_.factor()) return {Accuracy::met, Evidence::marginal};
    if (newton_.proves_existence()) return attempts_.result();
    if (const Result obstacle = find_hidden_obstacle(plant()); obstacle.failed()) return obstacle;
    // A double eigenvalue of the pencil on the circle splits by about √ε.
    const bool is_plain = given_.s.isZero(0.0) && equation_.has_definite_cost(kWeightNoise);
    const LyapunovSolver& factored = equation_.factored();
    const bool is_near = factored.growth() > -1e-6 * std::min(factored.norm(), 1.0);
    return is_near && !is_plain ? Result{Accuracy::met, Evidence::marginal} : attempts_.result();
  }

  Result explain() {
    const Result obstacle = find_likely_obstacle(plant());
    if (obstacle.failed()) return obstacle;
    if (equation_.has_definite_cost(given_.s.isZero(0.0) ? kWeightNoise : -kWeightNoise)) {
      return {Failure::no_convergence};
    }
    if (!start_from(kStarts[0]) && !start_from(kStarts[1])) {
      return {iterate_.has_gain ? Failure::no_convergence : Failure::singular_r};
    }
    const bool is_on_circle = find_boundary_eigenvalue(about_candidate()).has_value();
    return {is_on_circle ? Failure::imaginary_hamiltonian : Failure::no_convergence};
  }

  DiscreteEquation& equation_;
  const DiscreteCoefficients& given_;
  DiscreteIterate& iterate_;
  Newton& newton_;
  Attempts attempts_;
  Matrix reach_;
  Vector scales_;
};

}  // namespace

Result solve_discrete_cold(DiscreteEquation& equation, Newton& newton, const Goal& goal,
                           const Matrix* guess) {
  Result result = DiscreteColdSolve(equation, newton, goal).run(guess);
  result.time = Time::discrete;
  return result;
}

}  // namespace sdrekit
