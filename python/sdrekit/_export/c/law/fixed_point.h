/* ---- An input that enters nonlinearly ----
 *
 * B depends on the input's change v, so v is a root of r(v) = clip(-K(v)e) - v. The method is
 * Broyden's (1965), with steps that keep to the direction of r. Inputs count in their scales. */

/* `broyden` holds H - I, where H is about the inverse of -dr/dv. */
static void apply_inverse(const context* c, const real* vector, real* out) {
  for (int j = 0; j < M; ++j) out[j] = vector[j] + dot(c->broyden + j * M, vector, M);
}

static real clipped_change(const context* c, real change, int j) {
  return limited(c->feedforward[j] + change, j) - c->feedforward[j];
}

/* B may vanish at the feed-forward input, as that of u^3 does at 0. So the starts are the last
 * input, that one, and one to each side of it. A bounded step tries one, and waits for its job. */
static int start_input(context* c, const real* error) {
  for (int tries = 0; tries < (BOUNDED ? 1 : 4); ++tries) {
    for (int j = 0; j < M; ++j) c->input_change[j] = clipped_change(c, c->input_change[j], j);
    const int result = find_gain(c, error);
    if (result != FAILED) {
      c->input_start = 0;
      return result;
    }
#if BOUNDED
    if (!c->has_no_solution && (c->job_phase != NO_JOB || c->work_left < WORK_OF_GAIN)) break;
    c->has_no_solution = 0;
    c->job_phase = NO_JOB;
#endif
    const real side = REAL(c->input_start == 2 ? -1 : c->input_start);
    c->input_start = (c->input_start + 1) % 3;
    fill(c->broyden, 0, M * M);
    for (int j = 0; j < M; ++j) c->input_change[j] = side / c->scales[N + j];
  }
  return FAILED;
}

/* Writes r. Where the terms of Ke cancel, it is judged by the root of the running cost. */
static int has_settled(const context* c, const real* error, real tolerance, real* miss) {
  real image[M] = {0}, rest[M] = {0}, weighed[NZ] = {0};
  for (int j = 0; j < M; ++j) {
    image[j] = clipped_change(c, -dot(c->gain + j * NZ, error, NZ), j) * c->scales[N + j];
    miss[j] = image[j] - c->input_change[j] * c->scales[N + j];
    rest[j] = c->feedforward[j] * c->scales[N + j];
  }
  for (int i = 0; i < N; ++i) weighed[i] = error[i] * c->scales[i];
  return length_of(miss, M) <=
         tolerance * (length_of(image, M) + BY_PRECISION(1e-2, 1e-3) * length_of(weighed, N)) +
             4 * EPSILON * length_of(rest, M);
}

/* Updates H, and returns the longest next step. An overshoot halves it. */
static real learn(context* c, const real* step, const real* last_miss, const real* miss,
                  real radius) {
  real fall[M] = {0}, expected[M] = {0}, row[M] = {0};
  const real length = length_of(step, M), size = length_of(miss, M);
  for (int j = 0; j < M; ++j) fall[j] = last_miss[j] - miss[j];
  apply_inverse(c, fall, expected);
  const real overlap = dot(step, expected, M);
  if (overlap > 0) {
    copy(row, step, M);
    for (int j = 0; j < M; ++j) add_multiple(row, step[j], c->broyden + j * M, M);
    for (int j = 0; j < M; ++j)
      add_multiple(c->broyden + j * M, (step[j] - expected[j]) / overlap, row, M);
  } else { /* r grows along the step, so the root is further on */
    fill(c->broyden, 0, M * M);
    for (int j = 0; j < M; ++j) c->broyden[j * M + j] = larger(0, 2 * length / size - 1);
  }
  const int is_beyond = dot(miss, last_miss, M) < 0 && 2 * size > length_of(last_miss, M);
  return is_beyond ? length / 2 : larger(radius, 2 * length);
}

static void step_input(context* c, const real* miss, real radius, real* step) {
  apply_inverse(c, miss, step);
  if (!(dot(step, miss, M) > REAL(0.1) * length_of(step, M) * length_of(miss, M))) {
    fill(c->broyden, 0, M * M);
    copy(step, miss, M);
  }
  const real divisor = larger(1, length_of(step, M) / radius);
  for (int j = 0; j < M; ++j) {
    const real before = c->input_change[j];
    c->input_change[j] = clipped_change(c, before + step[j] / divisor / c->scales[N + j], j);
    step[j] = (c->input_change[j] - before) * c->scales[N + j];
  }
}

/* Returns PENDING if there is a gain, but not for the input that it gives. */
static int settle_input(context* c, const real* error) {
  real miss[M] = {0}, last_miss[M] = {0}, step[M] = {0}, radius = LARGE;
  int result = spend(c, WORK_OF_INPUT_SEARCH) ? start_input(c, error) : FAILED;
  if (result == FAILED) return FAILED;
  for (int round = 0; round < 50; ++round) {
    if (result == FAILED) { /* half the way back */
      for (int j = 0; j < M; ++j) c->input_change[j] -= (step[j] /= 2) / c->scales[N + j];
      radius = length_of(step, M);
      if (BOUNDED) return PENDING;
    } else {
      take_gain(c);
      copy(last_miss, miss, M);
      /* After some rounds, what is left may be the error of the gain. */
      if (has_settled(c, error, REAL(round < 8 && !BOUNDED ? 1 : 10) * GAIN_TOLERANCE, miss))
        return result;
      if (round > 0) radius = learn(c, step, last_miss, miss, radius);
      step_input(c, miss, radius, step);
    }
    if (BOUNDED && c->work_left < WORK_OF_GAIN + WORK_OF_INPUT_SEARCH) return PENDING;
    (void)spend(c, WORK_OF_INPUT_SEARCH);
    result = find_gain(c, error);
  }
  /* The last trial may be anywhere, so the gain is that of a fresh start. */
  fill(c->broyden, 0, M * M);
  fill(c->input_change, 0, M);
  if (start_input(c, error) == FAILED) return FAILED;
  take_gain(c);
  return PENDING;
}
