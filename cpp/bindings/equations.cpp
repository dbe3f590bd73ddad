// Lyapunov and Riccati equations, singly or in stacks.
#include <pybind11/complex.h>

#include <array>
#include <utility>
#include <vector>

#include "common.hpp"
#include "sdrekit/dense/lyapunov.hpp"
#include "sdrekit/dense/product.hpp"
#include "sdrekit/dense/scaling.hpp"
#include "sdrekit/dense/symmetry.hpp"
#include "sdrekit/riccati/cold/care.hpp"
#include "sdrekit/riccati/dense/coefficients.hpp"
#include "sdrekit/sparse/sparse.hpp"
#include "sdrekit/status.hpp"

namespace sdrekit::bindings {
namespace {

// Larger input goes through Python's check of the memory that it needs.
constexpr Index kUncheckedOrder = 500;

/// Results in the layout of the arguments: one matrix, or a stack of them.
class Results {
 public:
  Results(const Stack& like, Index rows, Index cols)
      : array_(new_array(like.axes, {like.count, rows, cols})), data_(array_.mutable_data()) {}

  void write(Index member, const Matrix& value) const {
    Eigen::Map<RowMajor>(data_ + member * value.size(), value.rows(), value.cols()) = value;
  }
  [[nodiscard]] const Array& array() const { return array_; }

