/* ---- The rounding errors of the plant ----
 *
 * Where terms of A or B have cancelled, as when a mode is sampled at its half period, the proof may
 * rest on their rounding error. So it must also hold with twice the change of the loop from one
 * nudge of the plant to the next. */

/* Freezes the plant with its point, time, period and parameters a few last digits away. */
static int freeze_nudged(context* c, const real* point, int nudges) {
  const real factor = 1 - REAL(4 * nudges) * EPSILON, time = c->time;
  real nudged[N] = {0};
  for (int i = 0; i < N; ++i) nudged[i] = factor * point[i];
  copy(c->kept_parameters, c->parameters, PARAMETERS);
  for (int i = 0; i < PARAMETERS; ++i) c->parameters[i] *= factor;
  c->time *= factor;
  /* Shorter pieces show the error of the quadrature. */
  const real first_piece = nudges < 2 ? 1 : BOUNDED ? REAL(0.6) : REAL(0.3);
  const int form = freeze(c, nudged, factor * PERIOD, first_piece);
  c->time = time;
  copy(c->parameters, c->kept_parameters, PARAMETERS);
  return form;
}

/* A gain that leans on a vanishing entry is huge, so only a proof that has outgrown all safe ones
 * is tested. */
static int needs_rounding_test(const context* c) {
  int is_due = 0;
  for (int i = 0; i < NZ; ++i) {
    is_due = is_due || !(c->riccati.proof_roots[i] <= 2 * c->safe_roots[i]);
  }
  return is_due;
}

/* After a solve, of an equation that had so many nudges. The test ends with two, or three. */
static int outlasts_rounding(context* c, const real* point, int nudges) {
  solver* s = &c->riccati;
  real *loop = s->defect, *change = s->p;
  if (!BOUNDED) { /* a cold solve may have failed since */
    copy(s->k, c->new_gain, WIDE);
    form_loop(s);
  }
  copy(loop, s->loop, SQUARE);
  for (int k = nudges + 1; k <= 3 - nudges; ++k) {
    copy(change, s->loop, SQUARE);
    if (freeze_nudged(c, point, k) == FAILED || !spend(c, WORK_OF_ROUNDING_TEST)) return 0;
    form_loop(s);
    add_multiple(change, -1, s->loop, SQUARE);
    for (int side = -2; side <= 2 && k > 1; side += 4) {
      copy(s->loop, loop, SQUARE);
      add_multiple(s->loop, REAL(side), change, SQUARE);
      if (!falls_along_loop(s, s->proof, s->proof_roots, 0)) return 0;
    }
    if (k < 3 - nudges) form_loop(s);
  }
  for (int i = 0; i < NZ; ++i) c->safe_roots[i] = larger(c->safe_roots[i], s->proof_roots[i]);
  return 1;
}

/* Unless it fails, `new_gain` and `new_p` are those of the equation at the point. A bounded step
 * knows beforehand that the test is due, and saves a freeze by solving the first nudged equation.
 */
static int find_gain(context* c, const real* point) {
#if BOUNDED
  if (waits_for_job(c)) return FAILED;
#endif
  const int is_nudged = BOUNDED && c->riccati.is_factored && needs_rounding_test(c);
  const int32_t before = c->work_left;
  const int form = is_nudged ? freeze_nudged(c, point, 1) : freeze(c, point, PERIOD, 1);
  if (form == FAILED) return FAILED;
  const int32_t kept = is_nudged * (WORK_OF_NUDGED_TEST + (CUTS > 0) * (before - c->work_left));
  c->work_left -= kept;
  const int result = solve(c);
  c->work_left += kept;
  if (result == FAILED || (needs_rounding_test(c) && !outlasts_rounding(c, point, is_nudged)))
    return FAILED;
  return form == INEXACT ? INEXACT : result;
}
