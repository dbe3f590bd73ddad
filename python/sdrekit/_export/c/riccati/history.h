/* ---- The warm start: a polynomial through the last solutions ---- */

static void predict(context* c) {
  solver* s = &c->riccati;
  real weight = 1;
  for (int k = 0; k < HISTORY; ++k) c->ages[k] += 1;
  copy(s->p, c->history, SQUARE);
  for (int k = 0; k < c->degree; ++k) {
    weight *= c->ages[k];
    add_multiple(s->p, weight, c->history + (k + 1) * SQUARE, SQUARE);
  }
}

/* Updates the divided differences, and takes the degree that would have predicted P best. */
static void remember(context* c) {
  solver* s = &c->riccati;
  const int known = c->history_count < c->degree + 2 ? c->history_count : c->degree + 2;
  real span = 1, last_error = LARGE;
  int is_improving = 1;
  copy(s->first, s->p, SQUARE);
  c->degree = 0;
  for (int k = 0; k < known; ++k) {
    real* difference = c->history + k * SQUARE;
    const real inverse = 1 / c->ages[k];
    for (int i = 0; i < SQUARE; ++i) {
      const real old = difference[i];
      difference[i] = s->first[i];
      s->first[i] = (s->first[i] - old) * inverse;
    }
    span *= c->ages[k];
    const real error = span * weighted_norm(s->first, s->weights);
    is_improving = is_improving && error < REAL(0.7) * last_error;
    if (is_improving) c->degree = k + 1 == known && known < HISTORY ? known : k;
    last_error = error;
  }
  if (known < HISTORY) copy(c->history + known * SQUARE, s->first, SQUARE);
  c->history_count = known < HISTORY ? known + 1 : HISTORY;
  for (int k = HISTORY - 1; k > 0; --k) c->ages[k] = c->ages[k - 1];
  c->ages[0] = 0;
}

/* Forgets the solutions before this one. */
static void restart_history(context* c) {
  c->history_count = c->degree = 0;
  remember(c);
}

/* For a solution that has been certified. */
static void keep_solution(context* c) {
  copy(c->new_p, c->riccati.p, SQUARE);
  copy(c->new_gain, c->riccati.k, WIDE);
  copy(c->new_input_weights, c->riccati.curvatures, MB);
}
