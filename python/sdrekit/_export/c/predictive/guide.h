/* ---- The targets of a horizon, and the SDRE's solutions along it ---- */

/* Places a moving target for a time. A trajectory that has ended keeps its last value. */
static void move_target_to(context* c, real time) {
  if (target_moves(c)) (void)follow_target(c, smaller(time, c->stages.latest));
  c->time = time;
}

/* Returns whether the sample has changed. Each takes the turn and the sign of the one before, so
 * that they can be interpolated. */
static int sample_target(context* c, int sample) {
  real* target = c->stages.targets + sample * SIZE;
  int has_changed = 0;
  for (int i = 0; i < N; ++i) has_changed = has_changed || target[i] != c->target[i];
  for (int j = 0; j < M; ++j) has_changed = has_changed || target[NZ + j] != c->feedforward[j];
  copy(target, c->target, N);
  copy(target + NZ, c->feedforward, M);
  for (int a = 0; a < ANGLES && sample > 0; ++a) {
    const int i = angles[a];
    target[i] = target[i - SIZE] + wrapped(target[i] - target[i - SIZE]);
  }
  for (int a = 0; a < QUATERNIONS && sample > 0; ++a) {
    real* own = target + quaternions[a];
    const real sign = dot(own, own - SIZE, 4) < 0 ? -1 : 1;
    for (int l = 0; l < 4; ++l) own[l] *= sign;
  }
  return has_changed;
}

/* With the target placed at the present time. Returns whether one that stands still is new. */
static int preview_targets(context* c) {
  stage_memory* s = &c->stages;
  const int has_changed = sample_target(c, 0);
  real reached = s->time;
  s->latest = (real)INFINITY;
  for (int sample = 1; sample < TARGET_SAMPLES && target_moves(c); ++sample) {
    const interval now = interval_of(c, sample / 4);
    const real share = sample % 4 == 0 ? 0 : REAL(0.5) + (real)(sample % 4 - 2) * GAUSS_OFFSET;
    /* A map has nothing between its samples. */
    if ((sample % 4 == 0 || !IS_MAP) && reached < s->latest) {
      if (follow_target(c, now.start + share * now.length)) {
        reached = c->time;
      } else {
        s->latest = reached;
      }
    }
    (void)sample_target(c, sample);
  }
  return has_changed && !target_moves(c);
}

/* A null deviation is that of the target itself, which has the first claim on a bounded solver. */
static const real* solve_sdre(context* c, int k, const real* deviation, real* gain) {
  real own[SIZE] = {0};
  if (deviation != NULL) copy(own, deviation, SIZE);
  copy(c->input_change, own + NZ, M);
#if BOUNDED
  int32_t allowed = spare_work(c, deviation == NULL ? ROLL_OUT : ITERATION);
  if (deviation != NULL && (c->awaits_guide || allowed < WORK_OF_TARGET)) return NULL;
  if (deviation != NULL && !c->is_preparing && allowed > WORK_OF_GUIDING / 2)
    allowed = WORK_OF_GUIDING / 2;
  move_target_to(c, interval_of(c, k).start);
  const int result = find_gain_within(c, own, allowed);
  if (deviation == NULL) c->awaits_guide = result == FAILED && !c->has_no_solution;
#else
  move_target_to(c, interval_of(c, k).start);
  const int result = find_gain(c, own);
#endif
  if (result == FAILED) return NULL;
  copy(gain, c->new_gain, M * NZ);
  return c->new_p;
}
