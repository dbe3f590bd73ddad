// The C99 planner, with the core's stages and guide behind the functions that `host.h` lists.
#pragma once

#include "sdrekit/control/guide.hpp"
#include "sdrekit/horizon/kernels.hpp"
#include "sdrekit/pulse.hpp"

namespace sdrekit::horizon {

using real = double;
using whole = Index;
using std::uint8_t;
constexpr real EPSILON = kEpsilon;
constexpr real BY_PRECISION(real /*single*/, real twice) { return twice; }
inline real ABS(real a) { return std::abs(a); }
inline real SQRT(real a) { return std::sqrt(a); }
inline real larger(real a, real b) { return a > b ? a : b; }
inline real wrapped(real angle) { return wrapped_angle(angle); }

// A Hessian is stored as the whole square.
inline void unpack(real* square, const real* stored, whole block) { copy(square, stored, block); }
inline whole diagonal_place(whole j, whole stride) { return j * (stride + 1); }

struct host {
  Stages& stages;
  Guide& guide;
  Stats& stats;
};

#include "horizon/host.h"

inline bool may_work(host* h, int piece) {
  if (piece == ITERATION) ++h->stats.iterations;
  if (piece == RECURSION) ++h->stats.factorisations;
  return true;
}

inline void shorten_stages(host* h, whole count) { h->stages.shorten(count); }
inline real advance_stage(host* h, whole k, const real* z, real* next, real* margins) {
  if (k % 64 == 63) pulse();
  return h->stages.advance(k, z, next, margins);
}
inline bool linearise_path(host* h, const real* z, const real* costates, const real* multipliers) {
  const bool curves = costates != nullptr && h->stages.has_curvature();
  h->stages.linearise(Matrix::Map(z, h->stages.stride(), h->stages.count() + 1),
                      curves ? costates : nullptr, curves ? multipliers : nullptr);
  return curves;
}
inline void add_curvature(host* h, whole k, bool is_convex, real* square) {
  const whole stride = h->stages.stride(), size = h->stages.order() + h->stages.inputs();
  const real* curvature = h->stages.curvatures().data() + k * size * stride;
  if (!is_convex) return add_multiple(square, 1.0, curvature, size * stride);
  for (whole j = 0; j < size; ++j)
    square[j * (stride + 1)] += larger(curvature[j * (stride + 1)], 0);
}
inline void find_scales(host* h, const real* z) { h->stages.find_scales(z); }
inline void relieve_first_stage(host* h, const real* z, const real* next_input,
                                const std::uint8_t* is_active) {
  h->stages.relieve_first_stage(z, next_input, is_active);
}

inline void fit_integrator(host* h, const real* z, whole columns, int least_substeps) {
  h->stages.fit_integrator(Matrix::Map(z, h->stages.stride(), columns), least_substeps);
}
inline int substeps_of(host* h) { return h->stages.integrator().substeps(); }
inline bool is_implicit(host* h) { return h->stages.integrator().is_implicit(); }
inline void add_stage_error(host* h, whole k, const real* z, const real* spread,
                            stage_error* error) {
  h->stages.add_error(k, z, spread, error->of_states, error->of_cost);
}
inline const real* predict_state(host* h, const real* z, real start, real length) {
  return h->stages.predict(z, start, length).data();
}

inline const real* target_of(host* h, whole k) { return h->stages.cost().target(k).data(); }
inline const real* feedforward_of(host* h, whole k) {
  return h->stages.cost().feed_forward(k).data();
}
inline const real* deviation_of(host* h, whole k, const real* z) {
  return h->stages.deviation(k, z).data();
}
inline const real* state_weights(host* h) { return h->stages.state_weights().data(); }
inline const real* solve_sdre(host* h, whole k, const real* deviation, real* gain) {
  return h->guide.solve_at(k, deviation, gain);
}

// clang-format off: each part uses those before it
#include "horizon/memory.h"
#include "horizon/programme.h"
#include "horizon/descent.h"
#include "horizon/store.h"
#include "horizon/guide.h"
#include "horizon/starts.h"
#include "horizon/search.h"
#include "horizon/integral.h"
#include "horizon/step.h"
// clang-format on

}  // namespace sdrekit::horizon
