// How a planner looks for a better local optimum: when, and from which starts.
#include <algorithm>
#include <cmath>

#include "sdrekit/control/planner.hpp"

namespace sdrekit {
namespace {

// Each start is only improved far enough to compare it with the others.
constexpr int kTrialIterations = 40;
constexpr double kTrialTolerance = 1e-3;
// Two ways round for an angle, each with large inputs and with small ones. On the swing-ups of the
// tests, that found the best known optimum from each of a dozen sets of seeds.
constexpr Index kSeedsPerWindow = 4, kShortestWindow = 8;
// Seeds are tried if the SDRE's own plan costs this many times the optimum that it leads to.
constexpr double kPoorStart = 2.0;
// A challenger must cost less than this share, so that equal plans do not take turns.
constexpr double kClearlyBetter = 0.99;

/// How often a horizon can be halved and keep a few stages, counting itself.
Index count_windows(Index stages) {
  Index count = 1;
  for (Index window = stages / 2; window >= kShortestWindow; window /= 2) ++count;
  return count;
}

/// Feasibility decides first, and then the cost. Violations compare constraint by constraint,
/// since each has its own unit.
bool is_better_plan(const Plan& a, const Plan& b) {
  if (!(a.cost < kInfinity && b.cost < kInfinity)) return a.cost < kInfinity;
  if (a.is_feasible() != b.is_feasible()) return a.is_feasible();
  double lead = 0.0;
  for (Index i = 0; i < a.margins.rows() && !a.is_feasible(); ++i) {
    const double of_a = a.margins.row(i).cwiseMin(0.0).squaredNorm();
    const double of_b = b.margins.row(i).cwiseMin(0.0).squaredNorm();
    if (of_a + of_b > 0.0) lead += (of_b - of_a) / (of_a + of_b);
  }
  if (std::abs(lead) > 1.0 - kClearlyBetter) return lead > 0.0;
  return a.cost < b.cost - (1.0 - kClearlyBetter) * std::abs(b.cost);
}

}  // namespace

/// After a jump that took some work, or if the plan has stopped short of the target.
bool Planner::should_search(double time, double earlier_cost, bool was_feasible, int iterations) {
  constexpr double kJump = 10.0, kProgress = 0.8, kNear = 0.3, kGrave = 1e-2;
  constexpr int kEasyIterations = 5;
  const Plan& plan = memory_.plan;
  if (stages_.is_quadratic() && plan.has_converged) return false;
  const bool has_jumped =
      plan.cost > kJump * earlier_cost || (was_feasible && plan.violation > kGrave);
  if (!has_jumped && time - memory_.checkpoint_time < memory_.patience * options_.stages.step)
    return false;
  const auto distance = [&](Index k) {
    const Vector& deviation = stages_.deviation(k, plan.path.col(k).data());
    return deviation.cwiseProduct(stages_.scales()).head(model_.states()).norm();
  };
  const bool is_stuck = !plan.is_feasible() || (plan.cost > kProgress * memory_.checkpoint_cost &&
                                                distance(stages_.count()) > kNear * distance(0));
  memory_.checkpoint_time = time;
  memory_.checkpoint_cost = plan.cost;
  memory_.patience =
      is_stuck && !has_jumped ? 2.0 * memory_.patience : static_cast<double>(stages_.count()) / 2;
  return is_stuck || (has_jumped && iterations > kEasyIterations);
}

/// Whether the SDRE's start has led to a plan that shows no sign of other optima.
bool Planner::looks_unique(double first_cost) {
  constexpr double kLargeAngle = 1.0;
  const std::vector<Index>& angles = stages_.cost().angles();
  const auto is_large = [this](Index i) { return optimiser_.spread()[i] > kLargeAngle; };
  const bool may_pass_either_side =
      !stages_.has_affine_constraints() && optimiser_.meets_constraint();
  return guide_.has_solution() && !sdre_failed_ && candidate_.has_converged &&
         candidate_.is_feasible() && first_cost <= kPoorStart * candidate_.cost &&
         !stages_.has_idle_input() && !may_pass_either_side &&
         std::none_of(angles.begin(), angles.end(), is_large);
}

/// From the SDRE's roll-out and, if that is a poor start, from seeded ones. The best plan is kept.
void Planner::search(bool is_first) {
  if (iterations_left_ == 0) return;
  guide_.start_from_target();
  sdre_failed_ = false;
  distance_ = stages_.deviation(0, start_.data())
                  .cwiseProduct(stages_.scales())
                  .head(stages_.order())
                  .norm();
  bool is_settled = false;
  if (extend_plan(Source::sdre, 0)) {
    close();
    const double first_cost = optimiser_.cost();
    descend(kTrialTolerance, kTrialIterations);
    keep_if_better();
    is_settled = stages_.is_quadratic() || (is_first && looks_unique(first_cost));
  }
  // Under a budget, a plan that is not done yet has the first claim on it.
  if (options_.max_iterations > 0 && memory_.plan.cost < kInfinity &&
      iterations_left_ < kTrialIterations) {
    is_settled = true;
  }
  const Index seeds =
      kSeedsPerWindow * (is_first ? std::max<Index>(2, count_windows(stages_.count())) : 1);
  for (Index k = 0; k < seeds && !is_settled && iterations_left_ > 0; ++k) {
    ++memory_.seeds;
    ++stats_.restarts;
    if (!start_from_seed()) continue;
    descend(kTrialTolerance, kTrialIterations);
    keep_if_better();
  }
  // Many a plant is safe with its inputs at one limit, as a reactor is with full cooling.
  for (const Source corner : {Source::lowest, Source::highest}) {
    if (is_settled || iterations_left_ == 0 ||
        (memory_.plan.is_feasible() && memory_.substeps == 1))
      break;
    guide_.start_from_target();
    if (!roll_out(corner, 0)) continue;
    descend(kTrialTolerance, kTrialIterations);
    keep_if_better();
  }
  if (!(memory_.plan.cost < kInfinity)) return;
  optimiser_.load(memory_.plan);
  guide_.close_at(optimiser_.path().col(stages_.count()).data());
  if (iterations_left_ > 0 && roll_out(Source::last_gain, stages_.count())) polish();
}

/// The start is first improved on an easier problem. Its horizon may be shorter, which leaves fewer
/// optima. And a wrapped error would keep a plan on whichever turn it first meets, so each angle is
/// led to one turn of its target: the nearest, or the one the other way round.
bool Planner::start_from_seed() {
  constexpr double kTurn = 6.283185307179586;
  StageCost& cost = stages_.cost();
  Index ways = memory_.seeds;
  for (const Index i : cost.angles()) {
    const double difference = start_[i] - cost.target(0)[i], nearest = wrapped_angle(difference);
    cost.turns()[i] = difference - nearest + (ways % 2 == 0 ? 0.0 : std::copysign(kTurn, nearest));
    ways /= 2;
  }
  Index window = stages_.count();
  for (Index k = memory_.seeds / 2 % count_windows(window); k > 0; --k) window /= 2;
  return plan_window(Source::seed, 0, window) && extend_plan(Source::last_gain, window);
}

/// Rolls out the first stages alone and improves them roughly. The whole problem is then put back.
bool Planner::plan_window(Source source, Index known, Index window) {
  optimiser_.shorten(window);
  guide_.start_from_target();
  const bool has_plan = roll_out(source, known);
  if (has_plan) descend(10.0 * kTrialTolerance, kTrialIterations);
  restore_problem();
  guide_.start_from_target();
  return has_plan;
}

/// Rolls out the stages after the known ones. Where that overflows, it optimises half of those that
/// it could take, and goes on from their end.
bool Planner::extend_plan(Source source, Index known) {
  constexpr int kRounds = 10;
  for (int round = 0; round < kRounds; ++round) {
    if (roll_out(source, known)) return true;
    const Index window = known + (std::min(optimiser_.reached(), stages_.count()) - known + 1) / 2;
    if (window <= known || iterations_left_ == 0) return false;
    sdre_failed_ = true;
    if (!plan_window(source, known, window)) return false;
    known = window;
  }
  return false;
}

void Planner::restore_problem() {
  stages_.cost().turns().setConstant(std::numeric_limits<double>::quiet_NaN());
  optimiser_.shorten(options_.stages.stages);
}

void Planner::keep_if_better() {
  close();
  optimiser_.save(candidate_);
  if (is_better_plan(candidate_, memory_.plan)) memory_.plan = candidate_;
}

void Planner::guess(Index stage, double* z) {
  if (source_ == Source::sdre) renew_gain(stage, z);
  guide_.steer(stage, z);
  if (source_ == Source::seed) {
    scatter(stage, z,
            memory_.seeds / 2 / count_windows(options_.stages.stages) % 2 == 0 ? 1.0 : 0.1);
  } else if (source_ == Source::lowest || source_ == Source::highest) {
    const Vector& limits = source_ == Source::lowest ? optimiser_.lower() : optimiser_.upper();
    for (Index j = 0; j < limits.size(); ++j) {
      z[stages_.order() + j] = std::isfinite(limits[j]) ? limits[j] : start_[stages_.order() + j];
    }
  } else if (source_ == Source::sdre && !guide_.has_solution() && distance_ > 0.0) {
    scatter(stage, z, 0.01);  // with no gain, rest may be a saddle point that no iteration leaves
  }
}

/// The SDRE is solved again once the state has moved by a few per cent.
void Planner::renew_gain(Index stage, double* z) {
  constexpr double kMove = 0.05;
  const Index order = stages_.order();
  std::copy_n(stage == 0 ? &start_[order] : z + order - stages_.stride(), stages_.inputs(),
              z + order);
  const auto error = stages_.deviation(stage, z).cwiseProduct(stages_.scales()).head(order);
  if (stage > 0) {
    // A plant that has no gain at its target seldom has one elsewhere, and a failure is slow.
    if (!guide_.has_solution() && sdre_failed_) return;
    const double move = (error - solved_error_).norm(), size = solved_error_.norm();
    if (!guide_.depends_on_time() && move <= kMove * std::sqrt(size * distance_)) return;
  }
  solved_error_ = error;
  if (!guide_.solve_at(stage, z)) sdre_failed_ = true;
}

/// Holds a few seeded inputs in turn. At a `share` of 1 each is as large as the limits allow, or
/// else costs about as much as the error at the start.
void Planner::scatter(Index stage, double* z, double share) {
  constexpr Index kPieces = 4;
  const Index order = stages_.order(), m = stages_.inputs();
  const Index piece = memory_.seeds * kPieces + kPieces * stage / stages_.count();
  for (Index j = 0; j < m; ++j) {
    const double side = scrambled(1 + piece * m + j), rest = start_[order + j];
    const double room = side > 0.0 ? optimiser_.upper()[j] - rest : rest - optimiser_.lower()[j];
    // At the target itself only a constraint can call for a move, of a size that nothing shows.
    const double cost = distance_ > 0.0 ? distance_ : (room < kInfinity ? kInfinity : 1.0);
    const double size = cost / stages_.scales()[order + j];
    z[order + j] = rest + share * side * std::min(room, size);
  }
}

}  // namespace sdrekit
