#include "sdrekit/plant/differences.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

// Where a search starts. It goes on up or down from there, so this is no threshold.
constexpr double kFirstStep = 1e-3;
// Far from the origin it starts at this part of the state.
constexpr double kPartOfState = 1e-4;
// A test for finer features starts at this part, and their steps leave room for some rungs.
constexpr double kPartOfTest = 1e-7, kLeastPartOfState = 1e-10;
constexpr double kThoroughDepth = 1e-20;
// A search may end below this for round-off alone, where terms cancel at the origin.
constexpr double kDoubtfulStep = 1e-8;
constexpr int kMaxRungs = 64;
constexpr double kRetryFactor = 1e8;
constexpr double kSharpeningFactor = 400.0;
constexpr int kSharpenings = 3;
// Of a step. The slopes this far to both sides have a mean that is right to ten digits.
constexpr double kBesideJump = 1e-2;
// Terms that cancel may make the round-off this much larger than the values show.
constexpr double kUnseenNoise = 100.0;
// Terms that cancel leave round-off of about this much of an entry's variation within a step.
constexpr double kHiddenNoise = 1e-12;

thread_local Probe probe = Probe::none;

double step_of_search(double x) { return std::max(kFirstStep, kPartOfState * std::abs(x)); }

std::string name_entry(const MatrixFunction& function, Index place) {
  const std::string row = std::to_string(place % function.rows());
  const std::string column = std::to_string(place / function.rows());
  return function.name() + "[" + row + (function.cols() > 1 ? ", " + column : "") + "]";
}

/// Whether round-off that a longer step would cut is the main error.
bool is_noisy(const Ladder& ladder, double tolerance, bool thorough) {
  const double size = std::abs(ladder.value());
  const bool scatters = ladder.error() > 1e-9 * size && ladder.error() < 1e-5 * size;
  return size > 0.0 && (ladder.noise() > tolerance * size || (thorough && scatters));
}

}  // namespace

Probe current_probe() { return probe; }

ProbeScope::ProbeScope(Probe kind) : outer_(std::exchange(probe, std::max(probe, kind))) {}

ProbeScope::~ProbeScope() { probe = outer_; }

Differences::Differences(MatrixFunction& function, Index states)
    : function_(function), shifted_(states), beside_(states), steps_(states), curved_(states) {
  tested_.setZero(states);
  is_shortened_.resize(states);
  for (Matrix* matrix : {&ahead_, &behind_, &noise_, &other_noise_, &sides_, &least_variation_,
                         &most_variation_, &found_.base, &trial_.base}) {
    matrix->setZero(function.rows(), function.cols());
  }
  for (Sweep* sweep : {&found_, &trial_}) {
    sweep->slots.setConstant(ahead_.size(), -1);
    sweep->ladders.reserve(std::min<Index>(ahead_.size(), 4096));
  }
}

void Differences::derivative(VectorIn x, Index i, Out slope) {
  calibrate();
  const auto first_step = [&] {
    const double part = is_shortened_[i] ? kLeastPartOfState : kPartOfState;
    return std::max(steps_[i] > 0.0 ? steps_[i] : kFirstStep, part * std::abs(x[i]));
  };
  double step = first_step();
  if (!differentiate(x, i, step, steps_[i] == 0.0)) report_undefined(x, i);
  const bool is_long = step > steps_[i] || step > Ladder::kRatio * kFirstStep;
  const double size = std::abs(x[i]);
  if (size > tested_[i] || (is_long && size > 0.0 && found_.any(&Ladder::is_nonsmooth))) {
    tested_[i] = 2.0 * size;
    if ((is_long && shorten_step(x, i, kPartOfTest * size)) ||
        (step > kPartOfState * size && shorten_step(x, i, kPartOfState * size))) {
      step = first_step();
      if (!differentiate(x, i, step, false)) report_undefined(x, i);
    }
  }
  if (step < kDoubtfulStep) recover_lost_slopes(x, i, step);
  copy_values(slope);
  report_doubts(x, i);
  was_on_jump_ = found_.any(&Ladder::is_on_jump);
  if (was_on_jump_) average_sides(x, i, kBesideJump * step, slope);
}