 private:
  Array array_;
  double* data_;
};

bool conforms(const std::optional<Stack>& stack, const Stack& like, Index rows, Index cols) {
  return stack && stack->axes == like.axes && stack->count == like.count && stack->rows == rows &&
         stack->cols == cols && rows > 0 && cols > 0;
}

/// A plain Python number as that multiple of I, and anything else as it is.
py::object expand_scalar(const py::object& weight, Index n) {
  double value = 0.0;
  if (!read_number(weight.ptr(), value)) return weight;
  Array matrix({n, n});
  Eigen::Map<Matrix>(matrix.mutable_data(), n, n).setZero().diagonal().setConstant(value);
  return py::object(std::move(matrix));
}

/// Unchecked input must be one matrix of modest size; checked input comes as a stack.
bool is_admissible(const std::optional<Stack>& stack, bool checked) {
  return stack && stack->axes == (checked ? 3 : 2) &&
         (checked || std::max(stack->rows, stack->cols) <= kUncheckedOrder);
}

/// Calls `solve(member, residual)` on each member until one has no result. Returns the arrays, the
/// residuals, and by index the members that did not end `ok`; or None if the input is unclean.
template <class Solve, class... Arrays>
py::object solve_members(const Stack& like, Solve solve, const Arrays&... results) {
  std::vector<double> residuals(like.count);
  std::vector<std::pair<Index, Result>> remarks;
  std::optional<Result> result = Result();
  {
    Heartbeat heartbeat(Py_None);
    const OptionalRelease release(like.rows * like.count >= 16);
    for (Index member = 0; member < like.count && result && !result->failed(); ++member) {
      if (member > 0) heartbeat(member);
      result = solve(member, residuals[member]);
      if (result && status_of(*result) != Status::ok) remarks.emplace_back(member, *result);
    }
  }
  if (!result) return py::none();
  return py::make_tuple(results.array()..., residuals, remarks);
}

/// (X, residuals, remarks), or None if Python must convert or reject the arguments.
py::object lyap(py::handle a_object, const py::object& weight, bool checked, bool is_discrete) {
  const auto a = Stack::of(a_object);
  if (!a || !is_admissible(a, checked)) return py::none();
  const Index n = a->rows;
  const py::object q_object = expand_scalar(weight, n);
  const auto q = Stack::of(q_object);
  if (!q || !conforms(a, *a, n, n) || !conforms(q, *a, n, n)) return py::none();

  const Results x(*a, n, n);
  const auto solve = [&](Index member, double& residual) -> std::optional<Result> {
    const Matrix a_member = a->member(member), q_member = q->member(member);
    if (!all_finite(a_member) || !all_finite(q_member)) return std::nullopt;
    Matrix solution;
    const Result result = solve_lyapunov(a_member, q_member, solution, residual,
                                         is_discrete ? Time::discrete : Time::continuous);
    if (!result.failed()) x.write(member, solution);
    return result;
  };
  return solve_members(*a, solve, x);
}

/// A, B, Q, R, S, E and the guess.
using CareStacks = std::array<std::optional<Stack>, 7>;

std::optional<CareProblem> read_care(const CareStacks& stacks, Index member) {
  std::array<std::optional<Matrix>, 7> parts;
  for (std::size_t k = 0; k < parts.size(); ++k) {
    const auto& stack = stacks[k];
    if (!stack) continue;
    const Matrix& part = parts[k].emplace(stack->member(member));
    const bool must_be_symmetric = k == 2 || k == 3;
    if (!all_finite(part) || (must_be_symmetric && find_asymmetry(part))) return std::nullopt;
  }
  auto& [a, b, q, r, s, e, guess] = parts;
  if (!a || !b || !q || !r) return std::nullopt;
  return CareProblem{std::move(*a), std::move(*b), std::move(*q),   std::move(*r),
                     std::move(s),  std::move(e),  std::move(guess)};
}

/// (P, K, [A, B], residuals, remarks), or None as for `lyap`.
py::object care(std::array<py::object, 7> objects, bool checked, bool is_discrete) {
  const auto b = Stack::of(objects[1]);
  if (!b || !is_admissible(b, checked)) return py::none();
  const Index n = b->rows, m = b->cols;
  const std::array<std::pair<Index, Index>, 7> shapes{
      {{n, n}, {n, m}, {n, n}, {m, m}, {n, m}, {n, n}, {n, n}}};
  objects[2] = expand_scalar(objects[2], n);
  objects[3] = expand_scalar(objects[3], m);
  CareStacks stacks;
  for (std::size_t k = 0; k < stacks.size(); ++k) {
    if (objects[k].is_none()) continue;
    stacks[k] = Stack::of(objects[k]);
    if (!conforms(stacks[k], *b, shapes[k].first, shapes[k].second)) return py::none();
  }

  const Results p(*b, n, n), k(*b, m, n), plant(*b, n, n + m);
  const auto solve = [&](Index member, double& residual) -> std::optional<Result> {
    const auto problem = read_care(stacks, member);
    if (!problem) return std::nullopt;
    const CareSolution solution = (is_discrete ? solve_dare : solve_care)(*problem);
    if (!solution.result.failed()) {
      p.write(member, solution.p);
      k.write(member, solution.k);
      plant.write(member, solution.plant);
      residual = solution.residual;
    }
    return solution.result;
  };
  return solve_members(*b, solve, p, k, plant);
}

}  // namespace

void bind_equations(py::module_& module) {
  py::class_<Result>(module, "Outcome", py::module_local())
      .def_property_readonly("status",
                             [](const Result& self) { return reason_of(outcome_of(self)); })
      .def_property_readonly("message", [](const Result& self) { return describe(self); })
      .def_property_readonly("has_result", [](const Result& self) { return !self.failed(); })
      .def_property_readonly(
          "is_inexact", [](const Result& self) { return self.accuracy == Accuracy::round_off; })
      .def_readonly("least_gamma", &Result::least_gamma)
      .def_readonly("eigenvalue", &Result::eigenvalue);
  module.def("lyap", lyap);
  module.def("care", care);
  module.def("check_definite", [](const Matrix& weight, bool is_discrete) {
    Result result = Coefficients(1, weight.rows()).set_r(weight);
    result.time = is_discrete ? Time::discrete : Time::continuous;
    return result;
  });
  module.def("scales_from_weights", [](const Matrix& a, const Matrix& f, const Matrix& q) {
    return scales_from_weights(a, f, q);
  });
  module.def("find_asymmetry",
             [](const Matrix& m, double tolerance) { return find_asymmetry(m, tolerance); });
  module.def("find_sparse_asymmetry",
             [](const Sparse& m, double tolerance) { return find_asymmetry(m, tolerance); });
}

}  // namespace sdrekit::bindings
