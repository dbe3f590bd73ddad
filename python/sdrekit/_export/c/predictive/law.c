#include "predictive/types.h"
#include "law/parts.h"
#include "predictive/columns.h"
#include "horizon/host.h"
#include "predictive/cost.h"
#include "predictive/runge_kutta.h"
#include "predictive/stages.h"
#include "predictive/substeps.h"
#if BOUNDED
#include "predictive/meter.h"
#else
static int may_work(context* c, int piece) {
  (void)c;
  (void)piece;
  return 1;
}
#endif
#include "predictive/guide.h"
#include "horizon/programme.h"
#include "horizon/descent.h"
#include "horizon/store.h"
#include "horizon/guide.h"
#include "horizon/starts.h"
#include "horizon/search.h"
#include "horizon/integral.h"
#include "horizon/step.h"

/* ---- The predictive law ---- */

static void bind_programme(context* c, programme* q) {
  stage_memory* s = &c->stages;
  q->owner = c;
  q->stages = HORIZON;
  q->states = NZ;
  q->inputs = M;
  q->constraints = CONSTRAINTS;
  q->stride = SIZE;
  q->block = PACKED;
  q->rows = ROWS;
  q->slopes = s->slopes;
  q->hessians = s->hessians;
  q->gradients = s->gradients;
  q->normals = s->normals;
  q->square = s->square;
  q->next_square = s->next_square;
  q->wide = s->wide;
  q->vector = s->vector;
  q->next_vector = s->next_vector;
  q->inequalities = c->arrays.inequalities;
  q->damping = c->arrays.damping;
  q->gains = c->arrays.gains;
  q->offsets = c->arrays.offsets;
  q->pivots = c->arrays.pivots;
  q->steps = c->arrays.steps;
}

/* The struct holds no pointer, so each step has a planner of its own. */
static void bind_planner(context* c, planner* p) {
  planner_arrays* a = &c->arrays;
  descent* d = &p->work;
  for (size_t i = 0; i < sizeof *p; ++i) ((unsigned char*)p)[i] = 0;
  bind_programme(c, &d->qp);
  d->plan.z = a->paths;
  d->plan.margins = a->margins;
  d->trial.z = a->paths + (HORIZON + 1) * SIZE;
  d->trial.margins = a->margins + (HORIZON + 1) * CONSTRAINTS;
  d->lower = lower_limits;
  d->upper = upper_limits;
  d->scales = c->stages.scales;
  d->spread = a->spread;
  d->uses_input = a->uses_input;
  p->memory = &c->memory;
  p->horizon = HORIZON;
  p->plant_states = N;
  p->angle_count = ANGLES;
  p->quaternion_count = QUATERNIONS;
  p->angles = angles;
  p->quaternions = quaternions;
  p->step = PERIOD;
  p->tolerance = PLAN_TOLERANCE;
  p->is_map = IS_MAP;
  p->is_quadratic = IS_QUADRATIC;
  p->has_affine_constraints = AFFINE_CONSTRAINTS;
  p->depends_on_time = TAKES_TIME || target_moves(c);
  p->has_budget = MOST_ITERATIONS > 0 && !c->is_preparing;
  p->iterations_left = p->has_budget ? MOST_ITERATIONS : INT32_MAX;
  p->path = c->plan;
  p->margins = c->margins;
  p->gains = a->kept_gains;
  p->is_active = a->is_active;
  p->gain = a->gain;
  p->target_gain = a->target_gain;
  p->target_weight = a->target_weight;
  p->missed_rates = a->missed_rates;
  p->solved_error = a->solved_error;
  p->terminal = c->stages.terminal;
  p->turns = c->stages.turns;
  p->disturbance = c->stages.disturbance;
  p->start = c->stages.start;
  if (c->has_guide) return;
  reset_planner(p);
  c->stages.substeps = 1;
}

/* Gives the stages their time, weights and targets. If anything has changed, it solves the SDRE at
 * the last target. A bounded solve may take some steps, and the old guide serves meanwhile. */
static void look_ahead(context* c, planner* p, real t) {
  stage_memory* s = &c->stages;
  c->time = s->time = t;
  model_weights(c, s->start, NULL, s->weights);
  fill(s->relief, 0, CONSTRAINTS);
  const int is_new_target = preview_targets(c) || !c->has_guide || c->awaits_guide;
  int has_changed = is_new_target || p->depends_on_time || c->guide_has_moved;
  c->guide_has_moved = p->depends_on_time;
  for (int i = 0; i < PARAMETERS; ++i) {
    has_changed = has_changed || c->parameters[i] != c->guided_parameters[i];
  }
  if (!has_changed) return;
  copy(c->guided_parameters, c->parameters, PARAMETERS);
#if BOUNDED
  if (!c->awaits_guide && c->job_start != RENEWAL) c->job_phase = NO_JOB;
#endif
  const real* solution = solve_sdre(c, HORIZON, NULL, p->target_gain);
  if (!c->awaits_guide || !c->has_guide) renew_guide(p, solution, is_new_target);
  c->has_guide = 1;
}

