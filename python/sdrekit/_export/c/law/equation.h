/* ---- The Riccati equation of the error from the target ---- */

#if FORM_IS_GIVEN
/* A(x) gains the shift that makes it the Jacobian at the target, and the least term of rank one
 * that keeps its product with the error exact. */
static void shift_form(context* c, const real* error) {
  real dual[N] = {0};
  for (int j = 0; j < N; ++j) dual[j] = error[j] * c->scales[j];
  const real length = length_of(dual, N);
  for (int i = 0; i < N; ++i) {
    real* row = c->riccati.a + i * NZ;
    const real rest =
        rate_of_target(c, c->riccati.a, i) - c->target_rate[i] - dot(c->shift + i * NZ, error, N);
    real terms = 0;
    add_multiple(row, 1, c->shift + i * NZ, N);
    for (int j = 0; j < N; ++j) terms += ABS(row[j] * error[j]);
    /* The rest is of second order, so close to the target it is mere round-off. */
    const int is_near = terms <= BY_PRECISION(1e-3, 1e-7) * c->target_terms[i];
    const real noise = is_near ? BY_PRECISION(1e-4, 1e-9) : BY_PRECISION(1e-6, 1e-13);
    if (!(length > 0) || ABS(rest) <= noise * c->target_terms[i]) continue;
    for (int j = 0; j < N; ++j) row[j] += rest * (dual[j] / length) * (c->scales[j] / length);
  }
}
#else
/* A is the mean of df/dx from the target to x, with the target's input. */
static int find_forms(context* c, const real* offset, real first_piece) {
  real base[N + M] = {0}, change[N + M] = {0};
  const segment line = {base, change, c->feedforward};
  copy(base, c->target, N);
  copy(base + N, c->feedforward, M);
  copy(change, offset, N);
  const int form = find_mean_jacobian(c, &line, first_piece);
  take_form(c);
#if AFFINE
  return form;
#else
  /* B is the mean of df/du from that input to the present one, at x. */
  add_multiple(base, 1, offset, N);
  fill(change, 0, N);
  copy(change + N, c->input_change, M);
  const int input_form = find_mean_jacobian(c, &line, 1);
  for (int j = 0; j < M; ++j) {
    for (int i = 0; i < N; ++i) c->riccati.b[j * NZ + i] = c->form[i * ARGUMENTS + N + j];
  }
  return form > input_form ? form : input_form;
#endif
}
#endif

/* After `find_gain`. */
static void take_gain(context* c) {
  copy(c->gain, c->new_gain, M * NZ);
  copy(c->input_weights, c->new_input_weights, M);
  c->has_gain = 1;
}

/* Gives the solver its equation. Returns how well A(x) is resolved. */
static int freeze(context* c, const real* error, real period, real first_piece) {
  solver* s = &c->riccati;
  real x[N] = {0}, offset[N] = {0};
  int form = ACCURATE;
  if (!spend(c, WORK_OF_FREEZING)) return FAILED;
  find_offset(c->target, error, offset);
  for (int i = 0; i < N; ++i) x[i] = c->target[i] + offset[i];
  model_b(c, x, c->feedforward, s->b);
  model_q(c, x, c->feedforward, s->q);
  model_r(c, x, c->feedforward, s->r);
#if FORM_IS_GIVEN
  (void)first_piece;
  model_a(c, x, c->feedforward, s->a);
  if (!c->is_at_origin) shift_form(c, error);
#else
  form = find_forms(c, offset, first_piece);
#endif
#if QUATERNIONS
  real motion[N] = {0};
  model_rate(c, c->target, c->feedforward, motion);
  turn_plant(s, c->target, motion, error, MB);
  weigh_scalar_parts(s);
#endif
#if SAMPLED
  if (form == FAILED || !discretise(c, period)) return FAILED;
#else
  (void)period;
#endif
  /* The integrators' rows come last: within a sample they stand still. */
  for (int k = 0; k < NI; ++k) {
    for (int j = 0; j < N; ++j)
      s->a[(N + k) * NZ + j] = (DISCRETE ? PERIOD : 1) * integrated[k * N + j];
  }
  return form;
}
