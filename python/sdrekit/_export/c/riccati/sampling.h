/* ---- The frozen plant and its cost over one sample, with the input held ----
 *
 * Taylor's series serve on a short step, which then doubles. */

/* The rate is the eighth root of the norm of |A|^8, which hardly depends on the units. */
static int count_halvings(const real* a) {
  real power[NZ] = {0}, next[NZ] = {0}, exponent = 0;
  fill(power, 1, NZ);
  for (int k = 0; k < 8; ++k) {
    real largest = 0;
    for (int i = 0; i < NZ; ++i) {
      next[i] = 0;
      for (int j = 0; j < NZ; ++j) next[i] += ABS(a[i * NZ + j]) * power[j];
      largest = larger(largest, next[i]);
    }
    if (!(largest > 0)) return 0;
    for (int i = 0; i < NZ; ++i) power[i] = next[i] / largest;
    exponent += MATH(log)(4 * PERIOD * largest) * REAL(0.1803368801); /* an eighth of its log2 */
  }
  return exponent < 60 ? (int)larger(exponent + 1, 0) : 60;
}

static int is_negligible(const real* term, const real* sum, int count, int stride) {
  for (int i = 0; i < count; i += stride) {
    if (!(ABS(term[i]) <= BY_PRECISION(1e-7, 1e-12) * ABS(sum[i]))) return 0;
  }
  return 1;
}

/* Q, S and R become their integrals. With the plant L = [A, B; 0, 0], each term of the whole weight
 * is step * (TL + L'T) / k of the last one T. Every other term may have a zero diagonal. */
static int sum_weights(context* c, real step) {
  solver* s = &c->riccati;
  real *q = s->first, *next_q = s->second, *t = s->wide, *next_t = s->last_k, *r = s->inverse_r;
  for (int i = 0; i < SQUARE; ++i) q[i] = s->q[i] *= step;
  for (int i = 0; i < MB * MB; ++i) s->r[i] *= step;
  fill(t, 0, WIDE);
  fill(s->cross_weight, 0, WIDE);
  for (int k = 2, quiet = 0; k <= 30 && quiet < 2; ++k) {
    if (!spend(c, WORK_OF_WEIGHT_TERM)) return 0;
    const real factor = step / (real)k;
    for (int i = 0; i < MB; ++i) {
      for (int j = 0; j < MB; ++j) r[i * MB + j] = dot(t + i * NZ, s->b + j * NZ, NZ);
    }
    add_transpose(r, factor, MB);
    multiply(next_t, t, MB, NZ, s->a);
    add_product(next_t, 1, s->b, MB, NZ, q);
    for (int i = 0; i < WIDE; ++i) t[i] = factor * next_t[i];
    cross(next_q, s->a, NZ, q);
    add_transpose(next_q, factor, NZ);
    copy(q, next_q, SQUARE);
    add_multiple(s->q, 1, q, SQUARE);
    add_multiple(s->cross_weight, 1, t, WIDE);
    add_multiple(s->r, 1, r, MB * MB);
    const int is_quiet =
        is_negligible(q, s->q, SQUARE, NZ + 1) && is_negligible(r, s->r, MB * MB, MB + 1);
    quiet = is_quiet ? quiet + 1 : 0;
  }
  return 1;
}

/* With F the integral of exp(As), A becomes exp(A step) - I = AF, and B becomes FB. */
static int sum_plant(context* c, real step) {
  solver* s = &c->riccati;
  real *sum = s->loop, *term = s->first, *next = s->second;
  fill(term, 0, SQUARE);
  add_to_diagonal(term, step);
  copy(sum, term, SQUARE);
  for (int k = 2; k <= 30 && !is_negligible(term, sum, SQUARE, 1); ++k) {
    if (!spend(c, WORK_OF_PLANT_TERM)) return 0;
    const real factor = step / (real)k;
    multiply(next, s->a, NZ, NZ, term);
    for (int i = 0; i < SQUARE; ++i) sum[i] += term[i] = factor * next[i];
  }
  multiply(next, s->a, NZ, NZ, sum);
  copy(s->a, next, SQUARE);
  transpose(next, sum);
  multiply(s->wide, s->b, MB, NZ, next);
  copy(s->b, s->wide, WIDE);
  return 1;
}

/* The second half costs what the first does, from where that ends. */
static void join_halves(solver* s) {
  real *z = s->wide, *y = s->first;
  copy(z, s->cross_weight, WIDE);
  add_product(z, 1, s->b, MB, NZ, s->q);
  for (int i = 0; i < MB; ++i) {
    for (int j = 0; j < MB; ++j) {
      s->r[i * MB + j] = 2 * s->r[i * MB + j] + dot(z + i * NZ, s->b + j * NZ, NZ) +
                         dot(s->b + i * NZ, s->cross_weight + j * NZ, NZ);
    }
  }
  add_multiple(s->cross_weight, 1, z, WIDE);
  add_product(s->cross_weight, 1, z, MB, NZ, s->a);
  copy(y, s->q, SQUARE);
  add_product(y, 1, s->q, NZ, NZ, s->a);
  add_multiple(s->q, 1, y, SQUARE);
  add_cross(s->q, 1, s->a, NZ, y);
  add_transpose(s->q, REAL(0.5), NZ);
  transpose(y, s->a);
  multiply(z, s->b, MB, NZ, y);
  for (int i = 0; i < WIDE; ++i) s->b[i] = 2 * s->b[i] + z[i];
  multiply(y, s->a, NZ, NZ, s->a);
  for (int i = 0; i < SQUARE; ++i) s->a[i] = 2 * s->a[i] + y[i];
}

static int discretise(context* c, real step) {
  const int halvings = count_halvings(c->riccati.a);
  if (halvings >= 60) return 0;
  for (int k = 0; k < halvings; ++k) step *= REAL(0.5);
  if (!sum_weights(c, step) || !sum_plant(c, step)) return 0;
  for (int k = 0; k < halvings; ++k) {
    if (!spend(c, WORK_OF_JOINING)) return 0;
    join_halves(&c->riccati);
  }
  return 1;
}
