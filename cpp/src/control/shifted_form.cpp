// A plant's own A(x), as a semilinear form about another point.
#include <cmath>

#include "sdrekit/control/dense_equilibrium.hpp"
#include "sdrekit/dense/product.hpp"

namespace sdrekit {
namespace {

/// Ã(e) = A(x) + J − A(x*) + d·vᵀ, where d makes Ã(e)e = ẋ(x) − ẋ(x*) exact. With the states'
/// scales p, v = p²e/‖pe‖² gives the least such term in any units.
class ErrorMatrix final : public MatrixFunction {
 public:
  explicit ErrorMatrix(const DenseEquilibrium& rest)
      : MatrixFunction(rest.plant().a->name(), rest.a().rows(), rest.a().cols(),
                       kOfState.with(rest.plant().dependence())),
        plant_(rest.plant()),
        rest_(rest),
        a_(rest.a()),
        b_(rest.b()) {
    for (Vector* vector : {&point_, &remainder_, &dual_, &work_}) vector->resize(rows());
  }

  void add_gradient(const Point& at, In w, VectorOut slope) override {
    const double length = split(at);
    // With y = Wv, the term is yᵀd.
    product(Form::nn, w, dual_, work_);
    work_ = (remainder_.array() != 0.0).select(work_, 0.0);
    a_ = w;
    product(Form::nt, work_, rest_.state(), a_, 1.0, 1.0);
    plant_.a->add_gradient({point_, at.conditions}, a_, slope);
    if (remainder_.isZero(0.0)) return;
    product(Form::nt, work_, rest_.input(), b_);
    plant_.b->add_gradient({point_, at.conditions}, b_, slope);
    product(Form::tn, a_ = rest_.a() - rest_.jacobian(), work_, slope, 1.0, 1.0);
    slope -= 2.0 * work_.dot(remainder_) * dual_;
    product(Form::tn, w, remainder_, work_);
    slope += (rest_.scales() / length).cwiseAbs2().cwiseProduct(work_);
  }

 private:
  void fill(const Point& at, Out value) override {
    split(at);
    value = a_ + rest_.jacobian();
    product(Form::nt, remainder_, dual_, value, 1.0, 1.0);
    if (plant_.is_map()) value.diagonal().array() += 1.0;  // the plant is its increment
  }

  /// Finds x, A(x) − A(x*), d and v, and returns ‖pe‖.
  double split(const Point& at) {
    VectorIn error = at.x;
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
    const double length = frobenius(dual_ = error.cwiseProduct(rest_.scales()));
    for (Index i = 0; i < error.size(); ++i) {
      const double terms = rest_.terms()[i], noise = work_[i] > 1e-7 * terms ? 1e-13 : 1e-9;
      if (length == 0.0 || std::abs(remainder_[i]) <= noise * terms) remainder_[i] = 0.0;
    }
    if (remainder_.isZero(0.0)) {
      dual_.setZero();
    } else {
      dual_ = (dual_ / length).cwiseProduct(rest_.scales() / length);
    }
    return length;
  }

  const Model& plant_;
  const DenseEquilibrium& rest_;
  Matrix a_, b_;
  Vector point_, remainder_, dual_, work_;
};

}  // namespace

FunctionPtr DenseEquilibrium::make_form() { return std::make_shared<ErrorMatrix>(*this); }

}  // namespace sdrekit
