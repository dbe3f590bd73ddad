#include "controller.h"

#include <float.h>
#include <math.h>
#include <stddef.h>

// clang-format off: each part uses those before it
#include "options.h"
#include "precision.h"
#include "model.h"
#include "linear.h"
#include "sizing.h"
#include "lyapunov.h"
#include "newton.h"
#include "doubling.h"
#include "cascade.h"
#include "sampling.h"
#include "mean_jacobian.h"
#include "quaternions.h"
#include "target.h"
// clang-format on

/* ---- The controller ---- */

/* A(x) gains the shift that makes it the Jacobian at the target, and the least term of rank one
 * that keeps its product with the error exact. */
static void shift_form(context* c, const real* error) {
  real dual[N] = {0};
  for (int j = 0; j < N; ++j) dual[j] = error[j] * c->target_sizes[j];
  const real length = length_of(dual, N);
  for (int i = 0; i < N; ++i) {
    real* row = c->a + i * NZ;
    const real rest =
        rate_of_target(c, c->a, i) - c->target_rate[i] - dot(c->shift + i * NZ, error, N);
    real terms = 0;
    add_multiple(row, 1, c->shift + i * NZ, N);
    for (int j = 0; j < N; ++j) terms += ABS(row[j] * error[j]);
    /* The rest is of second order, so close to the target it is mere round-off. */
    const int is_near = terms <= BY_PRECISION(1e-3, 1e-7) * c->target_terms[i];
    const real noise = is_near ? BY_PRECISION(1e-4, 1e-9) : BY_PRECISION(1e-6, 1e-13);
    if (!(length > 0) || ABS(rest) <= noise * c->target_terms[i]) continue;
    for (int j = 0; j < N; ++j) row[j] += rest * (dual[j] / length) * (c->target_sizes[j] / length);
  }
}

/* The equation of the error from the target. Returns how well A(x) is resolved. */
static int freeze(context* c, const real* error, real period, real first_piece) {
  real x[N] = {0}, offset[N] = {0};
  const segment line = {c->target, offset, c->feedforward};
  find_offset(c, error, offset);
  locate(&line, 1, x);
  const int form = FORM_IS_GIVEN ? ACCURATE : find_mean_jacobian(c, &line, first_piece, c->a);
  if (FORM_IS_GIVEN) model_a(c, x, c->feedforward, c->a);
  model_b(c, x, c->feedforward, c->b);
  model_q(c, x, c->feedforward, c->q);
  model_r(c, x, c->feedforward, c->r);
  if (FORM_IS_GIVEN && !c->is_at_origin) shift_form(c, error);
  turn_equation(c, error);
  if (SAMPLED && !discretise(c, period)) return FAILED;
  /* The integrators' rows come last: within a sample they stand still. */
  for (int k = 0; k < NI; ++k) {
    for (int j = 0; j < N; ++j)
      c->a[(N + k) * NZ + j] = (DISCRETE ? PERIOD : 1) * integrated[k * N + j];
  }
  return form;
}

/* Freezes the plant with its state, time, period and parameters a few last digits away. */
static int freeze_nudged(context* c, const real* error, int nudges) {
  const real factor = 1 - REAL(4 * nudges) * EPSILON, time = c->time;
  real nudged[N] = {0};
  for (int i = 0; i < N; ++i) nudged[i] = factor * error[i];
  copy(c->kept_parameters, c->parameters, SDRE_PARAMETERS);
  for (int i = 0; i < SDRE_PARAMETERS; ++i) c->parameters[i] *= factor;
  c->time *= factor;
  /* Shorter pieces show the error of the quadrature. */
  const int form = freeze(c, nudged, factor * PERIOD, nudges > 1 ? REAL(0.3) : 1);
  c->time = time;
  copy(c->parameters, c->kept_parameters, SDRE_PARAMETERS);
  return form;
}

/* Where terms of A or B have cancelled, as when a mode is sampled at its half period, the proof may
 * rest on their rounding error. So it must also hold with twice the change of the loop from nudge
 * to nudge. A gain that leans on a vanishing entry is huge, so only a proof that has outgrown all
 * safe ones is tested. */
