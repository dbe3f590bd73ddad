// A plant, and the functions in it that Python may replace while it is in use.
#include "common.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/plant/differences.hpp"
#include "sdrekit/plant/model.hpp"

namespace sdrekit::bindings {
namespace {

// NumPy sums in another order than a graph, and folds constants that a graph never sees.
constexpr double kRoundingOfPython = 200.0;
// A comparison moves each state by this part of itself, or of a share of the largest state.
constexpr double kOffset = 1e-6, kLeastShare = 1e-2;

/// Stands for a recording, which Python replaces when it no longer matches its function.
class Replaceable final : public MatrixFunction {
 public:
  /// `keeper(x, t, parameters)`, unless None, is called at each refresh.
  Replaceable(FunctionPtr inner, Dependence dependence, const py::object& keeper)
      : MatrixFunction(inner->name(), inner->rows(), inner->cols(), dependence),
        inner_(std::move(inner)) {
    if (!keeper.is_none()) keeper_ = py::weakref(keeper);
  }

  void replace(FunctionPtr inner) {
    if (inner->rows() != rows() || inner->cols() != cols()) {
      throw std::invalid_argument(name() + " has changed its shape");
    }
    inner_ = std::move(inner);
  }

  void refresh(const Point& at) override {
    inner_->refresh(at);
    if (!keeper_) return;
    const py::gil_scoped_acquire gil;
    keeper_()(copy_of(at.x), at.conditions.time, parameters_of(at));
  }
  void sample(const Point& at, Out value, Out noise) override { inner_->sample(at, value, noise); }
  void bound_rounding(const Point& at, Out noise) override { inner_->bound_rounding(at, noise); }
  [[nodiscard]] ExpressionPtr graph() const override { return inner_->graph(); }
  [[nodiscard]] bool has_fallback() const override { return inner_->has_fallback(); }
  bool exact_derivative(const Point& at, Index i, Out slope) override {
    return inner_->exact_derivative(at, i, slope);
  }
  void derivative(const Point& at, Index i, Out slope) override {
    inner_->derivative(at, i, slope);
  }
  void add_gradient(const Point& at, In w, VectorOut gradient) override {
    inner_->add_gradient(at, w, gradient);
  }

 private:
  void fill(const Point& at, Out value) override { inner_->evaluate(at, value); }

  FunctionPtr inner_;
  py::weakref keeper_;
};

/// A point a little off x, away from the origin, in a direction that no model singles out.
Vector beside(VectorIn x) {
  const double largest = x.lpNorm<Eigen::Infinity>();
  const double least = largest > 0.0 ? kLeastShare * largest : 1.0;
  Vector moved(x.size());
  for (Index i = 0; i < x.size(); ++i) {
    const double share = kOffset * (1.0 + 0.3 * scrambled(i));
    moved[i] = x[i] + std::copysign(share * std::max(std::abs(x[i]), least), x[i]);
  }
  return moved;
}

/// Whether a recording gives what its function does, to the recording's rounding error. Where it
/// gives no number it defers to the function, so that is no mismatch.
///
/// They are compared beside x, where a changed slope shows as well as a changed value, or at x
/// itself if that leaves the function's domain.
bool agree(MatrixFunction& real, MatrixFunction& recorded, VectorIn x, double time,
           const Vector& parameters) {
  Matrix expected(real.rows(), real.cols()), found(expected), noise(expected);
  if (recorded.rows() != real.rows() || recorded.cols() != real.cols()) return false;
  Vector place = beside(x);
  try {
    // The graph goes first, so that the function is not made to warn outside its domain.
    const ProbeScope scope(Probe::near);
    recorded.evaluate({place, {time, &parameters}}, found);
    real.evaluate({place, {time, &parameters}}, expected);
    noise = 2.0 * kEpsilon * found.cwiseAbs();
  } catch (const NonFiniteError&) {
    place = x;
    real.sample({place, {time, &parameters}}, expected, noise);
    recorded.sample({place, {time, &parameters}}, found, noise);
  }
  const auto agrees = [&] {
    const auto miss = (found - expected).array().abs();
    return (miss <= kRoundingOfPython * noise.array() || !found.array().isFinite()).all();
  };
  if (agrees()) return true;
  recorded.bound_rounding({place, {time, &parameters}}, noise);
  return agrees();
}

/// Functions of the 1-vector (t), each with the first parameter that it writes.
using Schedule = std::vector<std::pair<FunctionPtr, Index>>;

/// Writes the scheduled parameters, once for each new time.
std::function<void(double)> make_schedule(Schedule entries, const std::shared_ptr<Vector>& values) {
  for (const auto& [function, start] : entries) {
    require(start >= 0 && start + function->rows() <= values->size(),
            "a schedule lies outside the parameters");
  }
  auto last = std::make_shared<double>(std::numeric_limits<double>::quiet_NaN());
  return [entries = std::move(entries), values, last](double time) {
    if (time == *last) return;
    *last = std::numeric_limits<double>::quiet_NaN();
    for (const auto& [function, start] : entries) {
      function->evaluate(instant({time}), values->segment(start, function->rows()));
    }
    *last = time;
  };
}

using Names = std::vector<std::string>;

Model make_plant(std::array<FunctionPtr, 4> matrices, FunctionPtr drift, FunctionPtr about,
                 Vector parameters, Schedule schedule, Names state_names, Names input_names) {
  Model plant{matrices[0], matrices[1], matrices[2], matrices[3], std::move(drift)};
  const auto values = std::make_shared<Vector>(std::move(parameters));
  plant.parameters = values;
  if (!schedule.empty()) plant.schedule = make_schedule(std::move(schedule), values);
  plant.about = std::move(about);
  plant.state_names = std::make_shared<Names>(std::move(state_names));
  plant.input_names = std::make_shared<Names>(std::move(input_names));
  return plant;
}

}  // namespace

void bind_plant(py::module_& module) {
  py::class_<Model>(module, "Plant", py::module_local(), py::dynamic_attr())
      .def_readwrite("sample_time", &Model::sample_time)
      .def_readwrite("rate", &Model::rate)
      .def_readwrite("lower", &Model::lower)
      .def_readwrite("upper", &Model::upper)
      .def("set_quaternions",
           [](Model& self, std::vector<Index> starts) { self.quaternions = {std::move(starts)}; })
      .def("evaluate",
           [](const Model& self, const Vector& x, const Vector& u, double time) {
             require(x.size() == self.states() && u.size() == self.inputs(),
                     "x or u has the wrong length");
             Vector rate(x.size());
             self.a->refresh({x, self.conditions(time)});
             Dynamics(self, Storage::sparse).rate(x, time, u, rate);
             return rate;
           })
      .def("make_map", [](Model& self) { self.time = Time::discrete; })
      .def("set_mass",
           [](Model& self, const Sparse& mass) { self.mass = std::make_shared<Mass>(mass); })
      .def("set_outputs", [](Model& self, Matrix outputs) {
        self.outputs = std::make_shared<Matrix>(std::move(outputs));
      });
  def_keeping_arguments(module, "plant", make_plant);
  def_keeping_arguments(module, "replaceable",
                        [](FunctionPtr inner, bool of_state, bool of_time, bool of_parameters,
                           const py::object& keeper) -> FunctionPtr {
                          return std::make_shared<Replaceable>(
                              std::move(inner), Dependence{of_state, of_time, of_parameters},
                              keeper);
                        });
  module.def("replace", [](MatrixFunction& outer, FunctionPtr inner) {
    dynamic_cast<Replaceable&>(outer).replace(std::move(inner));
  });
  module.def("agree", agree);
}

}  // namespace sdrekit::bindings