/// A step that suits the origin may pass over a feature far from it, or take that for a jump. If a
/// ladder from `start` finds a smooth bend with another slope than `found_`, the state takes its
/// step.
bool Differences::shorten_step(VectorIn x, Index i, double start) {
  // The noise that was allowed for the long step would hide the feature too.
  least_variation_.swap(sides_.setZero());
  const bool is_defined = sweep(x, i, start, Probe::far, Demand::quick, trial_);
  least_variation_.swap(sides_);
  if (!is_defined) return false;
  double step = kInfinity;
  for (const auto& [place, fresh] : trial_.ladders) {
    if (!fresh.is_settled() || fresh.is_nonsmooth() || fresh.needs_longer_steps()) continue;
    if (!fresh.is_curved() || fresh.value() == 0.0) continue;
    const Index slot = found_.slots[place];
    const double gap = fresh.value() - (slot < 0 ? 0.0 : found_.ladders[slot].second.value());
    if (std::abs(gap) <= kUnseenNoise * fresh.error() + 1e-6 * std::abs(fresh.value())) continue;
    least_variation_.data()[place] = 0.0;
    step = std::min(step, fresh.step());
  }
  if (step == kInfinity) return false;
  steps_[i] = step;
  curved_[i] = is_shortened_[i] = true;
  return true;
}

/// An entry that a step leaves unchanged takes the slope of longer steps, if round-off would have
/// swallowed that.
void Differences::recover_lost_slopes(VectorIn x, Index i, double step) {
  if (!sweep(x, i, kFirstStep, Probe::far, Demand::quick, trial_)) return;
  for (const auto& [place, fresh] : trial_.ladders) {
    const double noise = kEpsilon * std::abs(found_.base.data()[place]);
    if (found_.slots[place] >= 0 || !fresh.is_settled() || fresh.is_nonsmooth() ||
        std::abs(fresh.value()) * step > noise) {
      continue;
    }
    found_.slots[place] = static_cast<Index>(found_.ladders.size());
    found_.ladders.emplace_back(place, fresh);
  }
}

/// A difference across a jump is its height over a step of no meaning.
void Differences::average_sides(VectorIn x, Index i, double distance, Out slope) {
  for (const double side : {-1.0, 1.0}) {
    (beside_ = x)[i] += side * distance;
    if (!differentiate(beside_, i, 0.5 * distance, false)) return;
    copy_values(side < 0.0 ? Out(sides_) : slope);
  }
  slope = 0.5 * (slope + sides_);
}

bool Differences::search(VectorIn x, Index i, Out slope) {
  if (!differentiate(x, i, step_of_search(x[i]), true)) return false;
  copy_values(slope);
  return true;
}

double Differences::curvature_step(VectorIn x, Index i) {
  calibrate();
  double step = std::max(10.0 * (steps_[i] > 0.0 ? steps_[i] : kFirstStep), 1e-2 * std::abs(x[i]));
  if (!curved_[i] && differentiate(x, i, step, false)) {
    // With no scale of its own, the state takes the distance over which it changes an entry.
    const double longest = kRetryFactor * step;
    for (const auto& [place, ladder] : found_.ladders) {
      const double height = std::abs(found_.base.data()[place]);
      const double slope = std::abs(ladder.value());
      if (slope > ladder.error()) step = std::clamp(1e-2 * height / slope, step, longest);
    }
  }
  if (!sweep(x, i, step, Probe::far, Demand::curvature, found_)) report_undefined(x, i);
  const double first = step /= Ladder::kRatio;
  for (const auto& [place, ladder] : found_.ladders) {
    if (ladder.step() == kInfinity) continue;
    // Beside a kink in the slope, round-off would swamp a step that resolves it.
    const double least = ladder.step() * ladder.noise() / (1e-9 * ladder.reach());
    step = std::min(step, std::max(ladder.step(), least < first ? least : first));
  }
  for (const auto& [place, ladder] : found_.ladders) {
    if (!ladder.slope_has_kink_within(step)) continue;
    report_once("the second derivative", x, i, place, "has a kink in its slope. Smooth it");
  }
  return std::ldexp(1.0, std::ilogb(step) + 1);  // so that x ± step is exact
}

void Differences::report_undefined(VectorIn x, Index i) {
  // A fault of the function's own is the better message.
  function_.evaluate({x, conditions_}, ahead_);
  throw NonFiniteError(function_.name() + " returned NaN or infinity beside " +
                       format_state({x, conditions_}) + ", so it has no derivative by " +
                       name_state(conditions_, i) + " there");
}

