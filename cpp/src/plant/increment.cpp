#include "sdrekit/plant/increment.hpp"

#include <utility>

#include "sdrekit/plant/matrix_sum.hpp"

namespace sdrekit {
namespace {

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
  const Matrix identity = Matrix::Identity(model.states(), model.states());
  model.a = std::make_shared<PerturbedMatrix>(
      model.a, std::make_shared<ConstantMatrix>("I", identity), -1.0);
  for (FunctionPtr* column : {&model.drift, &model.rate}) {
    if (*column) *column = std::make_shared<DriftIncrement>(*column);
  }
  return model;
}

}  // namespace sdrekit
