/* ---- Quaternions, whose error is the vector part of conj(target) * q, the short way round ---- */

/* p * q, or with a sign of -1, conj(p) * q. */
static void compose(const real* p, real sign, const real* q, real* RESTRICT out) {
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
static void measure_quaternions(const real* target, const real* x, real* error) {
  for (int k = 0; k < QUATERNIONS; ++k) {
    real* own = error + quaternions[k];
    compose(target + quaternions[k], -1, x + quaternions[k], own);
    int first = 0;
    while (first < 3 && own[first] == 0) ++first;
    const real length = (own[first] < 0 ? REAL(-1) : REAL(1)) * length_of(own, 4);
    for (int j = 1; j < 4; ++j) own[j] /= length;
    own[0] = 0;
  }
}

/* The four columns of T, with q - target = T * error, for the quaternion at i. The first is 0. */
static void find_chord(const real* target, const real* error, int i, real* t) {
  const real scalar = SQRT(larger(1 - dot(error + i + 1, error + i + 1, 3), 0));
  fill(t, 0, 4);
  for (int j = 1; j < 4; ++j) {
    real column[4] = {0};
    column[0] = -error[i + j] / (1 + scalar);
    column[j] = 1;
    compose(target + i, 1, column, t + 4 * j);
  }
}

/* x - target, for the x that has this error. */
static void find_offset(const real* target, const real* error, real* offset) {
  copy(offset, error, N);
  for (int k = 0; k < QUATERNIONS; ++k) {
    const int i = quaternions[k];
    real t[16] = {0};
    find_chord(target, error, i, t);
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

/* Turns so many rows that act on x - target into rows that act on the error. */
static void turn_rows(const real* target, const real* error, real* rows, int count) {
  for (int k = 0; k < QUATERNIONS; ++k) {
    real t[16] = {0}, entries[4] = {0};
    find_chord(target, error, quaternions[k], t);
    for (int row = 0; row < count; ++row) {
      real* own = rows + row * NZ + quaternions[k];
      copy(entries, own, 4);
      for (int j = 0; j < 4; ++j) own[j] = dot(entries, t + 4 * j, 4);
    }
  }
}

/* Turns the A of x - target, and so many columns of B, into those of the error. `motion` is the
 * target's rate. The entry in the place of each scalar part is linked to nothing, so any decay
 * serves it. */
static void turn_plant(solver* s, const real* target, const real* motion, const real* error,
                       int columns) {
  turn_rows(target, error, s->a, N);
  for (int k = 0; k < QUATERNIONS; ++k) {
    const int i = quaternions[k];
    real t[16] = {0}, next[4] = {0}, spin[4] = {0};
    find_chord(target, error, i, t);
    for (int j = 0; j < 4; ++j) next[j] = target[i + j] + (IS_MAP ? motion[i + j] : 0);
    for (int j = 0; j < N; ++j) turn_entries(next, s->a + i * NZ + j, NZ);
    for (int j = 0; j < columns; ++j) turn_entries(next, s->b + j * NZ + i, 1);
    for (int j = 1; j < 4; ++j) {
      compose(motion + i, -1, t + 4 * j, spin);
      for (int row = 1; row < 4; ++row) s->a[(i + row) * NZ + i + j] += spin[row];
    }
    s->a[i * NZ + i] = -1;
  }
}

/* Any weight serves that entry too. */
static void weigh_scalar_parts(solver* s) {
  for (int k = 0; k < QUATERNIONS; ++k) {
    const int i = quaternions[k];
    for (int j = 0; j < N; ++j) s->q[j * NZ + i] = s->q[i * NZ + j] = 0;
    s->q[i * NZ + i] = 1;
  }
}