double Differences::step(Index i) {
  calibrate();
  return curved_[i] && steps_[i] > 0.0 ? steps_[i] : kFirstStep;
}

const Matrix& Differences::variation() {
  calibrate();
  return most_variation_;
}

void Differences::calibrate() {
  if (calibrated_) return;
  const Vector origin = Vector::Zero(steps_.size());
  Matrix least = Matrix::Zero(ahead_.rows(), ahead_.cols());
  for (Index i = 0; i < steps_.size(); ++i) {
    steps_[i] = choose_step(origin, i);
    if (steps_[i] == 0.0 || !sample(origin, i, steps_[i], Probe::far)) continue;
    for (const auto& [place, ladder] : found_.ladders) {
      if (ladder.step() == kInfinity) continue;
      // An entry that is even in this state is taken by its size.
      const double ahead = ahead_.data()[place], odd = std::abs(ahead - behind_.data()[place]);
      const double change = odd > 0.0 ? odd : std::abs(ahead);
      double& smallest = least.data()[place];
      if (ladder.is_curved() && odd > 0.0 && (smallest == 0.0 || odd < smallest)) smallest = odd;
      most_variation_.data()[place] = std::max(most_variation_.data()[place], change);
    }
  }
  least_variation_ = least;
  calibrated_ = true;
}

/// The longest step that suits every entry; zero if there is none.
double Differences::choose_step(VectorIn x, Index i) {
  const auto scatters = [](const Ladder& ladder) {
    return !ladder.is_settled() && !ladder.is_nonsmooth() &&
           ladder.error() < 1e-2 * std::abs(ladder.value());
  };
  if (!differentiate(x, i, kFirstStep, true) || found_.any(scatters)) {
    return 0.0;  // two values of such a function may agree by chance
  }
  const double useful = std::min(longest_useful_step_, kRetryFactor * kFirstStep);
  double step = useful;
  const auto bends = [](const Ladder& ladder) { return ladder.is_settled() && ladder.is_curved(); };
  const auto shortest = [this] {
    double least = kInfinity;
    for (const auto& [place, ladder] : found_.ladders) {
      if (ladder.is_settled() && !ladder.needs_longer_steps())
        least = std::min(least, ladder.step());
    }
    return least;
  };
  curved_[i] = found_.any(bends);
  if (shortest() < 0.5 * kFirstStep) return shortest();
  // A slight bend, or noise, shows a scale far above the first step.
  for (int round = 0; round < kSharpenings && (curved_[i] || useful > kFirstStep); ++round) {
    if (!sweep(x, i, kSharpeningFactor * step, Probe::far, Demand::thorough, trial_)) break;
    std::swap(found_, trial_);
    curved_[i] = curved_[i] || found_.any(bends);
    step *= kSharpeningFactor;
    if (shortest() < 0.5 * step) return std::max(shortest(), kFirstStep / Ladder::kRatio);
  }
  return useful;
}

bool Differences::differentiate(VectorIn x, Index i, double step, bool thorough) {
  const Demand demand = thorough ? Demand::thorough : Demand::quick;
  if (!sweep(x, i, step, thorough ? Probe::far : Probe::near, demand, found_)) return false;
  longest_useful_step_ = step;
  if (found_.any(&Ladder::needs_longer_steps)) retry_from(x, i, kRetryFactor * step);
  // A state that has shown its scale has about the right step.
  const bool has_scale = curved_[i] && !thorough;
  const double tolerance = has_scale ? 1e-7 : 1e-9;
  for (int round = 0; round < (has_scale ? 1 : kSharpenings); ++round) {
    if (!found_.any([&](const Ladder& ladder) { return is_noisy(ladder, tolerance, thorough); }))
      break;
    step *= kSharpeningFactor;
    if (!sharpen_from(x, i, step, tolerance, thorough)) break;
  }
  return true;
}

