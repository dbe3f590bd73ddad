#include "sdrekit/lq/tracking.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/plant/differences.hpp"

namespace sdrekit {
namespace {

/// Passes each call on to the inner function, at another point.
class Relocated final : public Wrapper {
 public:
  /// A form takes the operating point as its base. Any other function takes x* + e for e. One that
  /// is to be factored must own to the rounding of that sum. A plant's `own_form` serves at the
  /// origin, and elsewhere gives way to that of the point.
  enum class Kind : std::uint8_t { form, plain, to_factor, own_form };

  Relocated(FunctionPtr inner, PointPtr point, Kind kind, Dependence more = {})
      : Wrapper(std::move(inner), more),
        point_(std::move(point)),
        state_(point_->state.size()),
        slope_(kind == Kind::to_factor ? rows() : 0, cols()),
        kind_(kind) {}

  void evaluate_operand(const Point& at, Operand& value) override {
    target().evaluate_operand(moved(at), value);
  }
  void evaluate_sparse(const Point& at, Sparse& value) override {
    target().evaluate_sparse(moved(at), value);
  }
  void sample(const Point& at, Out value, Out noise) override {
    target().sample(moved(at), value, noise);
  }
  void bound_rounding(const Point& at, Out noise) override {
    target().bound_rounding(moved(at), noise);
    if (kind_ != Kind::to_factor) return;
    const ProbeScope scope(Probe::near);
    for (Index i = 0; i < state_.size(); ++i) {
      if (point_->state[i] == 0.0) continue;
      derivative(at, i, slope_);
      noise += 8.0 * kEpsilon * std::abs(state_[i]) * slope_.cwiseAbs();
    }
  }
  void refresh(const Point& at) override { inner().refresh(moved(at)); }
  void derivative(const Point& at, Index i, Out slope) override {
    target().derivative(moved(at), i, slope);
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    target().add_gradient(moved(at), w, gradient);
  }

 private:
  void fill(const Point& at, Out value) override { target().evaluate(moved(at), value); }
  MatrixFunction& target() {
    return kind_ == Kind::own_form && !point_->is_origin ? *point_->form : inner();
  }
  Point moved(const Point& at) {
    if (point_->is_origin || kind_ == Kind::own_form) return {at.x, at.conditions};
    Conditions conditions = at.conditions;
    conditions.held_input = &point_->input;
    if (kind_ != Kind::form) return {state_ = point_->state + at.x, conditions};
    conditions.base = &point_->state;
    return {at.x, conditions};
  }

  PointPtr point_;
  Vector state_;
  Matrix slope_;
  Kind kind_;
};

}  // namespace

FunctionPtr at_true_state(FunctionPtr function, PointPtr point) {
  if (!function->dependence().state) return function;
  return std::make_shared<Relocated>(std::move(function), std::move(point), Relocated::Kind::plain);
}

FunctionPtr shifted(FunctionPtr function, PointPtr point) {
  if (!function->dependence().state) return function;
  const auto kind = function->cols() == 1 ? Relocated::Kind::to_factor : Relocated::Kind::plain;
  return std::make_shared<Relocated>(std::move(function), std::move(point), kind);
}

FunctionPtr about_point(FunctionPtr about, PointPtr point) {
  return std::make_shared<Relocated>(std::move(about), std::move(point), Relocated::Kind::form);
}

LqProblem tracking(const Model& model, const PointPtr& point) {
  FunctionPtr a = model.a;
  if (model.dependence().state)
    a = std::make_shared<Relocated>(a, point, Relocated::Kind::own_form, model.dependence());
  LqProblem problem{a, at_true_state(model.b, point), at_true_state(model.q, point),
                    at_true_state(model.r, point), model.time};
  problem.mass = model.mass;
  problem.outputs = model.outputs;
  return problem;
}

}  // namespace sdrekit