static int outlasts_rounding(context* c, const real* error) {
  real *loop = c->defect, *last = c->p;
  int is_due = 0;
  for (int i = 0; i < NZ; ++i) is_due = is_due || !(c->proof_roots[i] <= 2 * c->safe_roots[i]);
  if (!is_due) return 1;
  copy(c->k, c->new_gain, WIDE);
  form_loop(c);
  copy(loop, c->loop, SQUARE);
  for (int k = 1; k <= 3; ++k) {
    if (freeze_nudged(c, error, k) == FAILED) return 0;
    form_loop(c);
    for (int i = 0; i < SQUARE; ++i) {
      const real change = c->loop[i] - last[i];
      last[i] = c->loop[i];
      c->loop[i] = loop[i] + (k == 2 ? 2 * change : -2 * change);
    }
    if (k > 1 && !is_proven(c, 0)) return 0;
  }
  for (int i = 0; i < NZ; ++i) c->safe_roots[i] = larger(c->safe_roots[i], c->proof_roots[i]);
  return 1;
}

/* Unless it fails, the gain is that for this error. */
static int renew_gain(context* c, const real* error) {
  const int form = freeze(c, error, PERIOD, 1), result = form == FAILED ? FAILED : solve(c);
  if (result == FAILED || !outlasts_rounding(c, error)) return FAILED;
  copy(c->gain, c->new_gain, WIDE);
  copy(c->input_weights, c->new_input_weights, M);
  c->has_gain = 1;
  return form == INEXACT ? INEXACT : result;
}

/* The square of the inputs' response to a vector, with each input weighed by its cost. */
static real respond(const context* c, const real* vector, real* response) {
  for (int j = 0; j < M; ++j)
    response[j] = -SQRT(c->input_weights[j]) * dot(c->gain + j * NZ, vector, NZ);
  return dot(response, response, M);
}

/* Back-calculation: what the limits cut off unwinds the integrators, in the loop's own integral
 * time. */
static void unwind(context* c, real* excess, real elapsed, real* rate) {
  real vector[NZ] = {0}, change[UNKNOWNS + NI] = {0}, proportional = 0, integral = 0;
  for (int k = 0; k < NI; ++k) {
    fill(vector, 0, NZ);
    for (int j = 0; j < N; ++j)
      vector[j] = integrated[k * N + j] / c->target_sizes[j] / c->target_sizes[j];
    const real output = dot(integrated + k * N, vector, N);
    for (int j = 0; j < N; ++j) vector[j] /= output;
    proportional += respond(c, vector, c->columns + k * M) / integral_weights[k];
    fill(vector, 0, NZ);
    vector[N + k] = 1;
    integral += respond(c, vector, c->columns + k * M) / integral_weights[k];
  }
  const real time = larger(SQRT(proportional / integral), elapsed);
  if (!(time > 0)) return;
  for (int j = 0; j < M; ++j) excess[j] *= SQRT(c->input_weights[j]);
  solve_least_norm(c, M, NI, excess, NULL, change);
  add_multiple(rate, -1 / time, change, NI);
}

static real limited(real input, int j) {
  return input < lower_limits[j]   ? lower_limits[j]
         : input > upper_limits[j] ? upper_limits[j]
                                   : input;
}

/* The size of an input, with each entry weighed by its cost. */
static real size_of_input(const context* c, const real* input) {
  real weighed[M] = {0};
  for (int j = 0; j < M; ++j) weighed[j] = SQRT(c->input_weights[j]) * input[j];
  return length_of(weighed, M);
}

/* A sample is an outlier if the limits cut off this many times what either neighbour demands. */
#define OUTLIER_RATIO 4

/* Saturation lasts and an outlier does not, so the next sample tells them apart. If the last one
 * was an outlier, this takes the integrators in `error` back to where they were before it. */
static void drop_outlier(const context* c, const real* feedforward, real* error) {
  real without[NZ] = {0}, demand[M] = {0};
  copy(without, error, N);
  copy(without + N, c->integral, NI);
  for (int j = 0; j < M; ++j) demand[j] = feedforward[j] - dot(c->gain + j * NZ, without, NZ);
  if (c->spike > OUTLIER_RATIO * size_of_input(c, demand)) copy(error, without, NZ);
}

/* Places the target, and gives the feed-forward input to apply. That of a sampled trajectory is
 * from the middle of the sample. Returns 0 where the model has no value. */
static int follow_target(context* c, real t, real* feedforward) {
  const int looks_ahead = SAMPLED && IS_TRAJECTORY && !c->has_own_target;
  if (looks_ahead) {
    c->time = t + REAL(0.5) * PERIOD;
    (void)place_target(c);
    copy(feedforward, c->feedforward, M);
  }
  c->time = t;
  if (!c->is_placed || (TARGET_MOVES && (!c->has_own_target || TAKES_TIME)))
    c->is_placed = place_target(c);
  if (!looks_ahead) copy(feedforward, c->feedforward, M);
  return c->is_placed;
}