/// Takes the unsettled entries from a ladder that starts far higher.
void Differences::retry_from(VectorIn x, Index i, double step) {
  if (!sweep(x, i, step, Probe::far, Demand::thorough, trial_)) return;
  for (auto& [place, old] : found_.ladders) {
    const Index slot = trial_.slots[place];
    if (slot < 0 || !old.needs_longer_steps()) continue;
    const Ladder& fresh = trial_.ladders[slot].second;
    const bool closer =
        fresh.error() * std::abs(old.value()) < old.error() * std::abs(fresh.value());
    if (!old.is_settled() && !(fresh.explains(old) && (fresh.is_settled() || closer))) continue;
    // Beside a jump the first steps settle abruptly too. Their slope stands, unless it could differ
    // by round-off in single precision.
    const bool is_clear = std::abs(fresh.value() - old.value()) * old.step() > 1e-6 * old.height();
    if (old.is_settled() && old.value() != 0.0 && is_clear && !fresh.is_settled()) continue;
    // From far enough a jump fades too. That confirms the slope, but is not the function's scale.
    if (old.is_settled() && old.value() != 0.0 &&
        std::abs(fresh.value() - old.value()) < 1e-6 * std::abs(old.value())) {
      old.confirm();
      continue;
    }
    old = fresh;
    if (fresh.is_settled() && fresh.value() != 0.0) {
      longest_useful_step_ = std::max(longest_useful_step_, fresh.step());
    }
  }
}

/// Takes the noisy entries from longer steps, where those agree with them. False if none gains.
bool Differences::sharpen_from(VectorIn x, Index i, double step, double tolerance, bool thorough) {
  if (!sweep(x, i, step, Probe::far, Demand::quick, trial_)) return false;
  bool gained = false;
  for (auto& [place, old] : found_.ladders) {
    const Index slot = trial_.slots[place];
    if (slot < 0 || !is_noisy(old, tolerance, thorough)) continue;
    const Ladder& fresh = trial_.ladders[slot].second;
    if (fresh.is_settled() && fresh.step() > 2.0 * old.step() &&
        std::abs(fresh.value() - old.value()) <= kUnseenNoise * old.error()) {
      old = fresh;
      gained = true;
      longest_useful_step_ = std::max(longest_useful_step_, fresh.step());
    }
  }
  return gained;
}

/// Descends until every entry has settled, or if `thorough` far beyond. False if it finds no two
/// steps in a row at which the function is defined.
bool Differences::sweep(VectorIn x, Index i, double step, Probe kind, Demand demand,
                        Sweep& result) {
  const bool thorough = demand == Demand::thorough;
  const double centre = std::abs(x[i]);
  const double deep = thorough ? kThoroughDepth * std::min(step, kFirstStep) : kInfinity;
  double earlier_step = 0.0;
  int rungs = 0;
  for (int attempt = 0; attempt < kMaxRungs && step > 1e-13 * centre; ++attempt) {
    const double exact_step = (centre + step) - centre;  // so that x ± step has no rounding error
    step /= Ladder::kRatio;
    if (!sample(x, i, exact_step, attempt < 3 ? kind : Probe::far)) {
      if (rungs >= 2 && !thorough) break;
      earlier_step = 0.0;
      rungs = 0;
      continue;
    }
    add_rung(exact_step, std::exchange(earlier_step, exact_step), demand, result);
    const auto is_unfinished = [](const Ladder& ladder) { return !ladder.is_finished(); };
    if (++rungs >= 2 && exact_step < deep && !result.any(is_unfinished)) break;
  }
  return rungs >= 2;
}

bool Differences::sample(VectorIn x, Index i, double step, Probe kind) {
  values_taken_ += 2;
  const bool is_defined = try_probe(kind, [&] {
    shifted_ = x;
    shifted_[i] = x[i] + step;
    function_.sample({shifted_, conditions_}, ahead_, noise_);
    shifted_[i] = x[i] - step;
    function_.sample({shifted_, conditions_}, behind_, other_noise_);
  });
  return is_defined && all_finite(ahead_) && all_finite(behind_);
}

void Differences::add_rung(double step, double earlier_step, Demand demand, Sweep& result) {
  if (earlier_step == 0.0) {
    for (const auto& [place, ladder] : result.ladders) result.slots[place] = -1;
    result.ladders.clear();
    result.base = ahead_;
  }
  const double *ahead = ahead_.data(), *behind = behind_.data(), *base = result.base.data();
  for (Index place = 0; place < ahead_.size(); ++place) {
    Index& slot = result.slots[place];
    if (slot < 0 && ahead[place] == base[place] && behind[place] == base[place]) continue;
    const double noise = noise_.data()[place] + other_noise_.data()[place];
    const double hidden = kHiddenNoise * least_variation_.data()[place];
    if (slot < 0) {
      slot = static_cast<Index>(result.ladders.size());
      Ladder& fresh = result.ladders.emplace_back(place, demand).second;
      if (earlier_step > 0.0)
        fresh.descend({earlier_step, 0.0, base[place], base[place], noise, hidden});
    }
    result.ladders[slot].second.descend(
        {step, earlier_step, ahead[place], behind[place], noise, hidden});
  }
}

