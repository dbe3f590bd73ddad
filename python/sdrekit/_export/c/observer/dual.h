/* ---- The observer's gain, from the dual Riccati equation ---- */

/* A form about the origin says nothing of the estimate's error, unless the origin is an equilibrium
 * inside the model's domain. */
static int rests_at_origin(const context* c) {
  real x[N] = {0}, u[M] = {0}, rate[N] = {0}, noise[N] = {0};
  int rests = 1;
  model_rate(c, x, u, rate);
  model_rounding(c, x, u, noise);
  for (int i = 0; i < N; ++i) rests = rests && (rate[i] == 0 || ABS(rate[i]) <= EPSILON * noise[i]);
  for (int side = -1; side <= 1 && rests; side += 2) {
    for (int i = 0; i < N; ++i) x[i] = REAL(side) * REAL(1e-30) * (1 + REAL(i) / N);
    model_rate(c, x, u, rate);
    rests = is_finite(rate, N);
  }
  return rests;
}

/* A(x), or the Jacobian at x. */
static int find_observed_form(context* c, const real* x, real first_piece) {
  int form = ACCURATE;
  (void)first_piece;
#if FORM_IS_GIVEN
  model_a(c, x, c->input, c->riccati.a);
#else
  if (c->linearises) find_jacobian(c, x, c->input);
#if !LINEARISES
  const real zero[N + M] = {0};
  const segment line = {zero, x, zero};
  if (!c->linearises) form = find_mean_jacobian(c, &line, first_piece);
#endif
  take_form(c);
#endif
  return form;
}

/* The plant is (A', C'), and the weights are W and V. */
static int freeze(context* c, const real* x, real period, real first_piece) {
  solver* s = &c->riccati;
  if (!spend(c, WORK_OF_FREEZING)) return FAILED;
  const int form = find_observed_form(c, x, first_piece);
  model_w(c, x, c->input, s->q);
#if QUATERNIONS
  const real no_error[N] = {0};
  real motion[N] = {0};
  model_rate(c, x, c->input, motion);
  turn_plant(s, x, motion, no_error, 0);
  weigh_scalar_parts(s);
#endif
  transpose(s->first, s->a);
  copy(s->a, s->first, SQUARE);
#if SAMPLED
  fill(s->b, 0, WIDE);
  fill(s->r, 0, MB * MB);
  if (form == FAILED || !discretise(c, period)) return FAILED;
#endif
  if (c->linearises) {
    model_output_slopes(c, x, c->input, s->b);
  } else {
    model_c(c, x, c->input, s->b);
  }
#if QUATERNIONS
  turn_rows(x, no_error, s->b, MB);
#endif
  model_v(c, x, c->input, s->r);
  /* A reading has the variance of the noise's mean over a sample. */
  for (int i = 0; i < MB * MB && SAMPLED; ++i) s->r[i] /= period;
  return form;
}

#include "riccati/rounding.h"

/* Returns whether it has certified a gain at the estimate. In discrete time that is the filter's
 * gain, inv(CPC' + V)CP transposed. */
static int renew_gain(context* c) {
  solver* s = &c->riccati;
#if !LINEARISES && !FORM_IS_GIVEN
  if (c->is_gain_due || TAKES_TIME) c->linearises = !rests_at_origin(c);
#endif
  c->is_gain_due = 0;
  int is_found = find_gain(c, c->estimate) != FAILED;
#if DISCRETE
  copy(s->p, c->new_p, SQUARE);
  is_found = is_found && invert_discrete_curvature(s);
  if (is_found) multiply(c->gain, s->inverse_r, MB, MB, s->k);
#else
  if (is_found) {
    copy(c->gain, c->new_gain, WIDE);
    copy(c->loop, s->a, SQUARE);
    add_cross(c->loop, -1, s->b, MB, c->gain);
  }
#endif
  for (int i = 0; i < N && is_found; ++i) {
    c->deviations[i] = SQRT(ABS(c->new_p[i * NZ + i]));
    if (c->deviations[i] > 0) c->scales[i] = 1 / c->deviations[i];
  }
  /* A scalar part has no variance of its own. */
  for (int k = 0; k < QUATERNIONS; ++k)
    c->deviations[quaternions[k]] = length_of(c->deviations + quaternions[k] + 1, 3);
  c->has_gain = c->has_gain || is_found;
#if BOUNDED
  catch_up(c);
#endif
  return is_found;
}
