#include "sdrekit/plant/increment.hpp"

#include <utility>

namespace sdrekit {
namespace {

/// A(x) − I.
class MatrixIncrement final : public Wrapper {
 public:
  explicit MatrixIncrement(FunctionPtr a) : Wrapper(std::move(a)) {}

  void derivative(const Point& at, Index i, Out slope) override {
    inner().derivative(at, i, slope);
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    inner().add_gradient(at, w, gradient);
  }

 private:
  void fill(const Point& at, Out value) override {
    inner().evaluate(at, value);
    value.diagonal().array() -= 1.0;
  }
};

/// f(x) − x.
class DriftIncrement final : public Wrapper {
 public:
  explicit DriftIncrement(FunctionPtr drift) : Wrapper(std::move(drift), kOfState) {}

  void derivative(const Point& at, Index i, Out slope) override {
    inner().derivative(at, i, slope);
    slope(i, 0) -= 1.0;
  }
  void bound_rounding(const Point& at, Out noise) override {
    inner().bound_rounding(at, noise);
    noise.col(0) += 4.0 * kEpsilon * at.x.cwiseAbs();
  }

 private:
  void fill(const Point& at, Out value) override {
    inner().evaluate(at, value);
    value.col(0) -= at.x;
  }
};

}  // namespace

Model increment_of(Model model) {
  if (!model.is_map()) return model;
  model.a = std::make_shared<MatrixIncrement>(model.a);
  for (FunctionPtr* column : {&model.drift, &model.rate}) {
    if (*column) *column = std::make_shared<DriftIncrement>(*column);
  }
  return model;
}

}  // namespace sdrekit