void Differences::copy_values(Out slope) const {
  slope.setZero();
  for (const auto& [place, ladder] : found_.ladders) {
    slope(place % slope.rows(), place / slope.rows()) = ladder.value();
  }
}

bool Differences::is_smooth() const {
  const auto is_rough = [](const Ladder& ladder) {
    return !ladder.is_settled() || ladder.is_nonsmooth();
  };
  return !was_on_jump_ && !found_.any(is_rough);
}

void Differences::copy_errors(Out errors) const {
  errors.setZero();
  for (const auto& [place, ladder] : found_.ladders) {
    // Extrapolation leaves little of a settled entry's last change.
    errors(place % errors.rows(), place / errors.rows()) =
        ladder.is_settled() ? ladder.noise() + 1e-12 * std::abs(ladder.value()) +
                                  kHiddenNoise * least_variation_.data()[place] / ladder.step()
                            : ladder.error();
  }
}

void Differences::report_doubts(VectorIn x, Index i) {
  for (const auto& [place, ladder] : found_.ladders) {
    if (ladder.is_settled()) continue;
    // A slope that is lost in the round-off of other terms is too small to matter.
    const double size = ladder.height() + most_variation_.data()[place];
    const bool noisy = ladder.error() > 1e-6 * std::abs(ladder.value()) &&
                       ladder.error() * ladder.step() > 1e-8 * size;
    if (!ladder.is_nonsmooth() && !noisy) continue;
    report_once("the derivative", x, i, place,
                ladder.is_nonsmooth() ? "has a kink or a jump. Smooth it"
                                      : "is too noisy. Compute it in double precision");
  }
}

void Differences::report_once(const char* subject, VectorIn x, Index i, Index place,
                              const char* cause) {
  if (probe != Probe::none || std::exchange(has_reported_, true)) return;
  warn(subject + (" of " + name_entry(function_, place)) + " by " + name_state(conditions_, i) +
       " cannot be trusted at " + format_state({x, conditions_}) + ", where the function " + cause +
       ", or give its exact derivatives");
}

std::string find_wrong_slope(MatrixFunction& function, const Point& at, In slopes) {
  VectorIn x = at.x;
  constexpr Index kMaxValues = 1'000'000;  // a large matrix has only some states compared
  const Index rows = function.rows(), cols = function.cols();
  const Index stride = 1 + rows * cols * x.size() * 10 / kMaxValues;
  Differences differences(function, x.size());
  differences.set_conditions(at.conditions);
  Matrix found(rows, cols), errors(rows, cols), centre = Matrix::Zero(rows, cols);
  if (!try_probe(Probe::far, [&] { function.evaluate(at, centre); })) return {};
  for (Index i = 0; i < x.size(); i += stride) {
    if (!differences.search(x, i, found)) continue;
    differences.copy_errors(errors);
    for (Index place = 0; place < found.size(); ++place) {
      const Index flat = place % rows * cols + place / rows;
      const double given = slopes(flat, i), value = found.data()[place];
      // A zero may come as the round-off of the entry's other slopes.
      const double zero =
          given == 0.0 || value == 0.0 ? 1e-13 * slopes.row(flat).cwiseAbs().maxCoeff() : 0.0;
      // A slope may be too small to move a large value, in single precision too.
      const double swallowed =
          value == 0.0 ? 1e-7 * std::abs(centre.data()[place]) / kFirstStep : 0.0;
      const double allowed =
          1e-4 * std::abs(given) + 10.0 * errors.data()[place] + zero + swallowed;
      if (!(std::abs(given - value) > allowed)) continue;
      std::ostringstream text;
      text << "the derivative of " << name_entry(function, place) << " by x[" << i << "] is "
           << value << " at " << format_vector(x) << ", but its entry [";
      if (cols > 1) text << i << ", " << place % rows << ", " << place / rows;
      if (cols == 1) text << place << ", " << i;
      text << "] is " << given;
      return text.str();
    }
  }
  return {};
}

}  // namespace sdrekit
