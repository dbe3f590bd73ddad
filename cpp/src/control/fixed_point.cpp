#include "sdrekit/control/fixed_point.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

// A cap, ten times what a warm search takes.
constexpr int kInputRounds = 50;
// After so many rounds, what is left may be the error of the gain, and ten times as much passes.
constexpr int kStrictRounds = 8;
// Where the terms of Kz cancel, v is judged by this share of the root of the running cost.
constexpr double kShareOfCost = 1e-3;
// The starts are the last input, the feed-forward input, and one to each side of that.
constexpr int kInputStarts = 4;

/// Broyden's method (1965) on r(v) = clip(−K(z, v)z) − v. Its steps keep to the direction of r, so
/// it follows the damped iteration where Newton's method would stop at a least ‖r‖ that is no root.
/// Inputs are weighed by √Rⱼⱼ. Nothing allocates after construction.
class FixedPointPolicy final : public Policy {
 public:
  FixedPointPolicy(std::unique_ptr<Policy> inner, Solver& solver, Model model, PointPtr point,
                   FunctionPtr form, double tolerance)
      : Policy(std::move(inner)),
        solver_(solver),
        model_(std::move(model)),
        point_(std::move(point)),
        form_(std::move(form)),
        tolerance_(Goal{tolerance, 0}.gain_tolerance()),
        inverse_(model_.inputs(), model_.inputs()) {
    for (Vector* vector : {&v_, &image_, &scales_, &miss_, &last_miss_, &step_, &work_, &row_}) {
      vector->setZero(model_.inputs());
    }
    reset_search();
  }

  void reset() override {
    Policy::reset();
    reset_search();
  }

  Result update(const Point& at) override {
    form_->refresh(at);
    Result result = start(at);
    if (result.failed()) return result;
    solver_.copy_input_weights(scales_);
    replace_unknown_scales(scales_ = scales_.cwiseAbs().cwiseSqrt());
    double radius = kInfinity;
    for (int round = 0; round < kInputRounds; ++round) {
      if (result.failed()) {  // half the way back
        step_ *= 0.5;
        v_ -= step_.cwiseQuotient(scales_);
        radius = step_.norm();
      } else {
        last_miss_.swap(miss_);
        if (has_settled(at.x, round < kStrictRounds ? tolerance_ : 10.0 * tolerance_))
          return result;
        if (round > 0) radius = learn(radius);
        take_step(radius);
      }
      result = try_input(at, Probe::near);
    }
    // The last trial may be anywhere, so the gain is that of a fresh start.
    reset_search();
    result = start(at);
    if (result.failed()) return result;
    result = {Accuracy::unsettled, Evidence::none};
    if (!std::exchange(has_warned_, true)) warn(describe(result));
    return result;
  }

 private:
  void reset_search() {
    v_.setZero();
    inverse_.setIdentity();
  }

  void clip(Vector& v) const {
    if (model_.lower.size() == 0) return;
    v = v.cwiseMax(model_.lower - point_->input).cwiseMin(model_.upper - point_->input);
  }

  Result solve_for_input(const Point& at) {
    Conditions conditions = at.conditions;
    conditions.input_change = &v_;
    return Policy::update({at.x, conditions});
  }

  /// A trial may leave the domain of f.
  Result try_input(const Point& at, Probe kind) {
    Result result = Failure::no_convergence;
    try_probe(kind, [&] { result = solve_for_input(at); });
    return result;
  }

  /// B may vanish at the feed-forward input, as that of u³ does at 0. If all fail, that input gives
  /// the cause.
  Result start(const Point& at) {
    for (int k = 0; k < kInputStarts; ++k) {
      if (k > 0) reset_search();
      if (k > 1) {
        model_.r->evaluate({point_->state, at.conditions}, inverse_);
        replace_unknown_scales(work_ = scales_of(inverse_));
        inverse_.setIdentity();
        v_ = (k % 2 == 0 ? 1.0 : -1.0) * work_.cwiseInverse();
      }
      clip(v_);
      const Probe kind = v_.isZero(0.0) ? Probe::none : Probe::near;
      if (const Result result = try_input(at, kind); !result.failed()) return result;
    }
    reset_search();
    return solve_for_input(at);
  }

  /// Leaves the weighed r in `miss_`.
  bool has_settled(VectorIn z, double tolerance) {
    apply_gain(z, image_);
    clip(image_);
    miss_ = (image_ - v_).cwiseProduct(scales_);
    const double cost = std::sqrt(std::abs(solver_.cost(z, image_)));
    const double noise = 4.0 * kEpsilon * point_->input.cwiseProduct(scales_).norm();
    return miss_.norm() <=
           tolerance * (image_.cwiseProduct(scales_).norm() + kShareOfCost * cost) + noise;
  }

  /// Updates H ≈ −(∂r/∂v)⁻¹, and returns the longest next step. An overshoot halves it.
  double learn(double radius) {
    product(Form::nn, inverse_, row_ = last_miss_ - miss_, work_);
    const double overlap = step_.dot(work_);
    if (overlap > 0.0) {
      product(Form::tn, inverse_, step_, row_);
      product(Form::nt, work_ = (step_ - work_) / overlap, row_, inverse_, 1.0, 1.0);
    } else {  // r grows along the step, so the root is further on
      inverse_.setIdentity();
      inverse_.diagonal().setConstant(std::max(1.0, 2.0 * step_.norm() / miss_.norm()));
    }
    const bool is_beyond = miss_.dot(last_miss_) < 0.0 && miss_.norm() > 0.5 * last_miss_.norm();
    return is_beyond ? 0.5 * step_.norm() : std::max(radius, 2.0 * step_.norm());
  }

  void take_step(double radius) {
    product(Form::nn, inverse_, miss_, step_);
    if (!(step_.dot(miss_) > 0.1 * step_.norm() * miss_.norm())) {
      inverse_.setIdentity();
      step_ = miss_;
    }
    step_ *= std::min(1.0, radius / step_.norm());
    work_ = v_ + step_.cwiseQuotient(scales_);
    clip(work_);
    step_ = (work_ - v_).cwiseProduct(scales_);
    v_ = work_;
  }

  Solver& solver_;
  Model model_;
  PointPtr point_;
  FunctionPtr form_;
  double tolerance_;
  Matrix inverse_;
  Vector v_, image_, scales_, miss_, last_miss_, step_, work_, row_;
  bool has_warned_ = false;
};

}  // namespace

std::unique_ptr<Policy> fixed_point_policy(std::unique_ptr<Policy> inner, Solver& solver,
                                           const Model& model, PointPtr point, FunctionPtr form,
                                           double tolerance) {
  return std::make_unique<FixedPointPolicy>(std::move(inner), solver, model, std::move(point),
                                            std::move(form), tolerance);
}

}  // namespace sdrekit
