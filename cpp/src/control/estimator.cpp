#include "sdrekit/control/estimator.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <utility>

#include "sdrekit/control/dense_equilibrium.hpp"
#include "sdrekit/dense/algebra.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/sampling.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/increment.hpp"
#include "sdrekit/plant/with_mass.hpp"
#include "sdrekit/pulse.hpp"

namespace sdrekit {
namespace {

// 1 − 1/√2, with which the two-stage method is of second order and damps every stiff mode.
constexpr double kStageShare = 0.29289321881345248;
// The flow's estimate is of its cruder formula, so its true error is far below this.
constexpr double kPredictionSlack = 100.0;
// More are taken for a slip in the units of t, and would take seconds to predict.
constexpr double kMaxMissedSamples = 1e6;
// A step this long beside the observer's rates has its stability tested.
constexpr double kCoarseObserverStep = 1.0;
// Far below the scale of a state in any units.
constexpr double kBesideOrigin = 1e-30;

Sensors checked_sensors(Sensors sensors, const Model& plant, Storage storage) {
  require(sensors.c && sensors.c->cols() == plant.states(),
          "an observer needs a C with a column per state");
  const auto is_square = [](const FunctionPtr& noise, Index order) {
    return noise && noise->rows() == order && noise->cols() == order;
  };
  const bool is_dense = storage == Storage::dense;
  require(is_dense || (plant.sample_time == 0.0 && !plant.drift),
          "a low-rank observer needs a plant that is given by A(x), in continuous time");
  require(
      (is_dense ? is_square(sensors.w, plant.states()) : sensors.w_root.rows() == plant.states()) &&
          is_square(sensors.v, sensors.c->rows()),
      "W needs a row and a column per state, and V per output");
  const Index outputs = sensors.c->rows();
  require((!sensors.h || (sensors.h->rows() == outputs && sensors.h->cols() == 1)) &&
              (sensors.periods.size() == 0 || sensors.periods.size() == outputs) &&
              (sensors.odd.cols() == 0 || sensors.odd.rows() == outputs),
          "h and what describes it need a row per output");
  return sensors;
}

}  // namespace

/// The linear model for which an observer finds its gain.
///
/// Where the origin is an equilibrium inside the model's domain, the model is A(x) and C(x), as in
/// the SDRE filter. Elsewhere a form about the origin says nothing of the estimate's error. The
/// model is then the Jacobians of f(x) + B(x)u and C(x)x at the estimate, as in the extended Kalman
/// filter. So it is for an h, for quaternions, and for a plant that is not affine. That takes a
/// plant with a `drift` and a form `about` any state.
class ObserverModel {
 public:
  ObserverModel(const Model& plant, const Sensors& sensors, Storage storage)
      : plant_(plant),
        dynamics_(plant, storage),
        c_(sensors.c),
        slope_(c_->rows(), c_->cols()),
        input_(plant.inputs()),
        has_h_(sensors.h != nullptr) {
    for (Vector* vector : {&zero_, &state_, &offset_, &noise_}) vector->setZero(plant.states());
  }

  LqProblem pose_dual(const Model& plant, const Sensors& sensors, Storage storage) {
    const Index n = plant.states();
    const auto a = std::make_shared<ComputedMatrix>(
        plant.a->name(), n, n,
        plant.dependence().with((plant.about ? plant.about : plant.a)->dependence()),
        [this](const Point& at, Out value) { evaluate_a(at, value); });
    const auto c = std::make_shared<ComputedMatrix>(
        sensors.c->name(), sensors.c->rows(), n,
        sensors.c->dependence().with(plant.quaternions.empty() ? Dependence{} : kOfState),
        [this](const Point& at, Out value) { evaluate_c(at, value); });
    if (storage == Storage::sparse)
      return low_rank_dual(plant.a, c, sensors.w_root, sensors.v, plant.mass);
    const LqProblem problem = dual(a, c, sensors.w, sensors.v, plant.time);
    return plant.is_sampled() ? sampled_readings(problem, plant.sample_time) : problem;
  }

