/* ---- Quaternions, whose error is the vector part of conj(target) * q, the short way round ---- */

/* p * q, or with a sign of -1, conj(p) * q. */
static void compose(const real* p, real sign, const real* q, real* restrict out) {
  out[0] = p[0] * q[0] - sign * (p[1] * q[1] + p[2] * q[2] + p[3] * q[3]);
  out[1] = p[0] * q[1] + sign * (p[1] * q[0] + p[2] * q[3] - p[3] * q[2]);
  out[2] = p[0] * q[2] + sign * (p[2] * q[0] + p[3] * q[1] - p[1] * q[3]);
  out[3] = p[0] * q[3] + sign * (p[3] * q[0] + p[1] * q[2] - p[2] * q[1]);
}

static int has_zero_quaternion(const real* x) {
  int found = 0;
  for (int k = 0; k < QUATERNIONS; ++k) found = found || sum_of_sizes(x + quaternions[k], 4) == 0;
  return found;
}

static void normalise_quaternions(real* x) {
  for (int k = 0; k < QUATERNIONS; ++k) {
    const real length = length_of(x + quaternions[k], 4);
    for (int j = 0; j < 4; ++j) x[quaternions[k] + j] /= length;
  }
}

/* At a half turn the scalar part is 0, and the next entry decides the sign. */
static void measure_quaternions(const context* c, const real* x, real* error) {
  for (int k = 0; k < QUATERNIONS; ++k) {
    real* own = error + quaternions[k];
    compose(c->target + quaternions[k], -1, x + quaternions[k], own);
    int first = 0;
    while (first < 3 && own[first] == 0) ++first;
    const real length = (own[first] < 0 ? REAL(-1) : REAL(1)) * length_of(own, 4);
    for (int j = 1; j < 4; ++j) own[j] /= length;
    own[0] = 0;
  }
}

/* The four columns of T, with q - target = T * error, for the quaternion at i. The first is 0. */
static void find_chord(const context* c, const real* error, int i, real* t) {
  const real scalar = SQRT(larger(1 - dot(error + i + 1, error + i + 1, 3), 0));
  fill(t, 0, 4);
  for (int j = 1; j < 4; ++j) {
    real column[4] = {0};
    column[0] = -error[i + j] / (1 + scalar);
    column[j] = 1;
    compose(c->target + i, 1, column, t + 4 * j);
  }
}

/* x - target, for the x that has this error. */
static void find_offset(const context* c, const real* error, real* offset) {
  copy(offset, error, N);
  for (int k = 0; k < QUATERNIONS; ++k) {
    const int i = quaternions[k];
    real t[16] = {0};
    find_chord(c, error, i, t);
    fill(offset + i, 0, 4);
    for (int j = 1; j < 4; ++j) add_multiple(offset + i, error[i + j], t + 4 * j, 4);
  }
}

/* Four entries, a stride apart, become the vector part of conj(q) times them. */
static void turn_entries(const real* q, real* entries, int stride) {
  real given[4] = {0}, turned[4] = {0};
  for (int j = 0; j < 4; ++j) given[j] = entries[j * stride];
  compose(q, -1, given, turned);
  for (int j = 0; j < 4; ++j) entries[j * stride] = j > 0 ? turned[j] : 0;
}

/* Turns the equation of x - target into that of the error. The entry in the place of each scalar
 * part is linked to nothing, so any decay and any weight serve it. */
static void turn_equation(context* c, const real* error) {
  real motion[N] = {0};
  if (QUATERNIONS > 0) model_rate(c, c->target, c->feedforward, motion);
  for (int k = 0; k < QUATERNIONS; ++k) {
    const int i = quaternions[k];
    real t[16] = {0}, next[4] = {0}, entries[4] = {0};
    find_chord(c, error, i, t);
    for (int j = 0; j < 4; ++j)
      next[j] = c->target[i + j] + (DISCRETE && !SAMPLED ? motion[i + j] : 0);
    for (int row = 0; row < N; ++row) {
      copy(entries, c->a + row * NZ + i, 4);
      for (int j = 0; j < 4; ++j) c->a[row * NZ + i + j] = dot(entries, t + 4 * j, 4);
      c->q[row * NZ + i] = 0;
      c->q[i * NZ + row] = 0;
    }
    for (int j = 0; j < N; ++j) turn_entries(next, c->a + i * NZ + j, NZ);
    for (int j = 0; j < M; ++j) turn_entries(next, c->b + j * NZ + i, 1);
    for (int j = 1; j < 4; ++j) {
      compose(motion + i, -1, t + 4 * j, entries);
      for (int row = 1; row < 4; ++row) c->a[(i + row) * NZ + i + j] += entries[row];
    }
    c->a[i * NZ + i] = -1;
    c->q[i * NZ + i] = 1;
  }
}
