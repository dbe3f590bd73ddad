/* ---- The prediction of the state, with the input held ---- */

#if IS_MAP
static int advance(context* c, real length, real* x) {
  (void)length;
  model_rate(c, x, c->input, c->slopes);
  add_multiple(x, 1, c->slopes, N);
  return is_finite(x, N);
}
#else
/* The pair 5(4) of Dormand and Prince (1980). The last row gives the error. */
static const real tableau[7][7] = {
    {REAL(0.2)},
    {REAL(0.075), REAL(0.225)},
    {REAL(44.0 / 45), REAL(-56.0 / 15), REAL(32.0 / 9)},
    {REAL(19372.0 / 6561), REAL(-25360.0 / 2187), REAL(64448.0 / 6561), REAL(-212.0 / 729)},
    {REAL(9017.0 / 3168), REAL(-355.0 / 33), REAL(46732.0 / 5247), REAL(49.0 / 176),
     REAL(-5103.0 / 18656)},
    {REAL(35.0 / 384), 0, REAL(500.0 / 1113), REAL(125.0 / 192), REAL(-2187.0 / 6784),
     REAL(11.0 / 84)},
    {REAL(71.0 / 57600), 0, REAL(-71.0 / 16695), REAL(71.0 / 1920), REAL(-17253.0 / 339200),
     REAL(22.0 / 525), REAL(-0.025)},
};

/* Returns the error over what is allowed. An error below a state's standard deviation is harmless,
 * so a rough step may have that. */
static real try_step(context* c, real time, real step, int is_rough, const real* x, real* next) {
  real change[N] = {0}, worst = 0;
  for (int stage = 0; stage < 7; ++stage) {
    real share = 0;
    fill(change, 0, N);
    for (int k = 0; k <= stage; ++k) {
      add_multiple(change, step * tableau[stage][k], c->slopes + k * N, N);
      share += tableau[stage][k];
    }
    if (stage == 6) break;
    for (int i = 0; i < N; ++i) next[i] = x[i] + change[i];
    c->time = time + share * step;
    model_rate(c, next, c->input, c->slopes + (stage + 1) * N);
  }
  if (!is_finite(change, N) || !is_finite(next, N)) return LARGE;
  for (int i = 0; i < N; ++i) {
    const real size = larger(ABS(x[i]), ABS(next[i]));
    const real allowed =
        FLOW_TOLERANCE * (size + REAL(1e-3) * c->deviations[i]) + (is_rough ? c->deviations[i] : 0);
    if (ABS(change[i]) > worst * allowed) worst = ABS(change[i]) / allowed;
  }
  return worst < LARGE ? worst : LARGE;
}

/* From `c->time`. No step is so short that those left under the cap could not reach the end. */
static int advance(context* c, real length, real* x) {
  real next[N] = {0}, done = 0;
  const real start = c->time;
  model_rate(c, x, c->input, c->slopes);
  for (int left = FLOW_STEPS; left > 0 && spend(c, WORK_OF_FLOW_STEP); --left) {
    const real rest = length - done;
    const real least = rest / (BOUNDED || left < 50 ? (real)left : (real)left * (real)left);
    const int is_rough = c->flow_step > 0 && c->flow_step <= least;
    const int is_last = left == 1 || !(c->flow_step > 0) || REAL(1.05) * c->flow_step >= rest;
    const real step = is_last ? rest : larger(c->flow_step, least);
    const real error = try_step(c, start + done, step, is_rough || left == 1, x, next);
    const real growth = REAL(0.9) / SQRT(SQRT(larger(error, REAL(1e-3))));
    /* A short remainder says nothing against the step before it. */
    c->flow_step =
        larger(larger(growth, REAL(0.1)) * step, is_last && error <= 1 ? c->flow_step : 0);
    if (error > 1 && is_rough) return 0;
    if (error > 1) continue;
    copy(x, next, N);
    if (is_last) return 1;
    copy(c->slopes, c->slopes + 6 * N, N);
    done += step;
  }
  return 0;
}
#endif
