#include "sdrekit/control/target.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

TargetSpec checked_spec(TargetSpec spec, Index n) {
  const Index integrators = spec.integrated.rows();
  if (!spec.reference || spec.reference->cols() != 1 || spec.lift.rows() != n ||
      spec.lift.cols() != spec.reference->rows() ||
      (spec.free.size() > 0 && spec.free.rows() != n) ||
      (integrators > 0 && spec.integrated.cols() != n) ||
      spec.integral_weight.rows() != integrators || spec.integral_weight.cols() != integrators) {
    throw std::invalid_argument("the target's shapes do not fit the plant");
  }
  if (spec.free.size() == 0) spec.free.resize(n, 0);
  if (integrators == 0) spec.integrated.resize(0, n);
  return spec;
}

/// A coefficient at the true state, padded with a constant corner for the integrators.
class ShiftedMatrix final : public MatrixFunction {
 public:
  ShiftedMatrix(FunctionPtr inner, const Equilibrium& rest, Index rows, Index cols, Matrix corner)
      : MatrixFunction(inner->name(), rows, cols, inner->dependence()),
        inner_(std::move(inner)),
        rest_(rest),
        corner_(std::move(corner)),
        point_(rest.state().size()) {}

  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    inner_->add_gradient(true_point(at), w.topLeftCorner(inner_->rows(), inner_->cols()),
                         gradient.head(point_.size()));
  }

 private:
  void fill(const Point& at, Out value) override {
    value.setZero();
    inner_->evaluate(true_point(at), value.topLeftCorner(inner_->rows(), inner_->cols()));
    value.bottomRightCorner(corner_.rows(), corner_.cols()) = corner_;
  }
  Point true_point(const Point& at) {
    point_ = rest_.state() + at.x.head(point_.size());
    return {point_, at.conditions};
  }

  FunctionPtr inner_;
  const Equilibrium& rest_;
  Matrix corner_;
  Vector point_;
};

/// Ã(e) = A(x) + J − A(x*) + d·vᵀ, where d makes Ã(e)e = ẋ(x) − ẋ(x*) exact. With the states' sizes
/// p, v = p²e/‖pe‖² gives the least such term in any units.
class ErrorMatrix final : public MatrixFunction {
 public:
  ErrorMatrix(const Plant& plant, const Equilibrium& rest, Matrix integrated)
      : MatrixFunction(plant.a->name(), plant.states() + integrated.rows(),
                       plant.states() + integrated.rows(),
                       kOfState.with(plant.a->dependence()).with(plant.b->dependence())),
        plant_(plant),
        rest_(rest),
        integrated_(std::move(integrated)),
        a_(plant.states(), plant.states()),
        b_(plant.states(), plant.inputs()) {
    for (Vector* vector : {&point_, &remainder_, &dual_, &work_}) vector->resize(plant.states());
  }

  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    const Index n = point_.size();
    const auto own = w.topLeftCorner(n, n);
    auto slope = gradient.head(n);
    const double length = split(at);
    // With y = Wv, the term is yᵀd.
    product(Form::nn, own, dual_, work_);
    work_ = (remainder_.array() != 0.0).select(work_, 0.0);
    a_ = own;
    product(Form::nt, work_, rest_.state(), a_, 1.0, 1.0);
    plant_.a->add_gradient({point_, at.conditions}, a_, slope);
    if (remainder_.isZero(0.0)) return;
    product(Form::nt, work_, rest_.input(), b_);
    plant_.b->add_gradient({point_, at.conditions}, b_, slope);
    product(Form::tn, a_ = rest_.a() - rest_.jacobian(), work_, slope, 1.0, 1.0);
    slope -= 2.0 * work_.dot(remainder_) * dual_;
    product(Form::tn, own, remainder_, work_);
    slope += (rest_.sizes() / length).cwiseAbs2().cwiseProduct(work_);
  }

 private:
  void fill(const Point& at, Out value) override {
    const Index n = point_.size();
    split(at);
    auto own = value.topLeftCorner(n, n);
    own = a_ + rest_.jacobian();
    product(Form::nt, remainder_, dual_, own, 1.0, 1.0);
    value.rightCols(rows() - n).setZero();
    value.bottomLeftCorner(rows() - n, n) = integrated_;
  }

  /// Finds x, A(x) − A(x*), d and v, and returns ‖pe‖.
  double split(const Point& at) {
    const auto error = at.x.head(point_.size());
    point_ = rest_.state() + error;
    plant_.a->evaluate({point_, at.conditions}, a_);
    a_ -= rest_.a();
    // d = (A(x) − A(x*))x* + (A(x*) − J)e + (B(x) − B(x*))u*
    product(Form::nn, a_, rest_.state(), remainder_);
    work_.setZero();
    for (Index j = 0; j < error.size(); ++j) {
      remainder_ += error[j] * (rest_.a().col(j) - rest_.jacobian().col(j));
      work_ += std::abs(error[j]) * rest_.jacobian().col(j).cwiseAbs();
    }
    if (!plant_.b->is_constant()) {
      plant_.b->evaluate({point_, at.conditions}, b_);
      product(Form::nn, b_ -= rest_.b(), rest_.input(), remainder_, 1.0, 1.0);
    }
    // d is O(‖e‖²), so close to the target it is mere round-off.
    const double length = frobenius(dual_ = error.cwiseProduct(rest_.sizes()));
    for (Index i = 0; i < error.size(); ++i) {
      const double terms = rest_.terms()[i], noise = work_[i] > 1e-7 * terms ? 1e-13 : 1e-9;
      if (length == 0.0 || std::abs(remainder_[i]) <= noise * terms) remainder_[i] = 0.0;
    }
    if (remainder_.isZero(0.0)) {
      dual_.setZero();
    } else {
      dual_ = (dual_ / length).cwiseProduct(rest_.sizes() / length);
    }
    return length;
  }

  Plant plant_;
  const Equilibrium& rest_;
  Matrix integrated_, a_, b_;
  Vector point_, remainder_, dual_, work_;
};

}  // namespace

