#include "sdrekit/horizon/optimiser.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sdrekit/horizon/kernels.hpp"
#include "sdrekit/pulse.hpp"

namespace sdrekit {
namespace horizon {

using real = double;
using whole = Index;
constexpr real EPSILON = kEpsilon, TINY = 1e-250;
static real SQRT(real a) { return std::sqrt(a); }

struct host {
  Stages& stages;
  Optimiser::Guess guess;
  const real *costates = nullptr, *multipliers = nullptr;
};

static void guess_input(host* h, whole k, real* z) { h->guess(k, z); }
static real advance_stage(host* h, whole k, const real* z, real* next, real* margins) {
  if (k % 64 == 63) pulse();
  return h->stages.advance(k, z, next, margins);
}
static bool linearise_path(host* h, const real* z, bool curves) {
  curves = curves && h->stages.has_curvature();
  h->stages.linearise(Matrix::Map(z, h->stages.stride(), h->stages.count() + 1),
                      curves ? h->costates : nullptr, curves ? h->multipliers : nullptr);
  return curves;
}
static const real* deviation_of(host* h, whole k, const real* z) {
  return h->stages.deviation(k, z).data();
}

// They are C, so that firmware can compile them too
#include "c/programme.h"
// This one needs the first.
#include "c/descent.h"

}  // namespace horizon

bool Plan::is_feasible() const { return cost < kInfinity && violation <= horizon::FEASIBLE; }

// NOLINTBEGIN(*-non-private-member-variables-in-classes)
struct Optimiser::Memory {
  Memory(Stages& stages, Guess guess) : host{stages, std::move(guess)} {}
  double* take(Index count) { return blocks.emplace_back(Vector::Zero(count)).data(); }