/* One step of the planner, from the start that the stages hold. Returns its status. */
static int make_plan(context* c, planner* p, real t, real elapsed) {
  static const int codes[] = {SDRE_STATUS_CONVERGED, SDRE_STATUS_FEASIBLE, SDRE_STATUS_UNRESOLVED,
                              SDRE_STATUS_INFEASIBLE, SDRE_STATUS_NO_PLAN};
  const int is_placed_exactly = !c->is_target_inexact;
  normalise_quaternions(p->start);
  copy(p->start + NZ, c->feedforward, M);
  const real passed = begin_step(p, elapsed);
  look_ahead(c, p, t);
  if (!continue_plan(p, t, elapsed, passed)) {
    start_afresh(p);
    search_starts(p, 1);
  }
  p->most_substeps = most_substeps(c);
  finish_step(p, t);
  add_multiple(c->margins + CONSTRAINTS, -1, c->stages.relief, CONSTRAINTS);
  /* Back from the later times. */
  copy(c->target, c->stages.targets, N);
  copy(c->feedforward, c->stages.targets + NZ, M);
  c->last_time = t;
  c->has_time = 1;
  const int status = status_of_plan(p);
  return codes[status == PLAN_CONVERGED && (c->awaits_guide || !is_placed_exactly) ? PLAN_FEASIBLE
                                                                                   : status];
}

/* The time since the last step. One that differs from a sample or a stage by no more than the
 * round-off of t is taken as that. */
static real time_since_step(const context* c, real t) {
  const real elapsed = t - c->last_time, noise = 2 * EPSILON * ABS(t);
  if (!c->has_time) return (real)NAN;
  if (ABS(elapsed - CALL_PERIOD) <= noise) return CALL_PERIOD;
  return ABS(elapsed - PERIOD) <= noise ? PERIOD : elapsed;
}

/* Leaves the new input in `c->input`, unless the result is BAD_INPUT. */
static int find_input(context* c, real t, const real* x) {
  const real elapsed = time_since_step(c, t);
  real* start = c->stages.start;
  planner p;
  if (!isfinite(t)) return SDRE_STATUS_BAD_INPUT;
  if (NI > 0 && elapsed < 0) {
    c->last_time = t; /* as after a timer's overflow: the next step counts from here */
    return SDRE_STATUS_BAD_INPUT;
  }
  copy(start, x, N);
  copy(start + N, c->integral, NI);
  if (c->has_time) add_multiple(start + N, elapsed, c->integral_rate, NI);
  if (!is_finite(start, NZ) || !follow_target(c, t)) return SDRE_STATUS_BAD_INPUT;
  bind_planner(c, &p);
  const int status = make_plan(c, &p, t, elapsed);
  if (c->is_preparing) return status;
  if (is_finite(c->plan + NZ, M)) copy(c->input, c->plan + NZ, M);
#if NI
  copy(c->integral, start + N, NI);
  const real* error = deviation_of(c, 0, start);
  for (int i = 0; i < NI; ++i) c->integral_rate[i] = dot(integrated + i * N, error, N);
  prevent_windup(&p, c->integral_rate);
  if (!is_finite(c->integral_rate, NI)) fill(c->integral_rate, 0, NI);
#endif
  return status;
}

#if BOUNDED
/* The whole first search from x, or without one the guide alone. */
static int prepare_law(context* c, real t, const real* x) {
  int status = SDRE_STATUS_NO_PLAN;
  c->is_preparing = 1;
  c->has_time = 0;
  for (int round = 0; round < 20 && (round == 0 || c->is_target_inexact); ++round) {
    c->work_left = INT32_MAX;
    (void)follow_target(c, t);
  }
  if (x != NULL) {
    status = find_input(c, t, x);
  } else if (c->is_placed) {
    planner p;
    bind_planner(c, &p);
    copy(p.start, c->target, N);
    (void)begin_step(&p, (real)NAN);
    look_ahead(c, &p, t);
  }
  c->is_preparing = 0;
  if (substeps_of(c) > most_substeps(c)) c->stages.substeps = most_substeps(c);
  return status;
}
#endif
