#include "law/feedback_types.h"
#include "law/parts.h"
#include "law/integral.h"
#if !AFFINE
#include "law/fixed_point.h"
#endif

/* ---- The feedback law ---- */

/* Unless it fails, the gain is that for this error. */
static int renew_gain(context* c, const real* error) {
#if AFFINE
  const int result = find_gain(c, error);
  if (result != FAILED) take_gain(c);
#else
  const int result = settle_input(c, error);
#endif
#if BOUNDED
  catch_up(c);
#endif
  return result;
}

/* Places the target, and gives the feed-forward input to apply. That of a sampled trajectory is
 * from the middle of the sample. Returns 0 where the model has no value. */
static int find_feedforward(context* c, real t, real* feedforward) {
  const int looks_ahead = SAMPLED && IS_TRAJECTORY && !c->has_own_target;
  if (looks_ahead) {
    (void)follow_target(c, t + REAL(0.5) * PERIOD);
    copy(feedforward, c->feedforward, M);
  }
  const int is_placed = follow_target(c, t);
  if (!looks_ahead) copy(feedforward, c->feedforward, M);
  return is_placed;
}

static int status_of(const context* c, int result) {
  if (result == FAILED) return c->has_gain ? SDRE_STATUS_HELD : SDRE_STATUS_NO_GAIN;
  if (result == PENDING) return SDRE_STATUS_UNSETTLED;
  return result == INEXACT || c->is_target_inexact ? SDRE_STATUS_CERTIFIED : SDRE_STATUS_OK;
}

/* Leaves the new input in `c->input`, unless the result is BAD_INPUT. */
static int find_input(context* c, real t, const real* x) {
  real error[NZ] = {0}, input[M] = {0}, excess[M] = {0}, rate[NI + 1] = {0};
  const int needs_time = NI > 0 && !DISCRETE;
  if ((TARGET_MOVES || TAKES_TIME || needs_time) && !isfinite(t)) return SDRE_STATUS_BAD_INPUT;
  if (needs_time && c->has_time && t < c->last_time) {
    c->last_time = t; /* as after a timer's overflow: the next step counts from here */
    return SDRE_STATUS_BAD_INPUT;
  }
  const real elapsed = DISCRETE ? PERIOD : needs_time && c->has_time ? t - c->last_time : 0;
  const int is_placed = find_feedforward(c, t, input);
  measure_error(c->target, x, error);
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
  return status_of(c, result);
}

#if BOUNDED
/* Renews the gain for x, or else for the target, until the job has ended and the gain is right. */
static int prepare_law(context* c, real t, const real* x) {
  real error[NZ] = {0};
  int result = FAILED;
  copy(error + N, c->integral, NI);
  for (int round = 0; round < 20 && (result != ACCURATE || c->is_target_inexact); ++round) {
    c->work_left = INT32_MAX;
    if (!follow_target(c, t)) break;
    if (x != NULL) measure_error(c->target, x, error);
    result = renew_gain(c, error);
    if (AFFINE && c->has_no_solution) break;
  }
  return status_of(c, result);
}
#endif
