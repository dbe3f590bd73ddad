/* ---- A solve from nothing, by the doubling algorithm of Chu, Fan and Lin ----
 *
 * It solves X = E'X inv(I + GX) E + H for the change X of P, and takes the room of the factors. */

typedef struct {
  real *e, *g, *x, *inverse;
} doubling;

/* Doubles or halves each state's size while that evens out its row and column of the Hamiltonian.
 */
static void balance(const doubling* d, real* sizes) {
  int has_changed = 1;
  for (int round = 0; round < 60 && has_changed; ++round) {
    has_changed = 0;
    for (int i = 0; i < NZ; ++i) {
      real row = sum_of_sizes(d->g + i * NZ, NZ), column = sum_of_sizes(d->x + i * NZ, NZ);
      for (int k = 0; k < NZ; ++k) {
        row += k == i ? 0 : ABS(d->e[i * NZ + k]);
        column += k == i ? 0 : ABS(d->e[k * NZ + i]);
      }
      if (!(row > 0 && column > 0 && (row > 5 * column || column > 5 * row))) continue;
      const real up = column > row ? 2 : REAL(0.5), down = 1 / up;
      for (int k = 0; k < NZ; ++k) {
        d->e[i * NZ + k] *= up;
        d->e[k * NZ + i] *= down;
        d->g[i * NZ + k] *= up;
        d->g[k * NZ + i] *= up;
        d->x[i * NZ + k] *= down;
        d->x[k * NZ + i] *= down;
      }
      sizes[i] *= up;
      has_changed = 1;
    }
  }
}

/* Cayley's transform of a continuous equation. With F = A - sI and V = inv(F + G inv(F') Q), it has
 * E = I + 2sV, G = 2sVG inv(F') and H = 2sV'Q inv(F). */
static int transform(context* c, const doubling* d) {
  const real squares = dot(d->e, d->e, SQUARE) + ABS(dot(d->g, d->x, SQUARE));
  const real shift = REAL(0.3090169943) * SQRT(squares / NZ);
  add_to_diagonal(d->e, -shift);
  copy(d->inverse, d->e, SQUARE);
  if (!invert(d->inverse, NZ)) return 0;
  multiply(c->second, d->inverse, NZ, NZ, d->g);
  transpose(c->first, c->second);
  add_product(d->e, 1, c->first, NZ, NZ, d->x);
  multiply(c->second, d->x, NZ, NZ, d->inverse);
  if (!invert(d->e, NZ)) return 0;
  for (int i = 0; i < SQUARE; ++i) d->e[i] *= 2 * shift;
  multiply(d->g, d->e, NZ, NZ, c->first);
  cross(d->x, d->e, NZ, c->second);
  return 1;
}

/* With V = inv(I + GX): X += E'XVE, G += EVGE' and E = EVE. The error of X is of the order of E^2.
 * `d->e` holds E - I at first, and in discrete time throughout, for the digits of fast sampling. */
static int iterate(context* c, const doubling* d) {
  real* e = DISCRETE ? c->loop : d->e;
  if (!DISCRETE) add_to_diagonal(e, 1);
  for (int round = 0; round < (SINGLE ? 30 : 50); ++round) {
    if (DISCRETE) {
      copy(e, d->e, SQUARE);
      add_to_diagonal(e, 1);
    }
    const real size = length_of(e, SQUARE);
    if (!(size < BY_PRECISION(1e12, 1e100))) return 0;
    multiply(d->inverse, d->g, NZ, NZ, d->x);
    if (DISCRETE) copy(c->defect, d->inverse, SQUARE);
    add_to_diagonal(d->inverse, 1);
    if (!invert(d->inverse, NZ)) return 0;
    multiply(c->first, d->inverse, NZ, NZ, e);
    multiply(c->second, d->x, NZ, NZ, c->first);
    add_cross(d->x, 1, e, NZ, c->second);
    add_transpose(d->x, REAL(0.5), NZ);
    if (size < BY_PRECISION(0.1, 0.01)) return 1;

    multiply(c->second, d->inverse, NZ, NZ, d->g);
    multiply(d->inverse, e, NZ, NZ, c->second);
    transpose(c->second, e);
    add_product(d->g, 1, d->inverse, NZ, NZ, c->second);
    add_transpose(d->g, REAL(0.5), NZ);
    if (DISCRETE) { /* D = E - I grows by E(D - GXVE) */
      copy(c->second, d->e, SQUARE);
      add_product(c->second, -1, c->defect, NZ, NZ, c->first);
      add_product(d->e, 1, e, NZ, NZ, c->second);
    } else {
      multiply(c->second, e, NZ, NZ, c->first);
      copy(e, c->second, SQUARE);
    }
  }
  return 0;
}

/* After `evaluate`: adds to P what it lacks, found in the coordinates where each state has the
 * size 1. */
static int double_from_candidate(context* c, real* sizes, int balances) {
  const doubling d = {c->schur, c->basis, c->inverse_basis, c->proof};
  real inverses[NZ] = {0};
  c->is_factored = 0;
  for (int i = 0; i < NZ; ++i) {
    inverses[i] = 1 / sizes[i];
    for (int j = 0; j < M; ++j) c->last_k[j * NZ + i] = c->b[j * NZ + i] * sizes[i];
  }
  multiply(c->wide, c->inverse_r, M, M, c->last_k);
  cross(d.g, c->last_k, M, c->wide);
  copy(d.e, c->loop, SQUARE);
  scale_entries(d.e, sizes, inverses);
  copy(d.x, c->defect, SQUARE);
  scale_entries(d.x, inverses, inverses);
  if (balances) balance(&d, sizes);
  if ((!DISCRETE && !transform(c, &d)) || !iterate(c, &d)) return 0;
  scale_entries(d.x, sizes, sizes);
  add_multiple(c->p, 1, d.x, SQUARE);
  return 1;
}

/* A guess at the roots of the diagonal of P, from the weights. */
static void size_by_weights(const context* c, real* sizes) {
  real rates[NZ] = {0}, square = 0;
  for (int i = 0; i < NZ; ++i) sizes[i] = SQRT(ABS(c->q[i * NZ + i]));
  complete_sizes(c, c->a, NZ, sizes);
  if (DISCRETE) return;
  for (int j = 0; j < M; ++j) {
    const real effect = weighted_length(c->b + j * NZ, sizes);
    square += effect * c->inverse_r[j * M + j] * effect;
  }
  const real root = SQRT(find_rates(c->a, NZ, rates) + SQRT(square));
  for (int i = 0; i < NZ; ++i) sizes[i] /= root;
}

/* The start P = 0 needs a Q that sees every unstable mode, and a positive one does not. A second
 * doubling from the result removes the round-off of the first. */
static int solve_cold(context* c) {
  static const real starts[] = {0, REAL(0.618), REAL(1.3e3)};
  int best = FAILED, used = 0;
  real sizes[NZ] = {0};
  for (int attempt = 0; attempt < 3; ++attempt) {
    size_by_weights(c, sizes);
    fill(c->p, 0, SQUARE);
    for (int i = 0; i < NZ; ++i) c->p[i * NZ + i] = starts[attempt] * sizes[i] * sizes[i];
    for (int round = 0; round < 2 && evaluate(c); ++round) {
      if (round > 0) size_by_solution(c, sizes);
      if (!double_from_candidate(c, sizes, round == 0)) break;
      const int result = refine(c, 12, 5, &used);
      if (result == ACCURATE || (result == INEXACT && round > 0)) return result;
      if (result == INEXACT) best = INEXACT;
    }
  }
  fill(c->p, 0, SQUARE); /* nothing here is fit to start from */
  return best;
}
