/* ---- One stage: the next state and the cost for a held input, and their derivatives ----
 *
 * The method is the classical one of order 4 or, for a stiff plant, the L-stable one of order 2
 * with two implicit stages (Alexander 1977). A map is one step of Euler's. Derivatives are those of
 * the method itself (Bock 1981). */

/* Each point of these methods takes only the rate at the point before it, and perhaps its own. */
typedef struct {
  int points;
  real own, before[4], weights[4], times[4];
} tableau;

/* 1 - 1/sqrt(2) */
#define OWN_SHARE REAL(0.2928932188134524)
static const tableau methods[] = {
#if IS_MAP
    {1, 0, {0}, {1}, {0}},
#else
    {4,
     0,
     {0, REAL(0.5), REAL(0.5), 1},
     {REAL(1) / 6, REAL(1) / 3, REAL(1) / 3, REAL(1) / 6},
     {0, REAL(0.5), REAL(0.5), 1}},
#endif
    {2, OWN_SHARE, {0, 1 - OWN_SHARE}, {1 - OWN_SHARE, OWN_SHARE}, {OWN_SHARE, 1}}};

/* Newton's method on an implicit point: its cap, and the relative change at which it stops. In
 * float that is ten times the round-off. */
#define NEWTON_ROUNDS 25
#define NEWTON_TOLERANCE BY_PRECISION(1e-6, 1e-11)

typedef struct {
  int stage;
  real start, length;
} interval;

static int is_implicit(const context* c) { return !IS_MAP && c->stages.is_implicit; }
static int substeps_of(const context* c) { return c->stages.substeps; }

/* A new input sets off the fast transients, so implicit substeps are shortest at the start. */
static real share_before(const context* c, int substep) {
  const real share = (real)substep / (real)substeps_of(c);
  return is_implicit(c) ? share * share * share : share;
}

/* Leaves the rate in `entries`, and after it the slopes that `rate_rows` lists. */
static const real* find_rate_slopes(context* c, const real* z) {
  model_rate_slopes(c, z, NULL, c->stages.entries);
  drop_gaps(c->stages.entries + N, RATE_SLOPES);
  return c->stages.entries + N;
}

/* The inverse of I - factor * df/dx, found in the states' scales. */
static int invert_implicit(context* c, const real* slopes, real factor) {
  real* inverse = c->stages.inverse;
  const real* scales = c->stages.scales;
  fill(inverse, 0, N * N);
  for (int i = 0; i < N; ++i) inverse[i * (N + 1)] = 1;
  for (int l = 0; l < RATE_SLOPES; ++l) {
    const int i = rate_rows[l], j = rate_columns[l];
    if (j < N) inverse[i * N + j] -= factor * slopes[l] * scales[i] / scales[j];
  }
  const int is_regular = invert(inverse, N);
  for (int i = 0; i < N; ++i) {
    for (int j = 0; j < N; ++j) inverse[i * N + j] *= scales[j] / scales[i];
  }
  return is_regular;
}

/* Solves X = x + factor * f(X) in place. The Jacobian is renewed when the corrections shrink
 * slowly.
 */
static void solve_implicit(context* c, real* z, real factor, real* rate) {
  const real* scales = c->stages.scales;
  real base[N] = {0}, change = (real)INFINITY, before = 0;
  copy(base, z, N);
  for (int round = 0; round < NEWTON_ROUNDS && spend(c, WORK_OF_NEWTON_ROUND); ++round) {
    if (!(change <= REAL(0.05) * before) &&
        !(spend(c, WORK_OF_NEWTON_MATRIX) && invert_implicit(c, find_rate_slopes(c, z), factor)))
      break;
    model_rate(c, z, z + NZ, rate);
    for (int i = 0; i < N; ++i) rate[i] = base[i] - z[i] + factor * rate[i];
    real size = 0;
    before = change;
    change = 0;
    for (int i = 0; i < N; ++i) {
      const real correction = dot(c->stages.inverse + i * N, rate, N);
      z[i] += correction;
      change += ABS(correction) * scales[i];
      size += (ABS(z[i]) + ABS(base[i])) * scales[i];
    }
    if (!isfinite(change)) break;
    /* Corrections that are tiny and no longer shrink are the round-off of f. */
    if (change <= NEWTON_TOLERANCE * size ||
        (change >= before && change <= SQRT(NEWTON_TOLERANCE) * size)) {
      /* f itself would magnify the error by the stiffness. */
      for (int i = 0; i < N; ++i) rate[i] = (z[i] - base[i]) / factor;
      return;
    }
  }
  fill(rate, (real)NAN, N);
}

