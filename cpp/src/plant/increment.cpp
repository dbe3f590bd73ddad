#include "sdrekit/plant/increment.hpp"

#include <utility>

namespace sdrekit {
namespace {

class ShiftedDiagonal final : public MatrixFunction {
 public:
  ShiftedDiagonal(FunctionPtr inner, double shift)
      : MatrixFunction(inner->name(), inner->rows(), inner->cols(), inner->dependence()),
        inner_(std::move(inner)),
        shift_(shift) {}

  void derivative(const Point& at, Index i, Out slope) override {
    inner_->derivative(at, i, slope);
  }

 private:
  void fill(const Point& at, Out value) override {
    inner_->evaluate(at, value);
    value.diagonal().array() += shift_;
  }

  FunctionPtr inner_;
  double shift_;
};

/// f(x) − x.
class DriftIncrement final : public MatrixFunction {
 public:
  explicit DriftIncrement(FunctionPtr drift)
      : MatrixFunction(drift->name(), drift->rows(), 1, kOfState.with(drift->dependence())),
        drift_(std::move(drift)) {}

  void derivative(const Point& at, Index i, Out slope) override {
    drift_->derivative(at, i, slope);
    slope(i, 0) -= 1.0;
  }
  void bound_rounding(const Point& at, Out noise) override {
    drift_->bound_rounding(at, noise);
    noise.col(0) += 4.0 * kEpsilon * at.x.cwiseAbs();
  }

 private:
  void fill(const Point& at, Out value) override {
    drift_->evaluate(at, value);
    value.col(0) -= at.x;
  }

  FunctionPtr drift_;
};

}  // namespace

FunctionPtr add_to_diagonal(FunctionPtr square, double shift) {
  return std::make_shared<ShiftedDiagonal>(std::move(square), shift);
}

Plant increment_of(const Plant& map) {
  Plant plant = map;
  plant.a = add_to_diagonal(map.a, -1.0);
  if (map.about) plant.about = add_to_diagonal(map.about, -1.0);
  if (map.drift) plant.drift = std::make_shared<DriftIncrement>(map.drift);
  return plant;
}

}  // namespace sdrekit
