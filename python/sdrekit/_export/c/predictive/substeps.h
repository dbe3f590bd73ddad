/* ---- The choice of the integrator, and its check ---- */

/* The explicit method is stable up to 2.6 in every direction of the left half-plane. */
#define STABLE_PRODUCT 2

/* The length of a stage times the spectral radius of the largest |df/dx| at a few columns of a
 * path. The power method has four rounds to settle, and four to measure. */
static real find_stiffness(context* c, const real* path, int columns) {
  const int last = (columns < 8 ? columns : 8) - 1;
  const real* scales = c->stages.scales;
  real *a = c->stages.inverse, *vector = c->stages.vector, *next = c->stages.next_vector;
  fill(a, 0, N * N);
  for (int probe = 0; probe <= last; ++probe) {
    const int k = (int)((long)(columns - 1) * probe * probe / (last * last));
    c->time = interval_of(c, k).start;
    const real* slopes = find_rate_slopes(c, path + k * SIZE);
    for (int l = 0; l < RATE_SLOPES; ++l) {
      const int i = rate_rows[l], j = rate_columns[l];
      if (j < N)
        a[i * N + j] = larger(a[i * N + j], PERIOD * ABS(slopes[l]) * scales[i] / scales[j]);
    }
  }
  real stiffness = 1;
  fill(vector, 1, N);
  for (int round = 0; round < 8; ++round) {
    real largest = 0;
    for (int i = 0; i < N; ++i) largest = larger(largest, next[i] = dot(a + i * N, vector, N));
    if (largest == 0) return 0;
    if (round >= 4) stiffness *= SQRT(SQRT(largest));
    for (int i = 0; i < N; ++i) vector[i] = next[i] / largest;
  }
  return stiffness;
}

/* The first search may pass through wild plans, so it is not held to the cap of a bounded step. */
static int most_substeps(const context* c) {
  if (c->is_preparing) return FIRST_SUBSTEPS;
  return is_implicit(c) * MOST_IMPLICIT_SUBSTEPS + !is_implicit(c) * MOST_SUBSTEPS;
}

/* Beyond STABLE_SUBSTEPS explicit steps, an implicit one is cheaper. */
static void fit_integrator(context* c, const real* path, int columns, int least_substeps) {
  stage_memory* s = &c->stages;
  if (IS_MAP || !spend(c, WORK_OF_FITTING)) return;
  s->stiffness = find_stiffness(c, path, columns);
  s->is_implicit =
      MOST_IMPLICIT_SUBSTEPS > 0 &&
      !(s->stiffness <= larger(STABLE_PRODUCT * STABLE_SUBSTEPS, (real)least_substeps));
  s->substeps = 1;
  while (s->substeps < most_substeps(c) &&
         (s->substeps < least_substeps ||
          (!s->is_implicit && (real)(STABLE_PRODUCT * s->substeps) < s->stiffness))) {
    ++s->substeps;
  }
}

static void add_stage_error(context* c, int k, const real* z, const real* spread,
                            stage_error* error) {
  stage_memory* s = &c->stages;
  const interval now = interval_of(c, k);
  const int substeps = s->substeps;
  real *coarse = s->vector, *fine = s->next_vector;
  const real cost = integrate(c, &now, z, coarse, NULL, NULL);
  /* An odd number shares few times with the others, so a periodic term cannot hide from both. */
  s->substeps = 2 * substeps + 1;
  const real change = ABS(integrate(c, &now, z, fine, NULL, NULL) - cost);
  s->substeps = substeps;
  error->of_cost += isfinite(change) ? change : (real)INFINITY;
  for (int i = 0; i < N; ++i) {
    /* Each substep rounds x once. */
    const real excess =
        ABS(fine[i] - coarse[i]) - (real)(3 * substeps + 1) * EPSILON * ABS(fine[i]);
    if (excess > 0) error->of_states = larger(error->of_states, excess / spread[i]);
  }
  /* Both miss the cost of a transient that is far shorter than their steps. */
  const real brief = PERIOD / s->stiffness;
  if (!is_implicit(c) || !(8 * brief < now.length * share_before(c, 1))) return;
  copy(fine, z, SIZE);
  copy(fine, predict_state(c, z, now.start, 4 * brief * (real)substeps), N);
  c->time = now.start;
  const real before = running_cost(c, k, 0, z);
  error->of_cost += brief / 2 * ABS(running_cost(c, k, 0, fine) - before);
}