/* The chain rule through a point. `square` has the gradients of z there, short of the point's own
 * implicit term, which it gains. `next_square` gets those of the rate. */
static void differentiate_rate(context* c, const real* z, real factor) {
  real *of_point = c->stages.square, *of_rate = c->stages.next_square;
  const real* slopes = find_rate_slopes(c, z);
  fill(of_rate, 0, N * SIZE);
  for (int l = 0; l < RATE_SLOPES; ++l) {
    add_column(of_rate + rate_rows[l] * SIZE, slopes[l], of_point + rate_columns[l] * SIZE);
  }
  if (!is_implicit(c)) return;
  (void)invert_implicit(c, slopes, factor);
  for (int j = 0; j < SIZE; ++j) {
    real given[N] = {0};
    for (int i = 0; i < N; ++i) given[i] = of_rate[i * SIZE + j];
    for (int i = 0; i < N; ++i) of_rate[i * SIZE + j] = dot(c->stages.inverse + i * N, given, N);
  }
  add_multiple(of_point, factor, of_rate, N * SIZE);
}

#if RATE_CURVATURES
/* Adds the Hessian of the rate, weighed by the costates between the stage's start and its end. */
static void add_rate_curvature(context* c, real share, const real* z, real weight,
                               const real* costates) {
  stage_memory* s = &c->stages;
  const sparse curvature = {s->entries, rate_curvature_rows, rate_curvature_columns,
                            RATE_CURVATURES};
  const real later = IS_MAP ? 1 : share;
  for (int i = 0; i < N; ++i) s->vector[i] = (1 - later) * costates[i] + later * costates[SIZE + i];
  model_rate_curvatures(c, z, s->vector, s->entries);
  drop_gaps(s->entries, RATE_CURVATURES);
  add_congruence(&curvature, weight, s->square, s->curvature, NULL, NULL);
}
#endif

/* Writes the next x. Given room for its gradients, it writes those and adds to the derivatives of
 * the cost. Otherwise it returns the cost, which is NaN if the stage cannot be taken. */
static real integrate(context* c, const interval* now, const real* z, real* next, real* gradients,
                      const real* costates) {
  stage_memory* s = &c->stages;
  const tableau* method = methods + is_implicit(c);
  real point[SIZE] = {0}, rate[N] = {0}, sum[N] = {0}, cost = 0;
  copy(point, z, SIZE);
  copy(next, z, N);
  if (gradients != NULL) {
    set_identity(gradients, N);
    set_identity(s->square, SIZE);
  }
  for (int substep = 0; substep < substeps_of(c) && !isnan(cost); ++substep) {
    const real first = share_before(c, substep), part = share_before(c, substep + 1) - first;
    const real step = IS_MAP ? 1 : part * now->length;
    fill(sum, 0, N);
    if (gradients != NULL) copy(s->wide, gradients, N * SIZE);
    for (int i = 0; i < method->points; ++i) {
      const real share = first + method->times[i] * part, weight = step * method->weights[i];
      c->time = now->start + share * now->length;
      for (int r = 0; r < N; ++r) point[r] = next[r] + step * method->before[i] * rate[r];
      if (is_implicit(c)) solve_implicit(c, point, step * method->own, rate);
      if (gradients == NULL) {
        if (!is_implicit(c)) model_rate(c, point, point + NZ, rate);
        cost += weight * running_cost(c, now->stage, share, point);
      } else {
        copy(s->square, s->wide, N * SIZE);
        if (i > 0) add_multiple(s->square, step * method->before[i], s->next_square, N * SIZE);
        differentiate_rate(c, point, step * method->own);
        if (!is_implicit(c)) copy(rate, s->entries, N);
        add_multiple(gradients, weight, s->next_square, N * SIZE);
#if RATE_CURVATURES
        if (costates != NULL) add_rate_curvature(c, share, point, weight, costates);
#else
        (void)costates;
#endif
        add_running_slopes(c, now->stage, share, point, weight, s->square);
      }
      add_multiple(sum, weight, rate, N);
    }
    add_multiple(next, 1, sum, N);
  }
  return is_finite(next, N) ? cost : (real)NAN;
}

static const real* predict_state(context* c, const real* z, real start, real length) {
  const interval now = {0, start, length};
  (void)integrate(c, &now, z, c->stages.predicted, NULL, NULL);
  return c->stages.predicted;
}
