// The transform from the differences of quaternions to their errors.

#include "sdrekit/lq/tracking.hpp"

namespace sdrekit {

LqProblem on_rotations(LqProblem problem, const Model& model, const PointPtr& point) {
  const Quaternions& quaternions = model.quaternions;
  if (quaternions.empty()) return problem;
  // A coefficient at the state that has the error of the point, and then changed by `turn`.
  const auto turned = [&](const FunctionPtr& function, Dependence more, auto turn) -> FunctionPtr {
    return std::make_shared<ComputedMatrix>(
        function->name(), function->rows(), function->cols(), more.with(function->dependence()),
        [=, offset = Vector(model.states())](const Point& at, Out value) mutable {
          quaternions.find_offset(point->state, at.x, offset);
          function->evaluate({offset, at.conditions}, value);
          turn(at, value);
        });
  };
  // The target's rate, or a map's next target.
  auto motion = [point, dynamics = std::make_shared<Dynamics>(model),
                 value = Vector(model.states())](const Point& at) mutable -> const Vector& {
    dynamics->rate(point->state, at.conditions.time, point->input, value);
    return value;
  };
  const Time time = model.time;
  problem.a = turned(problem.a, kOfState, [=](const Point& at, Out a) mutable {
    quaternions.turn_form(point->state, motion(at), at.x, time, a);
  });
  problem.b = turned(problem.b, kOfState, [=](const Point& at, Out b) mutable {
    quaternions.turn_rows(time == Time::discrete ? motion(at) : point->state, b);
  });
  problem.q = turned(problem.q, {}, [=](const Point& /*at*/, Out q) {
    for (const Index i : quaternions.starts) {
      q.row(i).setZero();
      q.col(i).setZero();
    }
  });
  problem.r = turned(problem.r, {}, [](const Point& /*at*/, const Out& /*r*/) {});
  return problem;
}

}  // namespace sdrekit