  void evaluate_a(const Point& at, Out a) {
    if (!linearises(at.conditions)) {
      plant_.a->evaluate(at, a);
      return;
    }
    if (!has_input_) {
      DenseEquilibrium rest(increment_of(plant_), Matrix(zero_.size(), 0), false);
      rest.follow(at.x, at.conditions.time, zero_, noise_.setConstant(kInfinity));
      set_input(rest.input());
    }
    // A form over a segment of no length is the Jacobian at its base.
    Conditions conditions = at.conditions;
    conditions.base = &(state_ = at.x);
    conditions.held_input = &input_;
    plant_.about->evaluate({zero_, conditions}, a);
    if (plant_.quaternions.empty()) return;
    dynamics_.rate(at.x, conditions.time, input_, offset_);
    plant_.quaternions.turn_form(at.x, offset_, zero_, plant_.time, a);
  }

  void evaluate_c(const Point& at, Out c) {
    if (has_h_) {
      Conditions conditions = at.conditions;
      conditions.base = &(state_ = at.x);
      c_->evaluate({zero_, conditions}, c);
    } else {
      c_->evaluate(at, c);
      const bool varies = c_->dependence().state && linearises(at.conditions);
      for (Index i = 0; varies && i < at.x.size(); ++i) {
        c_->derivative(at, i, slope_);
        product(Form::nn, slope_, at.x, c.col(i), 1.0, 1.0);
      }
    }
    plant_.quaternions.turn_columns(at.x, zero_, c);
  }

  /// The input that was held last. Until there is one, it is that which comes nearest to holding x.
  void set_input(VectorIn input) {
    plant_.clip(input_ = input);
    has_input_ = true;
  }

  void forget_input() { has_input_ = false; }

 private:
  bool linearises(const Conditions& conditions) {
    if (!plant_.about || !plant_.drift) return false;
    if (has_h_ || plant_.rate || !plant_.quaternions.empty()) return true;
    const bool has_moved = parameters_.sees_change(conditions) || plant_.drift->dependence().time;
    if (std::exchange(has_seen_origin_, true) && !has_moved) return !origin_rests_;
    const bool has_values = try_probe(Probe::far, [&] {
      plant_.drift->evaluate({zero_, conditions}, offset_);
      noise_.setZero();
      if (!offset_.isZero(0.0)) plant_.drift->bound_rounding({zero_, conditions}, noise_);
      origin_rests_ = (offset_.array().abs() <= noise_.array()).all();
      // 0 K is the edge of a reactor's model, whatever its rate is there.
      for (const double side : {-kBesideOrigin, kBesideOrigin}) {
        state_.setLinSpaced(side, 2.0 * side);
        if (origin_rests_) plant_.drift->evaluate({state_, conditions}, offset_);
      }
    });
    origin_rests_ &= has_values;
    return !origin_rests_;
  }

