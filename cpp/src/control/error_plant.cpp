#include "sdrekit/control/error_plant.hpp"

#include <cmath>
#include <utility>

#include "sdrekit/dense/product.hpp"
#include "sdrekit/riccati/diagnosis.hpp"

namespace sdrekit {
namespace {

/// A coefficient at the true state, padded with a constant corner for the integrators.
class ShiftedMatrix final : public MatrixFunction {
 public:
  ShiftedMatrix(FunctionPtr inner, const Equilibrium& rest, Index rows, Index cols, Matrix corner)
      : MatrixFunction(inner->name(), rows, cols, inner->dependence()),
        inner_(std::move(inner)),
        rest_(rest),
        corner_(std::move(corner)),
        point_(rest.state().size()) {}

  void derivative(const Point& at, Index i, Out slope) override {
    slope.setZero();
    if (i >= point_.size()) return;
    inner_->derivative(true_point(at), i, slope.topLeftCorner(inner_->rows(), inner_->cols()));
  }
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

/// The plant's own form about (x*, u*), with the rows of the integrators below it.
class FormAboutTarget final : public MatrixFunction {
 public:
  FormAboutTarget(FunctionPtr about, const Equilibrium& rest, Matrix integrated)
      : MatrixFunction(about->name(), about->rows() + integrated.rows(),
                       about->rows() + integrated.rows(), kOfState.with(about->dependence())),
        about_(std::move(about)),
        rest_(rest),
        integrated_(std::move(integrated)),
        n_(about_->rows()) {}

  void derivative(const Point& at, Index i, Out slope) override {
    slope.setZero();
    if (i < n_) about_->derivative(segment(at), i, slope.topLeftCorner(n_, n_));
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    about_->add_gradient(segment(at), w.topLeftCorner(n_, n_), gradient.head(n_));
  }

 private:
  void fill(const Point& at, Out value) override {
    about_->evaluate(segment(at), value.topLeftCorner(n_, n_));
    value.rightCols(rows() - n_).setZero();
    value.bottomLeftCorner(rows() - n_, n_) = integrated_;
  }
  [[nodiscard]] Point segment(const Point& at) const {
    Conditions conditions = at.conditions;
    conditions.base = &rest_.state();
    conditions.held_input = &rest_.input();
    conditions.base_drift = rest_.drift();
    return {at.x.head(n_), conditions};
  }

  FunctionPtr about_;
  const Equilibrium& rest_;
  Matrix integrated_;
  Index n_;
};

}  // namespace

Plant make_error_plant(const Plant& plant, const Equilibrium& rest, const Matrix& integrated,
                       const Matrix& integral_weight) {
  const Index m = plant.inputs(), order = plant.states() + integrated.rows();
  const auto shifted = [&](const FunctionPtr& function, Index rows, Index cols, Matrix corner) {
    return std::make_shared<ShiftedMatrix>(function, rest, rows, cols, std::move(corner));
  };
  Plant result{nullptr, shifted(plant.b, order, m, {}),
               shifted(plant.q, order, order, integral_weight), shifted(plant.r, m, m, {})};
  if (plant.about) {
    result.a = std::make_shared<FormAboutTarget>(plant.about, rest, integrated);
  } else {
    result.a = std::make_shared<ErrorMatrix>(plant, rest, integrated);
  }
  result.parameters = plant.parameters;
  result.sample_time = plant.sample_time;
  result.is_map = plant.is_map;
  result.summed_states = integrated.rows();
  if (plant.h) result.h = shifted(plant.h, order, plant.h->cols(), {});
  result.gamma = plant.gamma;
  return result;
}

bool has_unreachable_rest(const Plant& regulated, Index states, const Point& at) {
  const auto corner = [&](const FunctionPtr& function, Index cols) -> Matrix {
    Matrix value(function->rows(), function->cols());
    function->evaluate(at, value);
    return value.topLeftCorner(states, cols);
  };
  Matrix a = corner(regulated.a, states);
  if (regulated.is_map) a.diagonal().array() -= 1.0;
  const Index m = regulated.inputs();
  const Outcome obstacle =
      find_likely_obstacle({std::move(a), corner(regulated.b, m), m, corner(regulated.q, states),
                            BalancedEquation::Start::weights, Time::continuous},
                           Region::boundary);
  return obstacle.status == Status::not_stabilisable && obstacle.eigenvalue == 0.0;
}

}  // namespace sdrekit
