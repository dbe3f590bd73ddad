/* ---- Vectors ---- */

static void fill(real* out, real value, int count) {
  for (int i = 0; i < count; ++i) out[i] = value;
}

static void copy(real* RESTRICT out, const real* RESTRICT in, int count) {
  for (int i = 0; i < count; ++i) out[i] = in[i];
}

static real larger(real a, real b) { return a > b ? a : b; }

static real dot(const real* a, const real* b, int count) {
  real sum = 0;
  for (int i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

static real sum_of_sizes(const real* a, int count) {
  real sum = 0;
  for (int i = 0; i < count; ++i) sum += ABS(a[i]);
  return sum;
}

static int is_finite(const real* a, int count) {
  for (int i = 0; i < count; ++i) {
    if (!isfinite(a[i])) return 0;
  }
  return 1;
}

/* The Euclidean length, free of overflow and underflow. */
static real length_of(const real* a, int count) {
  const real unit = sum_of_sizes(a, count);
  real sum = 0;
  if (!(unit > 1 / LARGE)) return unit;
  const real inverse = 1 / unit;
  for (int i = 0; i < count; ++i) sum += (a[i] * inverse) * (a[i] * inverse);
  return unit * SQRT(sum);
}

static void add_multiple(real* RESTRICT out, real factor, const real* RESTRICT a, int count) {
  for (int i = 0; i < count; ++i) out[i] += factor * a[i];
}

/* The value less a whole number of periods, in (-period / 2, period / 2]. One that has no digits
 * left for that becomes 0. */
static real within_period(real value, real period) {
  if (value > -period / 2 && value <= period / 2) return value;
  const real rest = value + period * MATH(floor)(REAL(0.5) - value / period);
  return ABS(rest) > period ? 0 : rest;
}

static real wrapped(real angle) { return within_period(angle, 2 * HALF_TURN); }
