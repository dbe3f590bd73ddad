/* ---- A solve that takes the work that it needs ---- */

/* Corrects the candidate with the kept factors, and renews them when that slows or the proof fails.
 * `*used` counts the corrections. */
static int refine(solver* s, int corrections, int factorisations, int* used) {
  const real share = REAL(0.25); /* with a quarter of the fall, the factors are still of use */
  real move = LARGE, last_move = LARGE;
  for (*used = 0; *used <= corrections; ++*used) {
    if (!evaluate(s)) return FAILED;
    if (*used > 0) {
      last_move = move;
      move = measure_move(s);
    }
    const int is_slow = *used > 0 && has_slowed(s, move, last_move);
    const int is_last = *used == corrections || (is_slow && factorisations <= 0);
    s->is_factored = s->is_factored && has_current_weights(s);
    int is_done = s->is_factored && is_accurate(s, move);
    if (s->is_factored && (is_done || is_last) && is_certified(s, share))
      return is_done ? ACCURATE : INEXACT;
    if (!s->is_factored || is_done || is_last || is_slow) {
      if (factorisations-- < 0 || !factor(s)) return FAILED;
      move = LARGE;
      is_done = is_accurate(s, move);
      if ((is_done || is_last) && is_certified(s, share)) return is_done ? ACCURATE : INEXACT;
      if (is_last) return FAILED;
    }
    correct(s);
  }
  return FAILED;
}

static int double_from_candidate(solver* s, int balances) {
  int result = balances ? PENDING : ACCURATE;
  begin_doubling(s);
  while (result == PENDING) result = continue_balancing(s);
  result = transform(s);
  while (result == PENDING) result = continue_doubling(s);
  return result == ACCURATE;
}

/* A second doubling from the result removes the round-off of the first. */
static int solve_cold(context* c) {
  solver* s = &c->riccati;
  int best = FAILED, used = 0;
  for (int start = 0; start < COLD_STARTS; ++start) {
    start_cold(s, start);
    for (int round = 0; round < 2 && evaluate(s); ++round) {
      if (round > 0) size_by_solution(s, s->sizes);
      if (!double_from_candidate(s, round == 0)) break;
      const int result = refine(s, 12, 5, &used);
      if (result != FAILED) keep_solution(c);
      if (result == ACCURATE || (result == INEXACT && round > 0)) return result;
      if (result == INEXACT) best = INEXACT;
    }
  }
  fill(s->p, 0, SQUARE); /* nothing here is fit to start from */
  return best;
}

/* A warm solve, and a cold one where that fails. Under a budget, a certified gain is enough. */
static int solve(context* c) {
  int warm = FAILED, used = 0;
  if (!accept_equation(&c->riccati)) return FAILED;
  if (c->history_count > 0) {
    predict(c);
    warm = refine(&c->riccati, BUDGET > 0 ? BUDGET : 12, 3, &used);
  }
  if (warm != FAILED) keep_solution(c);
  if (warm == ACCURATE) {
    if (used > 0) remember(c);
    return ACCURATE;
  }
  const int result = warm == INEXACT && BUDGET > 0 ? INEXACT : solve_cold(c);
  if (result == FAILED) return warm;
  restart_history(c);
  return result;
}
