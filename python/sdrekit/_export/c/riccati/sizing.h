/* ---- Sizes of the states: size(i) * x(i) is a pure number, whatever the unit of x(i) ---- */

/* How fast each state moves, from the diagonal and the loops of length two. Returns the fastest. */
static real find_rates(const real* a, int order, real* rates) {
  real fastest = 0;
  for (int i = 0; i < order; ++i) {
    real square = 0;
    for (int j = 0; j < order; ++j) square = larger(square, ABS(a[i * NZ + j] * a[j * NZ + i]));
    rates[i] = SQRT(square);
    fastest = larger(fastest, rates[i]);
  }
  if (fastest == 0) fastest = 1;
  for (int i = 0; i < order; ++i) rates[i] = rates[i] > 0 ? rates[i] : fastest;
  return fastest;
}

/* Gives the candidates that are ordinary numbers to the states with no size. Returns their count.
 */
static int take_sizes(const real* candidates, int order, real* sizes) {
  int count = 0;
  for (int i = 0; i < order; ++i) {
    if (sizes[i] > 0 || !(candidates[i] > 1 / LARGE && candidates[i] < LARGE)) continue;
    sizes[i] = candidates[i];
    ++count;
  }
  return count;
}

/* A state with no size takes one from the states that it drives, or else from what drives it. */
static void complete_sizes(const solver* s, const real* a, int order, real* sizes) {
  real rates[NZ] = {0}, pulled[NZ] = {0}, pushed[NZ] = {0};
  int missing = 0;
  for (int i = 0; i < order; ++i) missing += !(sizes[i] > 0);
  if (missing == 0) return;
  const real fastest = find_rates(a, order, rates);
  for (int round = 0; round < order && missing > 0; ++round) {
    for (int i = 0; i < order; ++i) {
      real pull = 0, push = 0, reach = 0;
      for (int k = 0; k < order; ++k) {
        if (!(sizes[k] > 0)) continue;
        pull += sizes[k] * ABS(a[k * NZ + i]);
        push += ABS(a[i * NZ + k]) / sizes[k];
      }
      for (int j = 0; j < MB; ++j) {
        const real b = s->b[j * NZ + i];
        if (s->r[j * MB + j] > 0) reach += b / s->r[j * MB + j] * b;
      }
      const real drive = larger(push / rates[i], SQRT(reach / rates[i]));
      pulled[i] = pull / fastest;
      pushed[i] = drive > 0 ? 1 / drive : 0;
    }
    const int count = take_sizes(pulled, order, sizes);
    missing -= count > 0 ? count : take_sizes(pushed, order, sizes);
  }
  for (int i = 0; i < order; ++i) sizes[i] = sizes[i] > 0 ? sizes[i] : 1;
}

/* The roots of the diagonal of P, or more for a state with no weight, where that may be noise. */
static void size_by_solution(const solver* s, real* sizes) {
  for (int i = 0; i < NZ; ++i) sizes[i] = s->q[i * NZ + i] != 0 ? SQRT(ABS(s->p[i * NZ + i])) : 0;
  complete_sizes(s, s->loop, NZ, sizes);
  for (int i = 0; i < NZ; ++i) {
    if (s->q[i * NZ + i] == 0)
      sizes[i] = larger(REAL(0.01) * sizes[i], SQRT(ABS(s->p[i * NZ + i])));
  }
}