/* Leaves the new input in `c->input`, unless the result is BAD_INPUT. */
static int find_input(context* c, real t, const real* x) {
  real error[NZ] = {0}, input[M] = {0}, excess[M] = {0}, rate[NI + 1] = {0};
  const int needs_time = NI > 0 && !DISCRETE;
  if (x == NULL || !is_finite(x, N) || has_zero_quaternion(x) ||
      ((TARGET_MOVES || TAKES_TIME || needs_time) && !isfinite(t))) {
    return SDRE_STATUS_BAD_INPUT;
  }
  if (needs_time && c->has_time && t < c->last_time) {
    c->last_time = t; /* as after a timer's overflow: the next step counts from here */
    return SDRE_STATUS_BAD_INPUT;
  }
  const real elapsed = DISCRETE ? PERIOD : needs_time && c->has_time ? t - c->last_time : 0;
  const int is_placed = follow_target(c, t, input);
  for (int i = 0; i < N; ++i) error[i] = x[i] - c->target[i];
  for (int k = 0; k < ANGLES; ++k) error[angles[k]] = wrapped(error[angles[k]]);
  measure_quaternions(c, x, error);
  for (int k = 0; k < NI; ++k) error[N + k] = c->integral[k] + elapsed * c->integral_rate[k];

  const int result = is_placed ? renew_gain(c, error) : FAILED;
  if (NI > 0 && c->spike > 0) drop_outlier(c, input, error);
  for (int j = 0; j < M; ++j) {
    input[j] -= dot(c->gain + j * NZ, error, NZ);
    excess[j] = input[j] - limited(input[j], j);
  }
  for (int k = 0; k < NI; ++k) rate[k] = c->has_gain ? dot(integrated + k * N, error, N) : 0;
  const real cut_off = NI > 0 ? size_of_input(c, excess) : 0;
  if (NI > 0 && c->has_gain && sum_of_sizes(excess, M) > 0) unwind(c, excess, elapsed, rate);
  if (!is_finite(input, M) || !is_finite(rate, NI)) return SDRE_STATUS_BAD_INPUT;

  for (int j = 0; j < M; ++j) c->input[j] = limited(input[j], j);
  copy(c->integral, error + N, NI);
  copy(c->integral_rate, rate, NI);
  c->spike = cut_off > OUTLIER_RATIO * c->demand ? cut_off : 0;
  c->demand = NI > 0 ? size_of_input(c, input) : 0;
  c->last_time = t;
  c->has_time = 1;
  if (result == FAILED) return c->has_gain ? SDRE_STATUS_HELD : SDRE_STATUS_NO_GAIN;
  return result == INEXACT || c->is_target_inexact ? SDRE_STATUS_CERTIFIED : SDRE_STATUS_OK;
}

void sdre_init(sdre_controller* c) {
  if (c == NULL) return;
  for (size_t i = 0; i < sizeof *c; ++i) ((unsigned char*)c)[i] = 0;
  copy(c->parameters, first_parameters, SDRE_PARAMETERS);
  for (int j = 0; j < M; ++j) c->input[j] = limited(first_unknowns[FREE + j], j);
}

int sdre_step(sdre_controller* c, sdre_real t, const sdre_real* x, sdre_real* u) {
  if (c == NULL || u == NULL) return SDRE_STATUS_BAD_INPUT;
  const int status = find_input(c, t, x);
  copy(u, c->input, M);
  return status;
}

int sdre_set_parameters(sdre_controller* c, const sdre_real* values) {
  if (c == NULL || values == NULL || !is_finite(values, SDRE_PARAMETERS))
    return SDRE_STATUS_BAD_INPUT;
  for (int i = 0; i < SDRE_PARAMETERS; ++i) c->parameters[i] = values[i];
  c->is_placed = 0;
  return SDRE_STATUS_OK;
}

int sdre_set_target(sdre_controller* c, const sdre_real* state, const sdre_real* input) {
  if (c == NULL ||
      (state == NULL ? input != NULL : !is_finite(state, N) || has_zero_quaternion(state)) ||
      (input != NULL && !is_finite(input, M))) {
    return SDRE_STATUS_BAD_INPUT;
  }
  for (int i = 0; state != NULL && i < N; ++i) c->target[i] = state[i];
  for (int j = 0; input != NULL && j < M; ++j) c->feedforward[j] = input[j];
  c->has_own_target = state != NULL;
  c->has_own_feedforward = input != NULL;
  c->is_placed = 0;
  return SDRE_STATUS_OK;
}
