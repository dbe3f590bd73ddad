#include "observer/types.h"
#include "model.h"
#include "riccati/solver.h"
#include "plant/mean_jacobian.h"
#include "plant/quaternions.h"
#include "observer/dual.h"
#include "observer/prediction.h"

/* ---- The observer: the model predicts, and the gain at the last estimate corrects ---- */

/* y less what x explains. Readings of q and -q, or a whole turn apart, are the same. */
static void find_residual(const context* c, const real* y, const real* x, real* residual) {
  real expected[MB] = {0};
  model_outputs(c, x, c->input, expected);
  for (int j = 0; j < MB; ++j) residual[j] = y[j] - expected[j];
  for (int k = 0; k < ODD_READINGS; ++k) {
    const real* is_odd = odd_outputs + k * MB;
    real overlap = 0;
    for (int j = 0; j < MB; ++j) overlap += is_odd[j] * y[j] * expected[j];
    for (int j = 0; j < MB && overlap < 0; ++j) residual[j] -= 2 * is_odd[j] * y[j];
  }
  for (int j = 0; j < MB; ++j) {
    if (output_periods[j] > 0) residual[j] = within_period(residual[j], output_periods[j]);
  }
}

#if DISCRETE
static void find_correction(context* c, const real* residual, real length, real* change) {
  (void)length;
  multiply(change, residual, 1, MB, c->gain);
}
#else
/* The estimate leaves the prediction by d' = (A - LC)d + g, where g is L times the prediction's
 * residual, taken as linear in time. With s = 1 - 1/sqrt(2) and G = inv(I - sh(A - LC)), one step
 * of Alexander's method (1977) gives d = hG(s g1 + G(g0/2 + (1/2 - s)g1)). */
static void find_correction(context* c, const real* residual, real length, real* change) {
  const real share = REAL(0.29289321881345248);
  real *inverse = c->riccati.first, first[N] = {0}, last[N] = {0}, units[N] = {0};
  for (int i = 0; i < N; ++i) units[i] = 1 / c->scales[i];
  for (int i = 0; i < SQUARE; ++i) inverse[i] = -share * length * c->loop[i];
  add_to_diagonal(inverse, 1);
  scale_entries(inverse, units, c->scales);
  if (!invert(inverse, N)) fill(inverse, REAL(NAN), SQUARE);
  scale_entries(inverse, c->scales, units);
  multiply(first, c->residual, 1, MB, c->gain);
  multiply(last, residual, 1, MB, c->gain);
  for (int i = 0; i < N; ++i) {
    first[i] = length * (first[i] / 2 + (REAL(0.5) - share) * last[i]);
    last[i] *= length * share;
  }
  add_product(last, 1, first, 1, N, inverse);
  multiply(change, last, 1, N, inverse);
}
#endif

/* A quaternion turns by the vector part of its change. */
static void displace(const real* x, const real* change, real* moved) {
  for (int i = 0; i < N; ++i) moved[i] = x[i] + change[i];
  for (int k = 0; k < QUATERNIONS; ++k) {
    real turn[4] = {1};
    copy(turn + 1, change + quaternions[k] + 1, 3);
    compose(x + quaternions[k], 1, turn, moved + quaternions[k]);
  }
  normalise_quaternions(moved);
}

/* Corrects the estimate, unless the model could not go on from the result. */
static int use_readings(context* c, const real* y, real length) {
  real residual[MB] = {0}, change[N] = {0}, moved[N] = {0};
  if (!is_finite(y, MB)) return 0;
  find_residual(c, y, c->estimate, residual);
  find_correction(c, residual, length, change);
  displace(c->estimate, change, moved);
  model_rate(c, moved, c->input, change);
  find_residual(c, y, moved, residual);
  /* A given A(x) may have no value at the origin, as with sin(x)/x. */
  const int has_rate = is_finite(change, N) || sum_of_sizes(moved, N) == 0;
  if (!is_finite(moved, N) || !has_rate || !is_finite(residual, MB)) return 0;
  copy(c->estimate, moved, N);
#if !DISCRETE
  copy(c->residual, residual, MB);
#endif
  return 1;
}

/* Whether the readings have moved no state by more than five standard deviations. */
static int agrees_with(const context* c, const real* predicted) {
  for (int i = 0; i < N; ++i) {
    if (ABS(c->estimate[i] - predicted[i]) > 5 * c->deviations[i]) return 0;
  }
  return 1;
}

static void set_estimate(context* c, const real* x) {
  for (int i = 0; i < N; ++i) c->estimate[i] = x[i];
  normalise_quaternions(c->estimate);
#if !DISCRETE
  fill(c->residual, 0, MB);
#endif
  copy(c->trusted, c->estimate, N);
  c->is_gain_due = 1;
}

/* The values are those of the whole export. */
static void set_parameters(context* c, const real* values) {
  for (int i = 0; i < PARAMETERS; ++i) c->parameters[i] = values[parameter_places[i]];
  c->is_gain_due = 1;
}

/* Finds the gain at the estimate, whatever work that takes. */
static void prepare(context* c, real t) {
  c->time = t;
  for (int round = 0, is_found = 0; round < (BOUNDED ? 4 : 1) && !is_found; ++round) {
    c->work_left = INT32_MAX;
    is_found = renew_gain(c);
  }
}

static void start(context* c) {
  copy(c->parameters, first_parameters, PARAMETERS);
  copy(c->input, first_input, M);
  copy(c->scales, first_scales, N + M);
  c->linearises = LINEARISES;
  set_estimate(c, first_estimate);
  if (BOUNDED) prepare(c, 0);
}

/* Takes the readings at the time t, and the input that was held since the last call. Returns 0 or
 * a status. */
static int update(context* c, real t, const real* y, const real* u) {
  real predicted[N] = {0};
  int is_sound = 1;
  if ((CLOCK == 0 || TAKES_TIME) && !isfinite(t)) return SDRE_STATUS_BAD_INPUT;
  const real length = !c->has_time ? 0 : CLOCK > 0 ? CLOCK : t - c->last_time;
  c->time = c->has_time ? c->last_time : t;
  c->last_time = t;
  /* As after a timer's overflow: the next step counts from here. */
  if (length < 0) return SDRE_STATUS_BAD_INPUT;
  if (!BOUNDED && c->is_gain_due) prepare(c, c->time);
  if (c->has_time || !c->has_gain) copy(c->input, u, M);
  c->has_time = 1;
  if (length > 0) {
    copy(predicted, c->estimate, N);
    is_sound = advance(c, length, predicted) && !has_zero_quaternion(predicted);
    /* An outlier may have thrown the estimate to where the model cannot be followed. */
    copy(c->estimate, is_sound ? predicted : c->trusted, N);
    normalise_quaternions(c->estimate);
  }
  c->time = t;
  const int has_readings = use_readings(c, y, length);
  if (has_readings && is_sound && length > 0 && agrees_with(c, predicted))
    copy(c->trusted, c->estimate, N);
#if !DISCRETE
  if (!has_readings) fill(c->residual, 0, MB);
#endif
  is_sound = renew_gain(c) && is_sound;
  return !has_readings ? SDRE_STATUS_MISSING_READING : is_sound ? 0 : SDRE_STATUS_OBSERVER_FAILED;
}