  horizon::host host;
  horizon::descent descent{};
  std::vector<Vector> blocks;
  std::vector<horizon::inequality> inequalities;
};
// NOLINTEND(*-non-private-member-variables-in-classes)

Optimiser::Optimiser(Stages& stages, const Vector& lower, const Vector& upper, Guess guess)
    : lower_(lower.size() > 0 ? lower : Vector::Constant(stages.inputs(), -kInfinity)),
      upper_(upper.size() > 0 ? upper : Vector::Constant(stages.inputs(), kInfinity)),
      memory_(std::make_unique<Memory>(stages, std::move(guess))) {
  const Index count = stages.count(), m = stages.inputs(), stride = stages.stride();
  Memory& memory = *memory_;
  horizon::descent& d = memory.descent;
  horizon::programme& p = d.qp;
  p.stages = count;
  p.states = stages.order();
  p.inputs = m;
  p.constraints = stages.constraints();
  p.stride = stride;
  p.rows = p.constraints + 2 * lower.size();
  p.slopes = stages.slopes().data();
  p.hessians = stages.hessians().data();
  p.curvatures = stages.curvatures().data();
  p.gradients = stages.gradients().data();
  p.normals = stages.normals().data();
  memory.inequalities.resize(horizon::row_count(&p));
  p.inequalities = memory.inequalities.data();
  for (double** vector : {&p.damping, &p.vector, &p.next_vector, &d.spread})
    *vector = memory.take(stride);
  for (double** square : {&p.square, &p.next_square, &p.wide})
    *square = memory.take(stride * stride);
  for (double** series : {&p.offsets, &p.pivots}) *series = memory.take(count * m);
  for (double** path : {&p.steps, &p.costates, &d.plan.z, &d.trial.z})
    *path = memory.take((count + 1) * stride);
  for (double** margins : {&p.multipliers, &d.plan.margins, &d.trial.margins})
    *margins = memory.take((count + 1) * p.constraints);
  p.gains = memory.take(count * m * stride);
  d.uses_input = memory.take(p.constraints);
  memory.host.costates = p.costates;
  memory.host.multipliers = p.multipliers;
  d.lower = lower_.data();
  d.upper = upper_.data();
  d.scales = stages.scales().data();
}

Optimiser::~Optimiser() = default;

Eigen::Map<Matrix> Optimiser::path() const {
  const horizon::descent& d = memory_->descent;
  return {d.plan.z, d.qp.stride, d.qp.stages + 1};
}

Eigen::Map<Matrix> Optimiser::gains() const {
  const horizon::programme& p = memory_->descent.qp;
  return {p.gains, p.stride, p.stages * p.inputs};
}

double Optimiser::cost() const { return memory_->descent.plan.cost; }
double Optimiser::noise() const { return memory_->descent.noise; }
const double* Optimiser::spread() const { return memory_->descent.spread; }
void Optimiser::add_to_cost(double change) { memory_->descent.plan.cost += change; }

bool Optimiser::roll_out(VectorIn start, Index known) {
  horizon::descent& d = memory_->descent;
  Vector::Map(d.trial.z, start.size()) = start;
  Vector::Map(d.qp.steps, path().size()).setZero();
  reached_ = horizon::roll_out(&d, &memory_->host, known, 0.0, &d.trial);
  if (reached_ <= d.qp.stages) return false;
  horizon::accept_trial(&d);
  has_converged_ = false;
  d.damping = 0.0;
  d.wants_curvature = 0;
  d.promise = known == 0 ? 1.0 : 0.0;
  for (horizon::inequality& row : memory_->inequalities) {
    row.penalty = 0.0;
    if (known == 0) horizon::set_active(&row, 0);
  }
  return true;
}

void Optimiser::shorten(Index count) {
  memory_->host.stages.shorten(count);
  memory_->descent.qp.stages = memory_->host.stages.count();
}

void Optimiser::find_feedback(bool is_gentle) {
  horizon::programme& p = memory_->descent.qp;
  Stages& stages = memory_->host.stages;
  stages.linearise(path());
  for (horizon::inequality& row : memory_->inequalities) horizon::set_active(&row, 0);
  p.curving = horizon::NO_CURVATURE;
  auto spread = Vector::Map(memory_->descent.spread, p.states + p.inputs).setZero();
  for (Index k = 0; k <= p.stages; ++k) {
    spread = spread.cwiseMax(stages.deviation(k, path().col(k).data()).cwiseAbs());
  }
  const double cost = spread.cwiseProduct(stages.scales()).head(p.states).squaredNorm();
  horizon::fill(p.damping, 0.0, p.stride);
  for (Index j = p.states; j < spread.size() && is_gentle; ++j) {
    if (spread[j] > 0.0)
      p.damping[j] = cost / static_cast<double>(p.stages) / spread[j] / spread[j];
  }
  if (horizon::factor_programme(&p) == 0 || !all_finite(gains())) gains().setZero();
}

const double* Optimiser::find_free_step() {
  horizon::programme& p = memory_->descent.qp;
  for (horizon::inequality& row : memory_->inequalities) horizon::set_active(&row, 0);
  p.curving = horizon::NO_CURVATURE;
  if (horizon::factor_programme(&p) == 0) return nullptr;
  horizon::solve_factored(&p);
  return p.steps;
}

Index Optimiser::shift(double stages) {
  horizon::programme& p = memory_->descent.qp;
  const auto skipped = static_cast<Index>(stages + 1e-6), left = p.stages - skipped;
  const auto nearest = static_cast<Index>(std::lround(stages));
  const double share = std::max(0.0, stages - static_cast<double>(skipped));
  auto z = path();
  for (Index k = 0; k < left; ++k) {
    z.col(k) = z.col(k + skipped) + share * (z.col(k + skipped + 1) - z.col(k + skipped));
  }
  if (nearest == 0) return left;
  // The last stages keep what they have.
  const Index block = p.inputs * p.stride;
  std::copy(p.gains + nearest * block, p.gains + p.stages * block, p.gains);
  for (Index i = 0; i < (p.stages - nearest) * p.rows; ++i) {
    horizon::set_active(p.inequalities + i, p.inequalities[i + nearest * p.rows].multiplier > 0.0);
  }
  return left;
}

int Optimiser::descend(double tolerance, int iterations, Stats& stats) {
  int outcome = horizon::GOING_ON, taken = 0;
  memory_->descent.idle = 0;
  for (; taken < iterations && outcome == horizon::GOING_ON; ++taken) {
    outcome = horizon::improve_plan(&memory_->descent, &memory_->host, tolerance);
    has_converged_ = outcome == horizon::CONVERGED;
    ++stats.iterations;
    stats.factorisations += std::exchange(memory_->descent.qp.factorisations, 0);
  }
  return taken;
}

void Optimiser::forget() {
  std::fill_n(memory_->descent.uses_input, memory_->descent.qp.constraints, 0.0);
}

void Optimiser::save(Plan& plan) const {
  const horizon::descent& d = memory_->descent;
  plan.path = path();
  plan.margins = Matrix::Map(d.plan.margins, d.qp.constraints, d.qp.stages + 1);
  plan.gains = gains();
  plan.is_active.resize(horizon::row_count(&d.qp));
  for (Index i = 0; i < plan.is_active.size(); ++i)
    plan.is_active[i] = d.qp.inequalities[i].multiplier;
  plan.cost = d.plan.cost;
  plan.violation = d.violation;
  plan.promise = d.promise;
  plan.has_converged = has_converged_;
}

void Optimiser::load(const Plan& plan) {
  horizon::descent& d = memory_->descent;
  path() = plan.path;
  Matrix::Map(d.plan.margins, d.qp.constraints, d.qp.stages + 1) = plan.margins;
  gains() = plan.gains;
  for (Index i = 0; i < plan.is_active.size(); ++i) {
    horizon::set_active(d.qp.inequalities + i, plan.is_active[i] > 0.0);
    d.qp.inequalities[i].penalty = 0.0;
  }
  d.plan.cost = plan.cost;
  d.violation = plan.violation;
  d.promise = plan.promise;
  d.damping = 0.0;
  d.wants_curvature = 0;
  has_converged_ = plan.has_converged;
}

bool Optimiser::meets_constraint() const {
  const horizon::programme& p = memory_->descent.qp;
  for (Index i = 0; i < horizon::row_count(&p); ++i) {
    const horizon::inequality& row = p.inequalities[i];
    if (i % p.rows < p.constraints && row.unit > 0.0 && row.multiplier > 0.0) return true;
  }
  return false;
}

/// The limits of the first stage, and the constraints up to the next but one, since an input may
/// take two stages to move one.
Index Optimiser::active_at_start() const {
  const horizon::programme& p = memory_->descent.qp;
  Index count = 0;
  for (Index i = 0; i < p.rows; ++i) {
    bool is_active = false;
    for (Index k = 0; k <= (i < p.constraints ? std::min<Index>(2, p.stages) : 0); ++k) {
      const horizon::inequality& row = p.inequalities[k * p.rows + i];
      is_active = is_active || (row.unit > 0.0 && row.multiplier > 0.0);
    }
    count += is_active ? 1 : 0;
  }
  return count;
}

void copy_stage_gain(In gains, Index stage, Out k) {
  const Index m = k.rows(), order = k.cols();
  for (Index j = 0; j < m; ++j) {
    const auto own = gains.col(stage * m + j);
    k.row(j) = own.head(order).transpose();
    for (Index i = 0; i < j; ++i) k.row(j) -= own[order + i] * k.row(i);
  }
}

}  // namespace sdrekit
