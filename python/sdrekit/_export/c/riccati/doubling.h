/* ---- A solve from nothing, by the doubling algorithm of Chu, Fan and Lin ----
 *
 * It solves X = E'X inv(I + GX) E + H for the change X of P, and takes the room of the factors. */

typedef struct {
  real *e, *g, *x, *inverse;
} doubling;

static doubling doubling_of(solver* s) {
  const doubling d = {s->schur, s->basis, s->inverse_basis, s->proof};
  return d;
}

/* After `evaluate`: poses the equation for what P lacks, where each state has the size 1. */
static void begin_doubling(solver* s) {
  const doubling d = doubling_of(s);
  real inverses[NZ] = {0};
  s->is_factored = s->round = 0;
  for (int i = 0; i < NZ; ++i) {
    inverses[i] = 1 / s->sizes[i];
    for (int j = 0; j < MB; ++j) s->last_k[j * NZ + i] = s->b[j * NZ + i] * s->sizes[i];
  }
  multiply(s->wide, s->inverse_r, MB, MB, s->last_k);
  cross(d.g, s->last_k, MB, s->wide);
  copy(d.e, s->loop, SQUARE);
  scale_entries(d.e, s->sizes, inverses);
  copy(d.x, s->defect, SQUARE);
  scale_entries(d.x, inverses, inverses);
}

/* Doubles or halves each state's size if that evens out its row and column of the Hamiltonian. */
static int continue_balancing(solver* s) {
  const doubling d = doubling_of(s);
  int has_changed = 0;
  for (int i = 0; i < NZ; ++i) {
    real row = sum_of_sizes(d.g + i * NZ, NZ), column = sum_of_sizes(d.x + i * NZ, NZ);
    for (int k = 0; k < NZ; ++k) {
      row += k == i ? 0 : ABS(d.e[i * NZ + k]);
      column += k == i ? 0 : ABS(d.e[k * NZ + i]);
    }
    if (!(row > 0 && column > 0 && (row > 5 * column || column > 5 * row))) continue;
    const real up = column > row ? 2 : REAL(0.5), down = 1 / up;
    for (int k = 0; k < NZ; ++k) {
      d.e[i * NZ + k] *= up;
      d.e[k * NZ + i] *= down;
      d.g[i * NZ + k] *= up;
      d.g[k * NZ + i] *= up;
      d.x[i * NZ + k] *= down;
      d.x[k * NZ + i] *= down;
    }
    s->sizes[i] *= up;
    has_changed = 1;
  }
  return has_changed && ++s->round < 60 ? PENDING : ACCURATE;
}

/* Cayley's transform of a continuous equation. With F = A - sI and V = inv(F + G inv(F') Q), it has
 * E = I + 2sV, G = 2sVG inv(F') and H = 2sV'Q inv(F). */
static int transform(solver* s) {
  const doubling d = doubling_of(s);
  s->round = 0;
  if (DISCRETE) return PENDING;
  const real squares = dot(d.e, d.e, SQUARE) + ABS(dot(d.g, d.x, SQUARE));
  const real shift = REAL(0.3090169943) * SQRT(squares / NZ);
  add_to_diagonal(d.e, -shift);
  copy(d.inverse, d.e, SQUARE);
  if (!invert(d.inverse, NZ)) return FAILED;
  multiply(s->second, d.inverse, NZ, NZ, d.g);
  transpose(s->first, s->second);
  add_product(d.e, 1, s->first, NZ, NZ, d.x);
  multiply(s->second, d.x, NZ, NZ, d.inverse);
  if (!invert(d.e, NZ)) return FAILED;
  for (int i = 0; i < SQUARE; ++i) d.e[i] *= 2 * shift;
  multiply(d.g, d.e, NZ, NZ, s->first);
  cross(d.x, d.e, NZ, s->second);
  add_to_diagonal(d.e, 1);
  return PENDING;
}

/* With V = inv(I + GX): X += E'XVE, G += EVGE' and E = EVE. The error of X is of the order of E^2,
 * and once that is small, X is added to P. In discrete time `d.e` holds E - I, for the digits of
 * fast sampling. */
static int continue_doubling(solver* s) {
  const doubling d = doubling_of(s);
  real* e = DISCRETE ? s->loop : d.e;
  if (DISCRETE) {
    copy(e, d.e, SQUARE);
    add_to_diagonal(e, 1);
  }
  const real size = length_of(e, SQUARE);
  if (!(size < BY_PRECISION(1e12, 1e100)) || ++s->round > (SINGLE ? 30 : 50)) return FAILED;
  multiply(d.inverse, d.g, NZ, NZ, d.x);
  if (DISCRETE) copy(s->defect, d.inverse, SQUARE);
  add_to_diagonal(d.inverse, 1);
  if (!invert(d.inverse, NZ)) return FAILED;
  multiply(s->first, d.inverse, NZ, NZ, e);
  multiply(s->second, d.x, NZ, NZ, s->first);
  add_cross(d.x, 1, e, NZ, s->second);
  add_transpose(d.x, REAL(0.5), NZ);
  if (size < BY_PRECISION(0.1, 0.01)) {
    scale_entries(d.x, s->sizes, s->sizes);
    add_multiple(s->p, 1, d.x, SQUARE);
    return ACCURATE;
  }

  multiply(s->second, d.inverse, NZ, NZ, d.g);
  multiply(d.inverse, e, NZ, NZ, s->second);
  transpose(s->second, e);
  add_product(d.g, 1, d.inverse, NZ, NZ, s->second);
  add_transpose(d.g, REAL(0.5), NZ);
  if (DISCRETE) { /* D = E - I grows by E(D - GXVE) */
    copy(s->second, d.e, SQUARE);
    add_product(s->second, -1, s->defect, NZ, NZ, s->first);
    add_product(d.e, 1, e, NZ, NZ, s->second);
  } else {
    multiply(s->second, e, NZ, NZ, s->first);
    copy(e, s->second, SQUARE);
  }
  return PENDING;
}

/* A guess at the roots of the diagonal of P, from the weights. */
static void size_by_weights(const solver* s, real* sizes) {
  real rates[NZ] = {0}, square = 0;
  for (int i = 0; i < NZ; ++i) sizes[i] = SQRT(ABS(s->q[i * NZ + i]));
  complete_sizes(s, s->a, NZ, sizes);
  if (DISCRETE) return;
  for (int j = 0; j < CONTROLS; ++j) {
    const real effect = weighted_length(s->b + j * NZ, sizes);
    square += effect * s->inverse_r[j * MB + j] * effect;
  }
  const real root = SQRT(find_rates(s->a, NZ, rates) + SQRT(square));
  for (int i = 0; i < NZ; ++i) sizes[i] /= root;
}

/* The start P = 0 needs a Q that sees every unstable mode, and a positive one does not. */
#define COLD_STARTS 3

static void start_cold(solver* s, int start) {
  const real share = start == 0 ? 0 : start == 1 ? REAL(0.618) : REAL(1.3e3);
  size_by_weights(s, s->sizes);
  fill(s->p, 0, SQUARE);
  for (int i = 0; i < NZ; ++i) s->p[i * NZ + i] = share * s->sizes[i] * s->sizes[i];
}
