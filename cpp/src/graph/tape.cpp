#include "sdrekit/graph/tape.hpp"

#include <algorithm>
#include <numeric>
#include <string>
#include <utility>

#include "sdrekit/graph/calculus.hpp"

namespace sdrekit {
namespace {

std::vector<int> count_uses(const Expression& source) {
  std::vector<int> uses(source.nodes.size());
  for (const NodeId output : source.outputs) ++uses[output];
  for (auto id = static_cast<NodeId>(uses.size()) - 1; id >= 0; --id) {
    const Node& node = source.nodes[id];
    for (int k = 0; uses[id] > 0 && k < operand_count(node.op); ++k) ++uses[node.operand(k)];
  }
  return uses;
}

/// The nodes in use, in long runs of one operation, since choosing it costs more than doing it.
std::vector<NodeId> schedule(const Expression& program, const std::vector<int>& uses) {
  // The users of node i are those from first_user[i] up to end_user[i].
  std::vector<int> first_user(uses.size());
  std::exclusive_scan(uses.begin(), uses.end(), first_user.begin(), 0);
  std::vector<int> end_user = first_user;
  std::vector<NodeId> users(std::accumulate(uses.begin(), uses.end(), std::size_t{0}));
  std::vector<int> awaited(uses.size());
  std::array<std::vector<NodeId>, kOperationCount> ready;
  const auto queue_of = [&](NodeId id) -> auto& {
    return ready[static_cast<std::size_t>(program.nodes[id].op)];
  };
  std::vector<NodeId> order;
  for (NodeId id = 0; id < static_cast<NodeId>(uses.size()); ++id) {
    if (uses[id] == 0) continue;
    const Node& node = program.nodes[id];
    awaited[id] = operand_count(node.op);
    for (int k = 0; k < awaited[id]; ++k) users[end_user[node.operand(k)]++] = id;
    if (awaited[id] == 0) queue_of(id).push_back(id);
  }
  const auto is_shorter = [](const auto& a, const auto& b) { return a.size() < b.size(); };
  for (;;) {
    std::vector<NodeId>& run = *std::max_element(ready.begin(), ready.end(), is_shorter);
    if (run.empty()) return order;
    for (std::size_t k = 0; k < run.size(); ++k) {  // it grows meanwhile
      order.push_back(run[k]);
      for (int place = first_user[run[k]]; place < end_user[run[k]]; ++place) {
        const NodeId user = users[place];
        if (--awaited[user] == 0) queue_of(user).push_back(user);
      }
    }
    run.clear();
  }
}

/// sin(x + π/2·quarter) in every lane, for a quarter of 0 or 1. False if some x is too large.
bool try_wide_sine(const double* argument, double quarter, double* result) {
  // Adding this rounds to a whole number. The first two parts of π/2 have 33 bits each.
  constexpr double kRounder = 0x1.8p52, kLargest = 1e5, kInversePi = 0.31830988618379067;
  constexpr std::array<double, 3> kHalfPi{1.57079632673412561417, 6.07710050630396597660e-11,
                                          2.02226624879595063154e-21};
  static constexpr auto kTaylor = [] {
    std::array<double, 11> terms{1.0};
    for (int k = 1; k < 11; ++k) terms[k] = -terms[k - 1] / (2 * k * (2 * k + 1));
    return terms;
  }();
  const Eigen::Map<const Tape::Lanes> x(argument);
  if (!(x.abs().sum() < kLargest)) return false;
  // With r = x + π/2·quarter − kπ in [−π/2, π/2], it is (−1)ᵏ sin r.
  const Tape::Lanes k = (x * kInversePi + 0.5 * quarter + kRounder) - kRounder;
  const Tape::Lanes is_odd = (k - 2.0 * ((0.5 * k + kRounder) - kRounder)).abs();
  const Tape::Lanes turns = 2.0 * k - quarter;
  const Tape::Lanes r = x - turns * kHalfPi[0] - turns * kHalfPi[1] - turns * kHalfPi[2];
  const Tape::Lanes square = r * r;
  Tape::Lanes series = Tape::Lanes::Constant(kTaylor.back());
  for (std::size_t j = kTaylor.size() - 2; j > 0; --j) series = series * square + kTaylor[j];
  Eigen::Map<Tape::Lanes>{result} = (1.0 - 2.0 * is_odd) * (r + r * square * series);
  return true;
}

template <Index Width, class Instruction>
void execute_run(Op op, const Instruction* first, const Instruction* last, double* slots) {
  for (; Width > 1 && (op == Op::sin || op == Op::cos) && first != last; ++first) {
    const double quarter = op == Op::cos ? 1.0 : 0.0;
    if (!try_wide_sine(slots + first->operands[0], quarter, slots + first->result)) break;
  }
  with_arithmetic(op, [&](auto compute) {
    for (; first != last; ++first) {
      const double* a = slots + first->operands[0];
      const double* b = slots + first->operands[1];
      const double* c = slots + first->operands[2];
      std::array<double, Width> result;  // apart, so that the compiler sees no overlap
      for (Index lane = 0; lane < Width; ++lane) result[lane] = compute(a[lane], b[lane], c[lane]);
      double* target = slots + first->result;
      for (Index lane = 0; lane < Width; ++lane) target[lane] = result[lane];
    }
  });
}

}  // namespace

Tape::Tape(const Expression& source, Index lanes)
    : constant_part_(Matrix::Zero(source.rows, source.cols)),
      lanes_(lanes),
      state_count_(source.count(Op::state)) {
  const auto is_along = [](const Node& node) { return node.op == Op::along; };
  if (std::none_of(source.nodes.begin(), source.nodes.end(), is_along)) {
    compile(source);
    return;
  }
  Graph values;
  const std::vector<NodeId> outputs = outputs_among(source, values.include(source, {}, true));
  compile(*values.extract(outputs, source.rows, source.cols));
}

void Tape::compile(const Expression& program) {
  const std::vector<bool> varies = find_varying(program);
  std::vector<int> uses = count_uses(program);

  // Only the slots of the body are used again, the last freed first, so that they stay in cache.
  std::vector<std::uint32_t> slot_of(uses.size()), free_slots;
  std::uint32_t end = 0;
  const auto is_in_body = [&](NodeId id) {
    return varies[id] && operand_count(program.nodes[id].op) > 0;
  };
  for (const NodeId id : schedule(program, uses)) {
    if (is_in_body(id) && !free_slots.empty()) {
      slot_of[id] = free_slots.back();
      free_slots.pop_back();
    } else {
      slot_of[id] = end;
      end += static_cast<std::uint32_t>(lanes_);
    }
    const Node& node = program.nodes[id];
    if (node.op == Op::constant) continue;
    if (operand_count(node.op) == 0) {
      auto& group = node.op == Op::state ? states_ : (varies[id] ? directions_ : conditions_);
      group.push_back({node.op, node.a, slot_of[id]});
      continue;
    }
    Instruction instruction{slot_of[id], {}};
    instruction.operands.fill(slot_of[node.a]);
    for (int k = 0; k < operand_count(node.op); ++k) {
      const NodeId operand = node.operand(k);
      instruction.operands[k] = slot_of[operand];
      if (--uses[operand] == 0 && is_in_body(operand)) free_slots.push_back(slot_of[operand]);
    }
    Program& part = varies[id] ? body_ : prelude_;
    if (part.runs.empty() || part.runs.back().op != node.op) part.runs.push_back({node.op, 0});
    ++part.runs.back().length;
    part.instructions.push_back(instruction);
  }

  slots_.setZero(end);
  for (std::size_t id = 0; id < uses.size(); ++id) {
    const Node& node = program.nodes[id];
    if (node.op == Op::constant) slots_.segment(slot_of[id], lanes_).setConstant(node.value);
  }
  for (Index place = 0; place < constant_part_.size(); ++place) {
    const NodeId id = program.outputs[place];
    if (program.nodes[id].op == Op::constant) {
      constant_part_.data()[place] = program.nodes[id].value;
    } else {
      outputs_.push_back({place % program.rows, place / program.rows, slot_of[id]});
    }
  }
}

template <Index Width>
void Tape::execute(const Program& program) {
  const Instruction* next = program.instructions.data();
  for (const Run& run : program.runs) {
    execute_run<Width>(run.op, next, next + run.length, slots_.data());
    next += run.length;
  }
}

void Tape::set_conditions(double time, const Vector* parameters, const Vector* input) {
  for (const Variable& variable : conditions_) {
    double value = time;
    if (variable.kind != Op::time) {
      const Vector* source = variable.kind == Op::input ? input : parameters;
      const bool is_unforced = source == nullptr && variable.kind == Op::input;
      if (!is_unforced && (source == nullptr || variable.index >= source->size())) {
        throw std::invalid_argument("an expression needs more parameters or inputs than it got");
      }
      value = is_unforced ? 0.0 : (*source)[variable.index];
    }
    if (slots_[variable.slot] == value) continue;
    std::fill_n(&slots_[variable.slot], lanes_, value);
    has_prelude_run_ = false;
  }
  if (std::exchange(has_prelude_run_, true)) return;
  lanes_ == 1 ? execute<1>(prelude_) : execute<kWide>(prelude_);
}

void Tape::run_body() { lanes_ == 1 ? execute<1>(body_) : execute<kWide>(body_); }

void Tape::set_direction(Index i) {
  for (const Variable& variable : directions_) {
    std::fill_n(&slots_[variable.slot], lanes_, variable.index == i ? 1.0 : 0.0);
  }
}

void Tape::require_states(Index given) const {
  if (given >= state_count_) return;
  throw std::invalid_argument("x must have at least " + std::to_string(state_count_) + " entries");
}

void Tape::run(VectorIn x, Out value) {
  require_states(x.size());
  for (const Variable& state : states_) slots_[state.slot] = x[state.index];
  execute<1>(body_);
  if (static_cast<Index>(outputs_.size()) < value.size()) value = constant_part_;
  for (const Output& output : outputs_) value(output.row, output.col) = slots_[output.slot];
}

void Tape::run(const Vector* base, VectorIn offset, const Lanes& s) {
  require_states(offset.size());
  for (const Variable& state : states_) {
    Eigen::Map<Lanes> lanes(slots_.data() + state.slot);
    lanes = (base == nullptr ? 0.0 : (*base)[state.index]) + s * offset[state.index];
  }
  execute<kWide>(body_);
}

}  // namespace sdrekit
