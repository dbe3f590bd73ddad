#include "sdrekit/plant/general_input.hpp"

#include <utility>

namespace sdrekit {
namespace {

void copy_or_zero(const Vector* source, VectorOut copy) {
  if (source == nullptr) {
    copy.setZero();
  } else {
    copy = *source;
  }
}

/// The point's vector and its held input, each at its place in the vector of the inner function.
class Joined final : public Wrapper {
 public:
  Joined(FunctionPtr joint, Index length, Index start, Index held_start)
      : Wrapper(std::move(joint)), both_(length), start_(start), held_start_(held_start) {}

  void sample(const Point& at, Out value, Out noise) override {
    inner().sample(joined(at), value, noise);
  }
  void bound_rounding(const Point& at, Out noise) override {
    inner().bound_rounding(joined(at), noise);
  }
  void reserve(const Point& at) override { inner().reserve(joined(at)); }
  void refresh(const Point& at) override { inner().refresh(joined(at)); }

 private:
  void fill(const Point& at, Out value) override { inner().evaluate(joined(at), value); }
  Point joined(const Point& at) {
    both_.segment(start_, at.x.size()) = at.x;
    copy_or_zero(at.conditions.held_input, both_.segment(held_start_, both_.size() - at.x.size()));
    return {both_, {at.conditions.time, at.conditions.parameters}};
  }

  Vector both_;
  Index start_, held_start_;
};

class InputForm final : public MatrixFunction {
 public:
  explicit InputForm(FunctionPtr form)
      : MatrixFunction("B(x, u)", form->rows(), form->cols(), kOfState.with(form->dependence())),
        form_(std::move(form)),
        base_(cols()),
        change_(cols()) {
    for (Index j = 0; j < cols(); ++j) names_.push_back("u[" + std::to_string(j) + "]");
  }

  void reserve(const Point& at) override { form_->reserve(exchanged(at)); }

 private:
  void fill(const Point& at, Out value) override { form_->evaluate(exchanged(at), value); }
  Point exchanged(const Point& at) {
    copy_or_zero(at.conditions.held_input, base_);
    copy_or_zero(at.conditions.input_change, change_);
    Conditions conditions = at.conditions;
    conditions.state_names = &names_;
    conditions.base = &base_;
    conditions.held_input = &(state_ = at.x);
    return {change_, conditions};
  }

  FunctionPtr form_;
  Vector state_, base_, change_;
  std::vector<std::string> names_;
};

}  // namespace

FunctionPtr of_state(FunctionPtr joint, Index states, Index inputs) {
  return std::make_shared<Joined>(std::move(joint), states + inputs, 0, states);
}

FunctionPtr of_input(FunctionPtr joint, Index states, Index inputs) {
  return std::make_shared<Joined>(std::move(joint), states + inputs, states, 0);
}

FunctionPtr input_form(FunctionPtr form) { return std::make_shared<InputForm>(std::move(form)); }

}  // namespace sdrekit
