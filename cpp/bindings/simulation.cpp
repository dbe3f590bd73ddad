// The closed loop, stepped by the core or evaluated for SciPy's ODE solvers.
#include "sdrekit/simulation/simulation.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "common.hpp"
#include "guarded_controller.hpp"

namespace sdrekit::bindings {
namespace {

struct Loop {
  Loop(GuardedController& owner, bool native, World world)
      : owner(owner),
        estimator(world.estimator),
        diffusion(world.diffusion),
        simulation(owner.controller, std::move(world)),
        native(native) {}

  /// The controller's work, with the shortcomings of the observer's gains too.
  [[nodiscard]] Counts counts() const {
    Stats stats = owner.controller.stats();
    if (estimator) {
      stats.inexact += estimator->stats().inexact;
      stats.uncertified += estimator->stats().uncertified;
    }
    return counts_of(stats,
                     owner.controller.held_steps() + (estimator ? estimator->held_steps() : 0));
  }

  GuardedController& owner;
  std::shared_ptr<const Estimator> estimator;
  std::shared_ptr<const Diffusion> diffusion;
  Simulation simulation;
  bool native;
};

/// `mass` goes with `stiff`.
std::unique_ptr<Loop> make_loop(GuardedController& owner, bool native, std::optional<Model> plant,
                                FunctionPtr general_rate, FunctionPtr disturbance,
                                const std::optional<Sparse>& stiff,
                                const std::optional<Sparse>& mass, double tolerance,
                                Index steps_per_sample, const GuardedObserver* observer,
                                FunctionPtr noise, FunctionPtr diffusion,
                                Diffusion::Layout layout) {
  World world{std::move(plant), std::move(general_rate), std::move(disturbance)};
  if (stiff) world.stiff = std::make_shared<Sparse>(*stiff);
  if (mass) world.mass = std::make_shared<Mass>(*mass);
  world.tolerance = tolerance;
  world.steps_per_sample = steps_per_sample;
  if (observer != nullptr) world.estimator = observer->estimator;
  world.noise = std::move(noise);
  if (diffusion) world.diffusion = std::make_shared<Diffusion>(std::move(diffusion), layout);
  return std::make_unique<Loop>(owner, native, std::move(world));
}

/// Hands out what `draw(member, count)` returns. It asks for many steps at once, to spare the GIL.
NormalSource python_normals(py::handle draw, Index member, Index sources, Index steps) {
  constexpr Index kBlockNumbers = 1U << 15U;
  const Index count = sources * std::clamp<Index>(kBlockNumbers / sources, 1, steps);
  return [=, block = Vector(count), used = count](VectorOut normals) mutable {
    if (used == count) {
      const py::gil_scoped_acquire gil;
      require(read_matrix(draw(member, count), block), "draw must return so many numbers");
      used = 0;
    }
    normals = block.segment(used, sources);
    used += sources;
  };
}

/// Its axes are the run, the time and the entry.
using Series = py::array_t<double, py::array::c_style>;

/// A run from each row of `starts`, all on one release of the GIL. `tick` gets the steps done.
std::vector<std::pair<Ending, Counts>> run(Loop& self, const RowMajor& starts, VectorIn times,
                                           std::array<Series, 10> storage, Index stride,
                                           const py::object& tick, const py::object& draw) {
  const Exclusive exclusive(self.owner);
  for (const Series& part : storage) {
    require(part.ndim() == 3 && part.shape(0) == starts.rows(), "the storage must fit the runs");
  }
  std::vector<std::pair<Ending, Counts>> results;
  results.reserve(starts.rows());
  Heartbeat heartbeat(tick);
  const OptionalRelease release(self.native || starts.cols() >= 64);
  for (Index member = 0; member < starts.rows(); ++member) {
    const auto part = [&](std::size_t k) {
      const Index length = storage[k].shape()[1], width = storage[k].shape()[2];
      return Eigen::Map<Matrix>(storage[k].mutable_data() + member * length * width, width, length);
    };
    Ending ending = self.simulation.run(
        starts.row(member).transpose(), times,
        {part(0), part(1), part(2), part(3), part(4), part(5), part(6), stride, Out(part(7)),
         Out(part(8)), Out(part(9))},
        [&](Index step) { heartbeat(member * (times.size() - 1) + step); },
        self.diffusion ? python_normals(draw, member, self.diffusion->sources(), times.size())
                       : NormalSource());
    results.emplace_back(std::move(ending), self.counts());
  }
  return results;
}

/// The rate of y = (x, ξ, cost) or y = (x, ξ, cost, ∫E, ∫|E|), or the Ending that prevents it.
py::object continuous_rate(Loop& self, double time, VectorIn y) {
  const Exclusive exclusive(self.owner);
  const Regulator& controller = self.owner.controller;
  const Index n = controller.model().states(), p = controller.integrators();
  const bool with_residual = controller.hjb() != nullptr && y.size() == n + p + 3;
  require(y.size() == n + p + 1 || with_residual, "y has the wrong length");

  Array result(y.size());
  Eigen::Map<Vector> rate(result.mutable_data(), y.size());
  Ending ending = self.simulation.continuous_rate(time, y.head(n), y.segment(n, p), rate.head(n));
  if (ending.kind != Ending::Kind::finished) return py::cast(std::move(ending));
  rate.segment(n, p) = controller.integral_rate();
  rate[n + p] = controller.running_cost();
  if (with_residual) {
    rate[n + p + 1] = controller.hjb()->residual();
    rate[n + p + 2] = std::abs(controller.hjb()->residual());
  }
  return py::object(std::move(result));
}

Vector open_rate(Loop& self, double time, VectorIn x, VectorIn u) {
  const Exclusive exclusive(self.owner);
  const Model& plant = self.owner.controller.model();
  require(x.size() == plant.states() && u.size() == plant.inputs(), "x or u has the wrong length");
  Vector rate(x.size());
  self.simulation.open_rate(time, x, u, rate);
  return rate;
}

}  // namespace

void bind_simulation(py::module_& module) {
  py::class_<Ending>(module, "Ending", py::module_local())
      .def_property_readonly("diverged",
                             [](const Ending& self) { return self.kind == Ending::Kind::diverged; })
      .def_readonly("recorded", &Ending::recorded)
      .def_readonly("cost", &Ending::cost)
      .def_readonly("scales", &Ending::scales)
      .def_readonly("outcome", &Ending::result)
      .def_readonly("time", &Ending::time)
      .def_readonly("state", &Ending::state)
      .def_property_readonly("coarse_step", [](const Ending& self) -> py::object {
        const auto& found = self.coarse_step;
        if (!found) return py::none();
        return py::make_tuple(found->time, found->growth, found->stable_step);
      });

  py::enum_<Diffusion::Layout>(module, "Layout", py::module_local())
      .value("dense", Diffusion::Layout::dense)
      .value("sparse", Diffusion::Layout::sparse)
      .value("diagonal", Diffusion::Layout::diagonal);
  def_keeping_arguments(module, "loop", make_loop);
  py::class_<Loop>(module, "Loop", py::module_local(), py::dynamic_attr())
      .def("start",
           [](Loop& self, const Vector& x0, double horizon) { self.simulation.start(x0, horizon); })
      .def("scales", [](const Loop& self) { return self.simulation.scales(); })
      .def("scale", [](const Loop& self) { return self.simulation.scale(); })
      .def("has_run_away",
           [](const Loop& self, const Vector& x) { return self.simulation.has_run_away(x); })
      .def("run", run, py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg("draw") = py::none())
      .def("counts", &Loop::counts)
      .def("continuous_rate", continuous_rate)
      .def("open_rate", open_rate);
}

}  // namespace sdrekit::bindings
