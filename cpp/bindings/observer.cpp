// The observer, alone or for a loop.

#include "common.hpp"
#include "guarded_controller.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/pulse.hpp"

namespace sdrekit::bindings {
namespace {

/// With a root of W, it takes the low-rank method.
std::unique_ptr<GuardedObserver> make_observer(
    const Model& plant, const std::array<FunctionPtr, 4>& sensors, const Vector& periods,
    const Matrix& odd, Vector start, double tolerance, bool holds_on_failure,
    const std::optional<Sparse>& stiff, const std::optional<Matrix>& w_root, double memory_limit,
    Index largest_dense) {
  EstimatorOptions options{{w_root ? Method::low_rank : Method::newton_kleinman, tolerance},
                           holds_on_failure};
  options.solver.memory_limit = memory_limit;
  options.solver.largest_dense = largest_dense;
  if (stiff) options.stiff = std::make_shared<Sparse>(*stiff);
  auto made = std::make_unique<GuardedObserver>();
  made->estimator =
      std::make_shared<Estimator>(plant,
                                  Sensors{sensors[0], sensors[1], sensors[2], sensors[3], periods,
                                          odd, w_root.value_or(Matrix())},
                                  std::move(start), options);
  made->y.resize(made->estimator->outputs());
  made->u.resize(plant.inputs());
  return made;
}

/// x̂ if all is well, (result, x̂) if not, and None if Python must convert or reject y or u. A time
/// of NaN stands for the next sample.
py::object observe(GuardedObserver& self, py::handle y, py::handle u, double time) {
  const Exclusive exclusive(self);
  if (!read_matrix(y, self.y) || !read_matrix(u, self.u) || !all_finite(self.y) ||
      !all_finite(self.u)) {
    return py::none();
  }
  Estimator& estimator = *self.estimator;
  if (std::isnan(time)) {
    const double last = estimator.memory().time;
    time = std::isnan(last) ? 0.0 : last + estimator.plant().sample_time;
  }
  {
    const PulseScope scope([] {
      const py::gil_scoped_acquire gil;
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    });
    const OptionalRelease release(estimator.plant().states() >= 64);
    self.last = estimator.step(self.y, self.u, time);
  }
  Array estimate = copy_of(estimator.last_tried());
  if (self.last.is_clean()) return estimate;
  return py::make_tuple(Result(self.last), estimate);
}

}  // namespace

void bind_observer(py::module_& module) {
  using Self = GuardedObserver;
  def_keeping_arguments(module, "observer", make_observer);
  py::class_<Self>(module, "Observer", py::module_local(), py::dynamic_attr())
      .def("step", observe)
      .def("prepare",
           [](Self& self) {
             const Exclusive exclusive(self);
             if (!self.estimator->memory().has_gain) self.last = self.estimator->prepare(0.0);
             return self.last;
           })
      .def("reset",
           [](Self& self) {
             const Exclusive exclusive(self);
             self.estimator->reset();
           })
      .def("set_parameters",
           [](Self& self, const Vector& values) {
             const Exclusive exclusive(self);
             set_parameters(self.estimator->plant(), values);
           })
      .def("stats",
           [](Self& self) {
             const Exclusive exclusive(self);
             return counts_of(self.estimator->stats(), self.estimator->held_steps());
           })
      .def("memory",
           [](Self& self) {
             const Exclusive exclusive(self);
             const Estimator::Memory& kept = self.estimator->memory();
             return py::make_tuple(kept.estimate, kept.residual, kept.gain, kept.p, kept.loop,
                                   kept.scales, kept.time, kept.has_gain);
           })
      .def("restore", [](Self& self, const Vector& estimate, const Vector& residual,
                         const Matrix& gain, const Matrix& p, const Matrix& loop,
                         const Vector& scales, double time, bool has_gain) {
        const Exclusive exclusive(self);
        Estimator::Memory& kept = self.estimator->memory();
        const auto fits = [](const auto& part, const auto& own) {
          return part.rows() == own.rows() && part.cols() == own.cols();
        };
        require(fits(estimate, kept.estimate) && fits(residual, kept.residual) &&
                    fits(gain, kept.gain) && fits(p, kept.p) && fits(loop, kept.loop) &&
                    fits(scales, kept.scales),
                "the saved state does not fit this observer");
        kept = {estimate, residual, gain, p, loop, scales, time, has_gain};
      });
}

}  // namespace sdrekit::bindings
