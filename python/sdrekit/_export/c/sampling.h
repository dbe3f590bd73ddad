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
static void sum_weights(context* c, real step) {
  real *q = c->first, *next_q = c->second, *s = c->wide, *next_s = c->last_k, *r = c->inverse_r;
  for (int i = 0; i < SQUARE; ++i) q[i] = c->q[i] *= step;
  for (int i = 0; i < M * M; ++i) c->r[i] *= step;
  fill(s, 0, WIDE);
  fill(c->s, 0, WIDE);
  for (int k = 2, quiet = 0; k <= 30 && quiet < 2; ++k) {
    const real factor = step / (real)k;
    for (int i = 0; i < M; ++i) {
      for (int j = 0; j < M; ++j) r[i * M + j] = dot(s + i * NZ, c->b + j * NZ, NZ);
    }
    add_transpose(r, factor, M);
    multiply(next_s, s, M, NZ, c->a);
    add_product(next_s, 1, c->b, M, NZ, q);
    for (int i = 0; i < WIDE; ++i) s[i] = factor * next_s[i];
    cross(next_q, c->a, NZ, q);
    add_transpose(next_q, factor, NZ);
    copy(q, next_q, SQUARE);
    add_multiple(c->q, 1, q, SQUARE);
    add_multiple(c->s, 1, s, WIDE);
    add_multiple(c->r, 1, r, M * M);
    const int is_quiet =
        is_negligible(q, c->q, SQUARE, NZ + 1) && is_negligible(r, c->r, M * M, M + 1);
    quiet = is_quiet ? quiet + 1 : 0;
  }
}

/* With F the integral of exp(As), A becomes exp(A step) - I = AF, and B becomes FB. */
static void sum_plant(context* c, real step) {
  real *sum = c->loop, *term = c->first, *next = c->second;
  fill(term, 0, SQUARE);
  add_to_diagonal(term, step);
  copy(sum, term, SQUARE);
  for (int k = 2; k <= 30 && !is_negligible(term, sum, SQUARE, 1); ++k) {
    const real factor = step / (real)k;
    multiply(next, c->a, NZ, NZ, term);
    for (int i = 0; i < SQUARE; ++i) sum[i] += term[i] = factor * next[i];
  }
  multiply(next, c->a, NZ, NZ, sum);
  copy(c->a, next, SQUARE);
  transpose(next, sum);
  multiply(c->wide, c->b, M, NZ, next);
  copy(c->b, c->wide, WIDE);
}

/* The second half costs what the first does, from where that ends. */
static void join_halves(context* c) {
  real *z = c->wide, *y = c->first;
  copy(z, c->s, WIDE);
  add_product(z, 1, c->b, M, NZ, c->q);
  for (int i = 0; i < M; ++i) {
    for (int j = 0; j < M; ++j) {
      c->r[i * M + j] = 2 * c->r[i * M + j] + dot(z + i * NZ, c->b + j * NZ, NZ) +
                        dot(c->b + i * NZ, c->s + j * NZ, NZ);
    }
  }
  add_multiple(c->s, 1, z, WIDE);
  add_product(c->s, 1, z, M, NZ, c->a);
  copy(y, c->q, SQUARE);
  add_product(y, 1, c->q, NZ, NZ, c->a);
  add_multiple(c->q, 1, y, SQUARE);
  add_cross(c->q, 1, c->a, NZ, y);
  add_transpose(c->q, REAL(0.5), NZ);
  transpose(y, c->a);
  multiply(z, c->b, M, NZ, y);
  for (int i = 0; i < WIDE; ++i) c->b[i] = 2 * c->b[i] + z[i];
  multiply(y, c->a, NZ, NZ, c->a);
  for (int i = 0; i < SQUARE; ++i) c->a[i] = 2 * c->a[i] + y[i];
}

static int discretise(context* c, real step) {
  const int halvings = count_halvings(c->a);
  if (halvings >= 60) return 0;
  for (int k = 0; k < halvings; ++k) step *= REAL(0.5);
  sum_weights(c, step);
  sum_plant(c, step);
  for (int k = 0; k < halvings; ++k) join_halves(c);
  return 1;
}
