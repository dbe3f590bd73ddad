/* ---- The warm start: a polynomial through the last solutions ---- */

static void predict(context* c) {
  real weight = 1;
  copy(c->p, c->history, SQUARE);
  for (int k = 0; k < c->degree; ++k) {
    weight *= c->ages[k];
    add_multiple(c->p, weight, c->history + (k + 1) * SQUARE, SQUARE);
  }
}

/* Updates the divided differences, and takes the degree that would have predicted P best. */
static void remember(context* c) {
  const int known = c->history_count < c->degree + 2 ? c->history_count : c->degree + 2;
  real span = 1, last_error = LARGE;
  int is_improving = 1;
  copy(c->first, c->p, SQUARE);
  c->degree = 0;
  for (int k = 0; k < known; ++k) {
    real* difference = c->history + k * SQUARE;
    const real inverse = 1 / c->ages[k];
    for (int i = 0; i < SQUARE; ++i) {
      const real old = difference[i];
      difference[i] = c->first[i];
      c->first[i] = (c->first[i] - old) * inverse;
    }
    span *= c->ages[k];
    const real error = span * weighted_norm(c->first, c->weights);
    is_improving = is_improving && error < REAL(0.7) * last_error;
    if (is_improving) c->degree = k + 1 == known && known < HISTORY ? known : k;
    last_error = error;
  }
  if (known < HISTORY) copy(c->history + known * SQUARE, c->first, SQUARE);
  c->history_count = known < HISTORY ? known + 1 : HISTORY;
  for (int k = HISTORY - 1; k > 0; --k) c->ages[k] = c->ages[k - 1];
  c->ages[0] = 0;
}

/* A warm solve, and a cold one where that fails. Under a budget, a certified gain is enough. */
static int solve(context* c) {
  int warm = FAILED, used = 0;
  copy(c->inverse_r, c->r, M * M);
  if (!DISCRETE && !invert_curvature(c)) return FAILED;
  if (c->history_count > 0) {
    for (int k = 0; k < HISTORY; ++k) c->ages[k] += 1;
    predict(c);
    warm = refine(c, BUDGET > 0 ? BUDGET : 12, 3, &used);
  }
  if (warm == ACCURATE) {
    if (used > 0) remember(c);
    return ACCURATE;
  }
  const int result = warm == INEXACT && BUDGET > 0 ? INEXACT : solve_cold(c);
  if (result == FAILED) return warm;
  c->history_count = c->degree = 0;
  remember(c);
  return result;
}
