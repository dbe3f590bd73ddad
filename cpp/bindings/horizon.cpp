// A controller's horizon, and its plans.
#include "common.hpp"
#include "guarded_controller.hpp"
#include "sdrekit/plant/with_mass.hpp"

namespace sdrekit::bindings {
namespace {

HorizonOptions make_horizon(Index stages, double step, double last_step,
                            std::array<FunctionPtr, 4> functions, Matrix terminal, double tolerance,
                            int max_iterations, bool is_whole_run) {
  auto& [rate, constraints, q, r] = functions;
  return {{stages, step, last_step, rate, constraints, q, r},
          std::move(terminal),
          tolerance,
          max_iterations,
          is_whole_run};
}

/// Holds the controller while `use` works on its planner.
template <class... Arguments, class Use>
auto with_planner(Use use) {
  return [use](GuardedController& self, Arguments... arguments) {
    const Exclusive exclusive(self);
    require(self.controller.planner() != nullptr, "this controller has no horizon");
    return use(*self.controller.planner(), arguments...);
  };
}

/// The series of the last plan, with a row for each time, and its other results.
py::dict describe_plan(Planner& planner) {
  Stages& stages = planner.stages();
  StageCost& cost = stages.cost();
  const Matrix& path = planner.path();
  const Index count = stages.count(), order = stages.order(), m = stages.inputs();
  const Index n = cost.q().rows();
  Vector times(count + 1), running(count + 1), point(n + m);
  RowMajor targets(count + 1, n), rests(count + 1, m), gains(count + 1, m * order);
  for (Index k = 0; k <= count; ++k) {
    times[k] = stages.interval(k).start;
    point << path.col(k).head(n), path.col(k).segment(order, m);
    running[k] = cost.running(point.data(), {k, kNode, times[k]});
    targets.row(k) = cost.target(k).transpose();
    rests.row(k) = cost.feed_forward(k).transpose();
    RowMajor::Map(gains.row(k).data(), m, order) = planner.gain_at(std::min(k, count - 1));
  }
  RowMajor margins = planner.margins().transpose();
  margins.row(1) -= stages.relief().transpose();
  using namespace py::literals;
  return py::dict("t"_a = times, "z"_a = RowMajor(path.topRows(order + m).transpose()),
                  "running_cost"_a = running, "target"_a = targets, "feedforward"_a = rests,
                  "K"_a = gains, "constraints"_a = margins, "cost"_a = planner.cost(),
                  "promise"_a = planner.promise(),
                  "terminal_cost"_a = cost.terminal(path.col(count).data(), count),
                  "scales"_a = Vector(stages.scales().head(order)));
}

const char* name_status(const Planner& planner) {
  if (!planner.has_stepped()) return nullptr;
  constexpr std::array kNames{"converged", "feasible", "unresolved", "infeasible", "no-plan"};
  return kNames.at(static_cast<std::size_t>(planner.status()));
}

}  // namespace

void bind_horizon(py::module_& module) {
  const py::class_<HorizonOptions> options(module, "Horizon", py::module_local(),
                                           py::dynamic_attr());
  def_keeping_arguments(module, "horizon", make_horizon);
  def_keeping_arguments(module, "joint_rate",
                        [](const Model& model) { return joint_rate(without_mass(model)); });
  module.def("plan", with_planner(describe_plan));
  module.def("plan_status", with_planner(name_status));
  py::enum_<Planner::Use>(module, "Use", py::module_local())
      .value("one_start", Planner::Use::one_start)
      .value("only_start", Planner::Use::only_start)
      .value("replay", Planner::Use::replay);
  module.def("suggest", with_planner<const Matrix&, const Matrix&, Planner::Use>(
                            std::mem_fn(&Planner::suggest)));
  module.def("save_plan", with_planner(std::mem_fn(&Planner::save)));
  module.def("restore_plan",
             with_planner<const std::vector<double>&>(std::mem_fn(&Planner::restore)));
}

}  // namespace sdrekit::bindings
