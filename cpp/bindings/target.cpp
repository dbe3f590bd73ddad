// Targets, and a plant about one.
#include <map>

#include "common.hpp"
#include "guarded_controller.hpp"
#include "sdrekit/control/reference.hpp"
#include "sdrekit/plant/with_mass.hpp"

namespace sdrekit::bindings {
namespace {

Model stored_as(const Model& plant, Storage storage) {
  return storage == Storage::dense ? without_mass(plant) : plant;
}

/// The state and the input at t = 0.
std::pair<Vector, Vector> place_target(const Model& plant, const TargetSpec& spec, bool is_sparse) {
  const Storage storage = is_sparse ? Storage::sparse : Storage::dense;
  Reference reference(stored_as(plant, storage), spec, storage);
  reference.move_to(0.0);
  return {reference.state(), reference.feed_forward()};
}

/// A, B, Q and R of the error e from the target at t = 0, at the state x.
std::vector<Matrix> freeze_about(const Model& given, const TargetSpec& spec, const Vector& x) {
  const Model plant = without_mass(given);
  require(x.size() == plant.states(), "x has the wrong length");
  Reference reference(plant, spec, Storage::dense);
  plant.a->refresh({x, plant.conditions(0.0)});
  reference.move_to(0.0);
  Vector error(x.size());
  reference.measure(x, 0.0, error);
  const LqProblem problem =
      on_rotations(tracking(plant, reference.point()), plant, reference.point());
  std::vector<Matrix> values;
  for (const FunctionPtr& function : {problem.a, problem.b, problem.q, problem.r}) {
    function->evaluate({error, plant.conditions(0.0)},
                       values.emplace_back(function->rows(), function->cols()));
  }
  return values;
}

/// The A(e) that a controller with this target has, times any E. It is the sparse methods' form
/// when it is asked for as a sparse matrix.
class FormAboutTarget final : public Wrapper {
 public:
  FormAboutTarget(Model plant, TargetSpec spec)
      : Wrapper(plant.a, plant.dependence()), plant_(std::move(plant)), spec_(std::move(spec)) {}

  void refresh(const Point& at) override {
    Vector state(rows());
    spec_.reference->evaluate(instant(at.conditions), state);
    inner().refresh({state += at.x, at.conditions});
  }
  void evaluate_sparse(const Point& at, Sparse& value) override {
    form(at, Storage::sparse).evaluate_sparse(at, value);
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    weights_ = w;
    if (plant_.mass) plant_.mass->multiply(weights_, true);
    form(at, Storage::dense).add_gradient(at, weights_, gradient);
  }

 private:
  void fill(const Point& at, Out value) override {
    form(at, Storage::dense).evaluate(at, value);
    if (plant_.mass) plant_.mass->multiply(value);
  }
  MatrixFunction& form(const Point& at, Storage storage) {
    auto& [reference, form] = forms_[storage];
    if (!form) {
      const Model plant = stored_as(plant_, storage);
      reference = std::make_unique<Reference>(plant, spec_, storage);
      form = tracking(plant, reference->point()).a;
    }
    if (at.conditions.parameters != nullptr && plant_.parameters->size() > 0)
      set_parameters(plant_, *at.conditions.parameters);
    reference->move_to(at.conditions.time);
    return *form;
  }

  Model plant_;
  TargetSpec spec_;
  std::map<Storage, std::pair<std::unique_ptr<Reference>, FunctionPtr>> forms_;
  Matrix weights_;
};

}  // namespace

void bind_target(py::module_& module) {
  py::class_<TargetSpec>(module, "TargetSpec", py::module_local(), py::dynamic_attr())
      .def_property_readonly("is_origin", [](const TargetSpec& self) { return !self.reference; })
      .def_readwrite("lift", &TargetSpec::lift)
      .def_readwrite("free", &TargetSpec::free)
      .def_readwrite("fixed", &TargetSpec::fixed)
      .def_readwrite("integrated", &TargetSpec::integrated)
      .def_readwrite("integral_weight", &TargetSpec::integral_weight)
      .def_readwrite("is_trajectory", &TargetSpec::is_trajectory)
      .def_readwrite("angles", &TargetSpec::angles)
      .def_readwrite("is_volatile", &TargetSpec::is_volatile)
      .def_readwrite("is_lenient", &TargetSpec::is_lenient)
      .def_readwrite("advice", &TargetSpec::advice);
  def_keeping_arguments(module, "target_spec", [](FunctionPtr reference, FunctionPtr feed_forward) {
    TargetSpec spec{std::move(reference)};
    spec.feed_forward = std::move(feed_forward);
    return spec;
  });
  module.def("place_target", place_target);
  module.def("freeze_about", freeze_about);
  def_keeping_arguments(module, "form_about", [](Model plant, TargetSpec spec) -> FunctionPtr {
    return std::make_shared<FormAboutTarget>(std::move(plant), std::move(spec));
  });
  def_keeping_arguments(module, "shifted", [](FunctionPtr function, Vector state, Vector input) {
    const auto point =
        std::make_shared<OperatingPoint>(OperatingPoint{std::move(state), std::move(input), false});
    return shifted(std::move(function), point);
  });
}

}  // namespace sdrekit::bindings