Target::Target(const Plant& plant, TargetSpec spec)
    : plant_(plant.checked()),
      spec_(checked_spec(std::move(spec), plant.states())),
      rest_(plant, spec_.free),
      reference_(spec_.reference->rows()),
      next_reference_(reference_.size()),
      start_(plant.states()) {}

void Target::move_to(double time) {
  spec_.reference->evaluate({Eigen::Map<const Vector>(&time, 1), plant_.conditions(time)},
                            next_reference_);
  const Dependence dynamics = plant_.a->dependence().with(plant_.b->dependence());
  if (placed_ && next_reference_ == reference_ && !dynamics.time && !dynamics.parameters) return;
  placed_ = false;
  reference_ = next_reference_;
  product(Form::nn, spec_.lift, reference_, start_);
  const Equilibrium::Fit fit = rest_.find(start_, time);
  // A moving reference need not rest on equilibria; a constant one must.
  if (spec_.reference->is_constant() && fit != Equilibrium::Fit::exact) {
    const std::string message = spec_.reference->name() + " " + format_vector(reference_) +
                                " is not an equilibrium for any input: the best one, " +
                                format_vector(rest_.input()) + ", leaves the rate " +
                                format_vector(rest_.rate()) + ", so x[" +
                                std::to_string(rest_.worst_row()) + "] would drift";
    if (fit == Equilibrium::Fit::missed) throw FunctionError(message);
    report_doubt(message);
  }
  placed_ = true;
}

Plant Target::error_plant() const {
  const Index m = plant_.inputs(), order = plant_.states() + spec_.integrated.rows();
  const auto shifted = [this](const FunctionPtr& function, Index rows, Index cols, Matrix corner) {
    return std::make_shared<ShiftedMatrix>(function, rest_, rows, cols, std::move(corner));
  };
  return {std::make_shared<ErrorMatrix>(plant_, rest_, spec_.integrated),
          shifted(plant_.b, order, m, {}),
          shifted(plant_.q, order, order, spec_.integral_weight),
          shifted(plant_.r, m, m, {}),
          nullptr,
          plant_.parameters};
}

}  // namespace sdrekit
