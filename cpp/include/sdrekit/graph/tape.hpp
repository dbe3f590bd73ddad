// An expression as a list of instructions, evaluated at one state or at several at once.
#pragma once

#include <array>

#include "sdrekit/graph/graph.hpp"

namespace sdrekit {

/// What does not depend on the state is computed only when the time, a parameter or the held input
/// changes. Nothing allocates after construction.
class Tape {
 public:
  static constexpr Index kWide = 8;
  using Lanes = Eigen::Array<double, kWide, 1>;

  /// An entry of the result that is no constant.
  struct Output {
    Index row, col;
    std::uint32_t slot;
  };

  /// `lanes` is 1 or kWide.
  Tape(const Expression& source, Index lanes);

  /// A null input is zero.
  void set_conditions(double time, const Vector* parameters, const Vector* input);
  /// Makes the direction the i-th unit vector.
  void set_direction(Index i);

  /// With one lane.
  void run(VectorIn x, Out value);
  /// With all lanes, at the states base + s·offset. A null base is zero.
  void run(const Vector* base, VectorIn offset, const Lanes& s);

  /// `load(i, lanes)` writes state i into each lane.
  template <class Load>
  void run(Load load) {
    for (const Variable& state : states_) load(state.index, slots_.data() + state.slot);
    run_body();
  }

  /// The result, with zeros in the places of the outputs.
  [[nodiscard]] const Matrix& constant_part() const { return constant_part_; }
  [[nodiscard]] const std::vector<Output>& outputs() const { return outputs_; }
  [[nodiscard]] double value(const Output& output) const { return slots_[output.slot]; }
  [[nodiscard]] Eigen::Map<const Lanes> lanes(const Output& output) const {
    return Eigen::Map<const Lanes>(slots_.data() + output.slot);
  }

 private:
  struct Instruction {
    std::uint32_t result;
    std::array<std::uint32_t, 3> operands;
  };
  /// So many instructions in a row have this operation.
  struct Run {
    Op op;
    std::uint32_t length;
  };
  struct Program {
    std::vector<Instruction> instructions;
    std::vector<Run> runs;
  };
  struct Variable {
    Op kind;
    NodeId index;
    std::uint32_t slot;
  };

  void compile(const Expression& program);
  template <Index Width>
  void execute(const Program& program);
  void run_body();
  void require_states(Index given) const;

  Program prelude_, body_;
  std::vector<Variable> states_, directions_, conditions_;
  std::vector<Output> outputs_;
  Matrix constant_part_;
  Vector slots_;
  Index lanes_, state_count_;
  bool has_prelude_run_ = false;
};

}  // namespace sdrekit
