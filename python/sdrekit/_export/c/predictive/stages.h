/* ---- The stages of the horizon, with their constraints and integrators ---- */

static interval interval_of(const context* c, int k) {
  const real first = c->memory.first_step;
  const interval now = {k, c->stages.time + (k == 0 ? 0 : first + (real)(k - 1) * PERIOD),
                        k == 0 ? first : PERIOD};
  return now;
}

static void shorten_stages(context* c, int count) { c->stages.count = count; }

static real advance_stage(context* c, int k, const real* z, real* next, real* margins) {
  const interval now = interval_of(c, k);
  c->time = now.start;
  model_constraints(c, z, NULL, margins);
  /* No step of a search may leave the domain of g, but the state at hand may lie outside it. */
  for (int i = 0; i < CONSTRAINTS && k > 0; ++i) {
    if (k == 1) margins[i] += c->stages.relief[i];
    if (!(margins[i] > -(real)INFINITY)) return (real)INFINITY;
  }
  if (k == c->stages.count) return terminal_cost(c, k, z);
  const real cost = integrate(c, &now, z, next, NULL, NULL);
#if NI
  real* error = c->stages.deviation;
  add_multiple(next, now.length, c->stages.disturbance, N);
  (void)deviate(c, k, NODE, z);
  /* An angle counts by its sine, since a jump of its error at a half turn would trap the plan. */
  for (int a = 0; a < ANGLES; ++a) error[angles[a]] = MATH(sin)(wrapped(error[angles[a]]));
  for (int i = 0; i < NI; ++i)
    next[N + i] = z[N + i] + now.length * dot(integrated + i * N, error, N);
#endif
  return cost;
}

#if NI
static void linearise_integrators(context* c, const interval* now, const real* z, real* slopes) {
  real* gradients = c->stages.square;
  set_identity(gradients, N);
  turn_gradients(deviate(c, now->stage, NODE, z), z, gradients);
  for (int a = 0; a < ANGLES; ++a) {
    gradients[angles[a] * (SIZE + 1)] = MATH(cos)(wrapped(c->stages.deviation[angles[a]]));
  }
  fill(slopes, 0, NI * SIZE);
  for (int i = 0; i < NI; ++i) {
    for (int j = 0; j < N; ++j) {
      add_column(slopes + i * SIZE, now->length * integrated[i * N + j], gradients + j * SIZE);
    }
    slopes[i * SIZE + N + i] = 1;
  }
}
#endif

#if CONSTRAINTS
static void linearise_constraints(context* c, int k, const real* z, const real* multipliers) {
  stage_memory* s = &c->stages;
  real* normals = s->normals + k * CONSTRAINTS * SIZE;
  model_normals(c, z, NULL, normals);
  drop_gaps(normals, CONSTRAINTS * SIZE);
  if (multipliers == NULL) return;
#if CONSTRAINT_CURVATURES
  const sparse curvature = {s->entries, constraint_curvature_rows, constraint_curvature_columns,
                            CONSTRAINT_CURVATURES};
  model_constraint_curvatures(c, z, multipliers + k * CONSTRAINTS, s->entries);
  drop_gaps(s->entries, CONSTRAINT_CURVATURES);
  set_identity(s->square, SIZE);
  add_congruence(&curvature, -1, s->square, s->curvature, NULL, NULL);
#endif
}
#endif

static int linearise_path(context* c, const real* path, const real* costates,
                          const real* multipliers) {
  stage_memory* s = &c->stages;
  const int is_curved = CURVED > 0 && costates != NULL;
  fill(s->gradients, 0, (s->count + 1) * SIZE);
  fill(s->hessians, 0, (s->count + 1) * PACKED);
  for (int k = 0; k <= s->count; ++k) {
    const interval now = interval_of(c, k);
    const real* z = path + k * SIZE;
    if (is_curved) fill(s->curvature, 0, PACKED);
#if CONSTRAINTS
    c->time = now.start;
    linearise_constraints(c, k, z, is_curved ? multipliers : NULL);
#else
    (void)multipliers;
#endif
    if (k < s->count) {
      real* slopes = s->slopes + k * NZ * SIZE;
      (void)integrate(c, &now, z, s->predicted, slopes, is_curved ? costates + k * SIZE : NULL);
#if NI
      linearise_integrators(c, &now, z, slopes + N * SIZE);
#endif
    }
    for (int l = 0; l < CURVED && is_curved; ++l) {
      const int i = curved_rows[l], j = curved_columns[l];
      s->curvatures[k * CURVED + l] = s->curvature[diagonal_place(j, SIZE) - j + i];
    }
  }
  add_terminal_slopes(c, s->count, path + s->count * SIZE);
  return is_curved;
}

static void add_curvature(const context* c, int k, int is_convex, real* square) {
  for (int l = 0; l < CURVED; ++l) {
    const int i = curved_rows[l], j = curved_columns[l];
    const real entry = c->stages.curvatures[k * CURVED + l];
    if (!is_convex || (i == j && entry > 0)) square[i * SIZE + j] = square[j * SIZE + i] += entry;
  }
}

/* A short first stage would need a violent input to undo a disturbance by its end. So where the
 * input of z leaves a constraint violated there, or off a bound that is active, the stage is only
 * to mend its own share of that. */
static void relieve_first_stage(context* c, const real* z, const real* next_input,
                                const uint8_t* is_active) {
  stage_memory* s = &c->stages;
  const real length = c->memory.first_step;
  real end[SIZE] = {0};
  if (CONSTRAINTS == 0) return;
  copy(end, predict_state(c, z, s->time, length), N);
  add_multiple(end, length, s->disturbance, N);
  copy(end + NZ, next_input, M);
  c->time = s->time + length;
  model_constraints(c, end, NULL, s->relief);
  for (int i = 0; i < CONSTRAINTS; ++i) {
    const int is_bound = isfinite(s->relief[i]) && (s->relief[i] < 0 || is_active[i]);
    s->relief[i] = is_bound ? (length / PERIOD - 1) * s->relief[i] : 0;
  }
}

/* From the weights, and from the plant's slopes at z. The solver's equation is the workspace. */
static void find_scales(context* c, const real* z) {
  solver* frozen = &c->riccati;
  const real root_of_span = SQRT(HORIZON * (IS_MAP ? 1 : PERIOD)), *weights = state_weights(c);
  real* scales = c->stages.scales;
  const real* slopes = find_rate_slopes(c, z);
  fill(frozen->a, 0, SQUARE);
  fill(frozen->b, 0, WIDE);
  for (int l = 0; l < RATE_SLOPES; ++l) {
    const int i = rate_rows[l], j = rate_columns[l];
    *(j < N ? frozen->a + i * NZ + j : frozen->b + (j - NZ) * NZ + i) = slopes[l];
  }
  model_r(c, z, z + NZ, frozen->r);
  for (int i = 0; i < SIZE; ++i) {
    real scale = SQRT(ABS(i < NZ ? weights[i * (NZ + 1)] : frozen->r[(i - NZ) * (M + 1)]));
    if (i < N) scale = larger(SQRT(ABS(c->stages.terminal[i * (NZ + 1)])) / root_of_span, scale);
    if (i >= NZ && scale == 0) { /* a free input counts by what it does */
      for (int j = 0; j < N; ++j) scale += ABS(frozen->b[(i - NZ) * NZ + j]) * scales[j];
    }
    scales[i] = isfinite(scale) ? scale : 0;
  }
  complete_sizes(frozen, frozen->a, N, scales);
  for (int i = 0; i < SIZE; ++i) scales[i] = (scales[i] > 0 ? scales[i] : 1) * root_of_span;
}