  Model plant_;
  Dynamics dynamics_;
  FunctionPtr c_;
  ParameterWatch parameters_;
  Matrix slope_;
  Vector zero_, state_, input_, offset_, noise_;
  bool has_h_, has_input_ = false, has_seen_origin_ = false, origin_rests_ = true;
};

Estimator::Estimator(const Model& plant, Sensors sensors, Vector start,
                     const EstimatorOptions& options)
    : storage_(storage_of(options.solver.method)),
      dynamics_(storage_ == Storage::dense ? without_mass(plant.checked()) : plant, storage_),
      sensors_(checked_sensors(std::move(sensors), plant, storage_)),
      model_(std::make_unique<ObserverModel>(dynamics_.model(), sensors_, storage_)),
      c_(outputs(), plant.states()),
      pushes_(plant.states(), 2),
      start_(std::move(start)),
      input_(plant.inputs()),
      expected_(outputs()),
      residual_(outputs()),
      work_(plant.states()),
      change_(plant.states()),
      holds_on_failure_(options.holds_on_failure) {
  const Index n = plant.states();
  require(options.solver.method != Method::matrix_free, "an observer needs a solver that has K");
  require(!options.stiff || (options.stiff->rows() == n && options.stiff->cols() == n),
          "stiff must have the shape of A");
  const LqProblem problem = model_->pose_dual(plant, sensors_, storage_);
  solver_ = make_solver(problem, options.solver);
  error_loop_ = storage_ == Storage::dense ? make_dense_error_loop(n)
                                           : make_sparse_error_loop(plant, problem);
  const double tolerance = std::clamp(kPredictionSlack * options.solver.tolerance, 1e-12, 1e-4);
  const auto rate = [this](double time, VectorIn x, VectorOut slope) {
    dynamics_.rate(x, time, input_, slope);
  };
  flow_ = options.stiff ? make_stiff_flow(*options.stiff, plant.mass, tolerance, rate)
                        : std::make_unique<Flow>(n, tolerance, rate);
  require(start_.size() == n && all_finite(start_), "x0 must hold one finite number per state");
  plant.quaternions.normalise(start_);
  for (const FunctionPtr& function : {plant.a, plant.about, plant.b, plant.drift, sensors_.c}) {
    if (function) function->reserve(start_);
  }
  reset();
}

Estimator::~Estimator() = default;

void Estimator::reset() {
  const Index n = start_.size(), order = storage_ == Storage::dense ? n : 0;
  solver_->reset();
  flow_->forget();
  model_->forget_input();
  memory_ = {start_,
             Vector::Zero(outputs()),
             Matrix::Zero(outputs(), n),
             Matrix::Zero(order, order),
             Matrix::Zero(order, order),
             Vector::Zero(n)};
  next_ = start_;
  held_steps_ = coarse_steps_ = 0;
  next_test_ = 1;
}

void Estimator::measure(VectorIn x, double time, VectorOut y) {
  if (sensors_.h) {
    sensors_.h->evaluate({x, plant().conditions(time)}, y);
    return;
  }
  if (!has_c_) sensors_.c->evaluate({x, plant().conditions(time)}, c_);
  has_c_ = sensors_.c->is_constant();
  product(Form::nn, c_, x, y);
}

/// y less what the estimate explains. Readings of q and −q, or a whole turn apart, are the same.
void Estimator::find_residual(VectorIn y, double time) {
  measure(next_, time, expected_);
  residual_ = y - expected_;
  for (Index k = 0; k < sensors_.odd.cols(); ++k) {
    const auto is_odd = sensors_.odd.col(k).array() != 0.0;
    if (sensors_.odd.col(k).cwiseProduct(y).dot(expected_) >= 0.0) continue;
    residual_ = is_odd.select(-y - expected_, residual_);
  }
  for (Index i = 0; i < sensors_.periods.size(); ++i) {
    if (sensors_.periods[i] > 0.0) residual_[i] = std::remainder(residual_[i], sensors_.periods[i]);
  }
}

Result Estimator::prepare(double time) {
  if (memory_.has_gain) return {};
  next_ = memory_.estimate;
  plant().a->refresh({next_, plant().conditions(time)});
  return solve(time);
}

Result Estimator::solve(double time) {
  Result result = solver_->solve({next_, plant().conditions(time)});
  result.is_dual = true;
  if (!result.failed()) {
    count_shortcomings(result, solver_->stats());
    error_loop_->keep(*solver_, memory_);
    memory_.has_gain = true;
  } else if (holds_on_failure_ && memory_.has_gain) {
    result = {Accuracy::held, Evidence::none};
    ++held_steps_;
  }
  return result;
}

Result Estimator::step(VectorIn y, VectorIn u, double time) {
  require(y.size() == outputs() && u.size() == input_.size(), "y or u has the wrong length");
  require(all_finite(y) && all_finite(u) && std::isfinite(time), "y, u and t must be finite");
  const bool is_first = std::isnan(memory_.time);
  const double length = is_first ? 0.0 : time - memory_.time, period = plant().sample_time;
  require(length >= 0.0,
          "t went backwards, which an observer cannot follow. Call reset() to start again");
  require(
      is_first || period == 0.0 || (length > 0.5 * period && length < kMaxMissedSamples * period),
      "t must advance by sample_time from call to call, or by a multiple of it, below a "
      "million, where samples are missed. Leave t out to take one sample");
  if (const Result result = prepare(time); result.failed()) {
    if (!is_first) return result;
    // The plant may show its state only while it moves, as a car shows its heading.
    model_->set_input(u);
    if (prepare(time).failed()) {
      model_->forget_input();
      return result;
    }
  }

  next_ = memory_.estimate;
  input_ = u;
  if (!is_first) model_->set_input(u);
  plant().a->refresh({next_, plant().conditions(is_first ? time : memory_.time)});
  if (length > 0.0 && !predict(length)) return {Failure::too_many_steps};
  if (all_finite(next_)) plant().quaternions.normalise(next_);
  if (sensors_.h) sensors_.h->refresh({next_, plant().conditions(time)});
  find_residual(y, time);
  change_.setZero();
  const bool is_corrected =
      period > 0.0 || (length > 0.0 && error_loop_->factor(memory_, kStageShare * length));
  if (period > 0.0) {
    product(Form::tn, memory_.gain, residual_, change_);
  } else if (is_corrected) {
    correct(memory_.residual, residual_, length, change_);
  }
  plant().quaternions.displace(change_, next_);
  if (!all_finite(next_) || (length > 0.0 && !is_corrected)) {
    throw NonFiniteError("the observer's estimate overflows");
  }
  if (period == 0.0 && length > 0.0) {
    if (storage_ == Storage::dense) check_step(time, length);
    find_residual(y, time);
  }
  const Result result = solve(time);
  if (result.failed()) return result;
  memory_.estimate = next_;
  memory_.residual = residual_;
  memory_.time = time;
  return result;
}

bool Estimator::predict(double length) {
  if (!plant().is_map()) return flow_->advance(next_, memory_.time, length, memory_.scales, 1e-6);
  const auto samples = static_cast<int>(std::lround(length / plant().sample_time));
  for (int k = 0; k < samples; ++k) {
    dynamics_.rate(next_, memory_.time + k * plant().sample_time, input_, work_);
    next_ = work_;
    if (k % 64 == 63) pulse();
  }
  return true;
}

/// The estimate leaves the prediction by δ̇ = (A − LC)δ + g, where g is L times the prediction's
/// residual, taken as linear in time. So δ(h) ≈ hN(γg₁ + N(g₀/2 + (1/2 − γ)g₁)), with
/// N = (I − γh(A − LC))⁻¹.
void Estimator::correct(VectorIn first_residual, VectorIn last_residual, double length,
                        VectorOut x) {
  for (Index i = 0; i < x.size(); ++i) {
    const double last = memory_.gain.col(i).dot(last_residual);
    pushes_(i, 0) = 0.5 * memory_.gain.col(i).dot(first_residual) + (0.5 - kStageShare) * last;
    pushes_(i, 1) = kStageShare * last;
  }
  pushes_ *= length;
  error_loop_->add_product(pushes_.col(0), pushes_.col(1));
  error_loop_->add_product(pushes_.col(1), x);
}

/// At the first coarse step, the second, the fourth and so on: whether the frozen error grows.
void Estimator::check_step(double time, double length) {
  const Index n = next_.size();
  double rate = 0.0;
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i <= j; ++i)
      rate = std::max(rate, std::abs(memory_.loop(i, j) * memory_.loop(j, i)));
  }
  if (has_warned_ || 2.0 * length * std::sqrt(rate) < kCoarseObserverStep) return;
  if (++coarse_steps_ < next_test_) return;
  next_test_ *= 2;

  // An error e becomes Φe, less the correction for the residuals Ce and CΦe.
  Matrix c(outputs(), n);
  model_->evaluate_c({memory_.estimate, plant().conditions(time)}, c);
  const Matrix a = memory_.loop.transpose() + times(Form::tn, memory_.gain, c);
  const Matrix none(n, 0), zero = Matrix::Zero(n, n);
  Sampling sampling(n, 0);
  if (!sampling.compute(a, none, zero, zero.topLeftCorner(0, 0), length)) return;
  Matrix increment = sampling.increment();
  const Matrix first = -c, last = first - times(Form::nn, c, increment);
  for (Index j = 0; j < n; ++j) correct(first.col(j), last.col(j), length, increment.col(j));
  LyapunovSolver factored(n, Time::discrete);
  if (!factored.factor(increment, memory_.scales) || factored.growth() < 1e-6) return;
  has_warned_ = true;
  std::ostringstream text;
  text.precision(3);
  text << "the observer's step of " << length << " is too coarse: at t = " << time
       << " its frozen error grows " << 1.0 + factored.growth()
       << " times a step. Call it more often, or make it from problem.sampled(h)";
  warn(text.str());
}

}  // namespace sdrekit
