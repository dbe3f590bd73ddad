/* ---- A(x) from f(x): the mean of the Jacobian along a segment ---- */

/* A node of a Gauss rule on [0, 1], with its weights for the last two Legendre coefficients. */
typedef struct {
  real place, weight, last_but_one, last;
} node;

/* The rules of 3, 5 and 8 nodes, one after another. */
static const int rule_starts[] = {0, 3, 8, 16};
static const node nodes[] = {
    {REAL(0.1127016653792583), REAL(0.27777777777777785), REAL(-0.645497224367903),
     REAL(0.555555555555556)},
    {REAL(0.5), REAL(0.4444444444444444), REAL(0), REAL(-1.11111111111111)},
    {REAL(0.8872983346207417), REAL(0.27777777777777785), REAL(0.645497224367903),
     REAL(0.555555555555556)},
    {REAL(0.04691007703066802), REAL(0.11846344252809464), REAL(-0.415477141350833),
     REAL(0.261996015920445)},
    {REAL(0.23076534494715845), REAL(0.23931433524968315), REAL(0.699198644889233),
     REAL(-0.741996015920445)},
    {REAL(0.5), REAL(0.28444444444444433), REAL(0), REAL(0.96)},
    {REAL(0.7692346550528415), REAL(0.23931433524968315), REAL(-0.699198644889233),
     REAL(-0.741996015920445)},
    {REAL(0.9530899229693319), REAL(0.11846344252809464), REAL(0.415477141350833),
     REAL(0.261996015920445)},
    {REAL(0.019855071751231912), REAL(0.05061426814518853), REAL(0.209892191067033),
     REAL(-0.117692456447713)},
    {REAL(0.10166676129318664), REAL(0.11119051722668721), REAL(-0.559107383143364),
     REAL(0.377896937084592)},
    {REAL(0.2372337950418355), REAL(0.15685332293894344), REAL(0.616604863502535),
     REAL(-0.631774553119004)},
    {REAL(0.4082826787521751), REAL(0.18134189168918083), REAL(-0.267389671426204),
     REAL(0.784906557921812)},
    {REAL(0.5917173212478248), REAL(0.18134189168918083), REAL(-0.267389671426204),
     REAL(-0.784906557921812)},
    {REAL(0.7627662049581645), REAL(0.15685332293894344), REAL(0.616604863502535),
     REAL(0.631774553119004)},
    {REAL(0.8983332387068134), REAL(0.11119051722668721), REAL(-0.559107383143364),
     REAL(-0.377896937084592)},
    {REAL(0.9801449282487681), REAL(0.05061426814518853), REAL(0.209892191067033),
     REAL(0.117692456447713)},
};

/* The points base + s * offset, for s from 0 to 1. They are states, with the input u held. If f is
 * not affine in u, each is a state and an input. */
typedef struct {
  const real *base, *offset, *u;
} segment;

static void locate(const segment* line, real s, real* x) {
  for (int i = 0; i < ARGUMENTS; ++i) x[i] = line->base[i] + s * line->offset[i];
}

static const real* input_at(const segment* line, const real* x) { return AFFINE ? line->u : x + N; }

/* Leaves it in `form`. */
static void find_jacobian(context* c, const real* x, const real* u) {
  real point[N + M] = {0};
  copy(point, x, N);
  copy(point + N, u, M);
  model_fixed_slopes(c, point, u, c->form);
  model_slopes(c, point, u, c->moments);
  for (int k = 0; k < SLOPES; ++k) c->form[slope_places[k]] = c->moments[k];
}

/* The solver's A becomes that of `form`. */
static void take_form(context* c) {
  fill(c->riccati.a, 0, SQUARE);
  for (int i = 0; i < N; ++i) copy(c->riccati.a + i * NZ, c->form + i * ARGUMENTS, N);
}

#if CUTS
/* A switch is within round-off of zero below this fraction of its terms. */
#define ROUND_OFF_OF_SWITCH (BY_PRECISION(8, 64) * EPSILON)

/* An edge that stays below this belongs to a smooth step or bump that the rules cannot miss. */
#define STEEP_EDGE 16

/* Marks the wide edges, and the switches that stay within round-off of zero, as where a gear does
 * not slip. Returns the count of those switches, whose terms show in their change with the end. */
static int find_ignored(const context* c, const segment* line, int* is_ignored) {
  const real shift = BY_PRECISION(1e-4, 1e-8);
  real x[ARGUMENTS] = {0}, least[CUTS + 1] = {0}, now[CUTS + 1] = {0};
  int grazed = 0, count = 1;
  locate(line, 1, x);
  for (int i = 0; i < ARGUMENTS; ++i) x[i] *= 1 + shift * (real)((i * i * 7 + i) % 23 - 11) / 8;
  model_cuts(c, x, line->u, least);
  for (int place = 0; place < 4 && count > 0; ++place) {
    locate(line, 1 - (real)place / 3, x);
    model_cuts(c, x, line->u, now);
    grazed = count = 0;
    for (int k = 0; k < CUTS; ++k) {
      if (place == 0) {
        least[k] = k < SWITCHES ? ROUND_OFF_OF_SWITCH * ABS(least[k] - now[k]) / shift : STEEP_EDGE;
      }
      is_ignored[k] = (place == 0 || is_ignored[k]) && ABS(now[k]) < least[k];
      count += is_ignored[k];
      grazed += is_ignored[k] && k < SWITCHES;
    }
  }
  return grazed;
}

/* Whether a cut has another sign at s than in `start`. */
static int has_flipped(const context* c, const segment* line, real s, const real* start,
                       const int* is_ignored) {
  real x[ARGUMENTS] = {0}, now[CUTS + 1] = {0};
  locate(line, s, x);
  model_cuts(c, x, line->u, now);
  for (int k = 0; k < CUTS; ++k) {
    if (is_ignored[k]) continue;
    if ((now[k] > 0) != (start[k] > 0) || (now[k] < 0) != (start[k] < 0)) return 1;
  }
  return 0;
}

/* If a cut flips in (low, *high], *high moves to just before that, and the result is just after.
 */
static real stop_at_flip(context* c, const segment* line, real low, real* high,
                         const int* is_ignored) {
  const real shares[] = {8 * EPSILON, REAL(0.25), REAL(0.5), REAL(0.75), 1};
  real x[ARGUMENTS] = {0}, start[CUTS + 1] = {0}, before = low;
  locate(line, low, x);
  model_cuts(c, x, line->u, start);
  for (int k = 0; k < 5; ++k) {
    real after = k == 4 ? *high : low + shares[k] * (*high - low);
    if (!has_flipped(c, line, after, start, is_ignored)) {
      before = after;
      continue;
    }
    if (!spend(c, WORK_OF_BISECTION)) break; /* the piece then fails its tests */
    for (int round = 0; round < 52 && after - before > 8 * EPSILON; ++round) {
      const real middle = REAL(0.5) * (before + after);
      *(has_flipped(c, line, middle, start, is_ignored) ? &after : &before) = middle;
    }
    *high = before;
    return after;
  }
  return *high;
}

/* For a tiny piece. A jump across the surface g = 0 is shared as the gradient of g is, which is the
 * limit for an ever steeper smooth step. */
static void add_jumps(context* c, const segment* line, real low, real high, real* a) {
  real ends[3 * ARGUMENTS + 2] = {0};
  locate(line, high, ends);
  locate(line, low, ends + ARGUMENTS);
  copy(ends + 2 * ARGUMENTS, line->offset, ARGUMENTS);
  ends[3 * ARGUMENTS] = high - low;
  ends[3 * ARGUMENTS + 1] = ROUND_OFF_OF_SWITCH;
  model_jumps(c, ends, line->u, c->jumps);
  add_multiple(a, 1, c->jumps, N * ARGUMENTS);
}
#endif

/* A rate this near to underflow has lost its digits, as when the plant has long been at rest. */
#define UNDERFLOW_NOISE BY_PRECISION(1e-36, 1e-300)

/* Shares what the mean lacks of the whole rise of f among the terms of its row, by their size.
 * Where that is much, the mean does not exist, as across a pole, or the cap has left it far off.
 * Beside a slope that has no integral, the `sharpest` pieces add much, and the mean is inexact.
 */
static int share_miss(const context* c, const segment* line, const real* sharpest, real* a) {
  real x[ARGUMENTS] = {0}, start[N] = {0}, end[N] = {0}, noise[N] = {0};
  int form = ACCURATE;
  locate(line, 1, x);
  model_rate(c, line->base, input_at(line, line->base), start);
  model_rate(c, x, input_at(line, x), end);
  model_rounding(c, x, input_at(line, x), noise);
  for (int i = 0; i < N; ++i) {
    real* row = a + i * ARGUMENTS;
    real terms = 0;
    for (int j = 0; j < ARGUMENTS; ++j) terms += ABS(row[j] * line->offset[j]);
    const real miss = end[i] - start[i] - dot(row, line->offset, ARGUMENTS);
    if (sharpest[i] > REAL(0.02) * terms) form = INEXACT;
    if (ABS(miss) <= 8 * EPSILON * larger(noise[i], ABS(start[i])) + UNDERFLOW_NOISE) continue;
    if (!(ABS(miss) <= REAL(0.05) * terms)) return FAILED;
    if (ABS(miss) > GAIN_TOLERANCE * terms) form = INEXACT;
    for (int j = 0; j < ARGUMENTS; ++j) {
      if (line->offset[j] != 0)
        row[j] += miss / terms * ABS(row[j] * line->offset[j]) / line->offset[j];
    }
  }
  return form;
}

/* After the slopes themselves, `moments` holds their means, their mean sizes, and their two tails.
 */
static void apply_rule(context* c, const segment* line, real low, real high, int rule) {
  real x[ARGUMENTS] = {0};
  real* m = c->moments;
  fill(m + SLOPES, 0, 4 * SLOPES);
  for (int n = rule_starts[rule]; n < rule_starts[rule + 1]; ++n) {
    const node here = nodes[n];
    locate(line, low + here.place * (high - low), x);
    model_slopes(c, x, line->u, m);
    for (int k = 0; k < SLOPES; ++k) {
      m[SLOPES + k] += here.weight * m[k];
      m[2 * SLOPES + k] += here.weight * ABS(m[k]);
      m[3 * SLOPES + k] += here.last_but_one * m[k];
      m[4 * SLOPES + k] += here.last * m[k];
    }
  }
}

/* The rise of f tests each column as far as its state moves. For the rest, the tail must be small
 * beside the entry, so that the rule's error is a power of it, or round-off beside the row. */
static int has_small_tails(const context* c, const segment* line, const real* fixed, const real* a,
                           real width, int rule) {
  const real shares[] = {BY_PRECISION(0.1, 3e-2), BY_PRECISION(3e-2, 3e-3),
                         BY_PRECISION(1e-2, 3e-4)};
  const real* m = c->moments;
  real units[ARGUMENTS] = {0}, moves[ARGUMENTS] = {0}, rows[N] = {0}, longest = 1 / LARGE;
  for (int j = 0; j < ARGUMENTS; ++j) {
    units[j] = 1 / c->scales[j];
    moves[j] = ABS(line->offset[j]) * c->scales[j];
    longest = larger(longest, moves[j]);
    for (int i = 0; i < N; ++i) rows[i] += ABS(fixed[i * ARGUMENTS + j]) * units[j];
  }
  for (int j = 0; j < ARGUMENTS; ++j) {
    moves[j] = (BY_PRECISION(1e-5, 1e-11) + REAL(0.1) * moves[j] / longest) * c->scales[j];
  }
  for (int k = 0; k < SLOPES; ++k)
    rows[slope_places[k] / ARGUMENTS] += m[2 * SLOPES + k] * units[slope_places[k] % ARGUMENTS];
  for (int k = 0; k < SLOPES; ++k) {
    const int place = slope_places[k];
    const real tail = ABS(m[3 * SLOPES + k]) + ABS(m[4 * SLOPES + k]);
    if (!(tail <= shares[rule] * m[2 * SLOPES + k] ||
          tail <= rows[place / ARGUMENTS] * moves[place % ARGUMENTS] ||
          width * tail <= BY_PRECISION(1e-6, 1e-9) * ABS(a[place]))) {
      return 0;
    }
  }
  return 1;
}

/* A feature between the nodes leaves no tail, but shows in the rise of f over the piece. */
static int matches_rise(context* c, const segment* line, const real* fixed, real low, real high) {
  real x[ARGUMENTS] = {0}, miss[N] = {0}, terms[N] = {0};
  locate(line, low, x);
  model_rate(c, x, input_at(line, x), terms);
  locate(line, high, x);
  model_rate(c, x, input_at(line, x), miss);
  for (int i = 0; i < N; ++i) {
    miss[i] -= terms[i];
    terms[i] = 0;
    for (int j = 0; j < ARGUMENTS; ++j) {
      miss[i] -= (high - low) * fixed[i * ARGUMENTS + j] * line->offset[j];
      terms[i] += ABS(fixed[i * ARGUMENTS + j] * line->offset[j]);
    }
  }
  for (int k = 0; k < SLOPES; ++k) {
    const real offset = line->offset[slope_places[k] % ARGUMENTS];
    miss[slope_places[k] / ARGUMENTS] -= (high - low) * c->moments[SLOPES + k] * offset;
    terms[slope_places[k] / ARGUMENTS] += c->moments[2 * SLOPES + k] * ABS(offset);
  }
  int matches = 1;
  for (int i = 0; i < N; ++i) {
    miss[i] = ABS(miss[i]) - BY_PRECISION(1e-5, 2e-9) * (high - low) * terms[i] - UNDERFLOW_NOISE;
    matches = matches && miss[i] <= 0;
  }
  if (matches || !spend(c, WORK_OF_NOISE)) return matches;
  for (int end = 0; end < 2; ++end) { /* the rest may be the round-off of f at the ends */
    locate(line, end == 0 ? high : low, x);
    model_rounding(c, x, input_at(line, x), terms);
    matches = 1;
    for (int i = 0; i < N; ++i) {
      miss[i] -= 4 * EPSILON * terms[i];
      matches = matches && !(miss[i] > 0);
    }
    if (matches) return 1;
  }
  return 0;
}

/* Leaves it in `form`. From the given width, pieces shrink until a rule resolves them, and then
 * grow again. The result is inexact if the cap on their number is reached. */
static int find_mean_jacobian(context* c, const segment* line, real width) {
  real *fixed = c->fixed_slopes, *a = c->form;
  real low = 0, sharpest[N] = {0};
  int is_resolved = 1, has_gap = 0, grazes = 0;
#if CUTS
  int is_ignored[CUTS] = {0}, cuts = 0;
  /* Round-off picks the side of a grazed switch, so then the values of f mean little. */
  grazes = find_ignored(c, line, is_ignored) > 0;
  for (int k = 0; k < CUTS; ++k) cuts += !is_ignored[k];
#endif
  model_fixed_slopes(c, line->base, line->u, fixed);
  copy(a, fixed, N * ARGUMENTS);
  /* The rule that served last is tried first, and now and then the one below it. */
  c->rule_age = (c->rule_age + 1) % 16;
  if (c->rule_age == 0 && c->rule > 0) --c->rule;
  /* With no work for a second try, a whole that has failed is halved in the next steps. */
  if (PIECES == 2 && c->is_halved && width == 1) width = REAL(0.5);
  for (int left = SLOPES + CUTS > 0 ? PIECES : 0; left > 0 && low < 1; --left) {
    real high = low + width < 1 && left > 1 ? low + width : 1;
#if CUTS
    if (!spend(c, WORK_OF_CUTTING)) return FAILED;
    const real next = cuts > 0 && left > 1 ? stop_at_flip(c, line, low, &high, is_ignored) : high;
#endif
    if (high - low > 16 * EPSILON * high && high > 16 * EPSILON * width) {
      int is_good = 0, rule = width < 1 ? 2 : c->rule > BOUNDED ? c->rule : BOUNDED;
      for (; rule < 3 && !is_good; ++rule) {
        const int count = rule_starts[rule + 1] - rule_starts[rule];
        if (!spend(c, count * WORK_OF_NODE + WORK_OF_RULE)) return FAILED;
        apply_rule(c, line, low, high, rule);
        is_good = has_small_tails(c, line, fixed, a, high - low, rule) &&
                  (grazes || matches_rise(c, line, fixed, low, high));
      }
      c->rule = rule - 1;
      if (!is_finite(c->moments + SLOPES, SLOPES)) left = 1;
      if (!is_good && left > 2) {
        width = (low == 0 ? REAL(0.125) : REAL(0.5)) * (high - low);
        continue;
      }
      is_resolved = is_resolved && is_good;
      for (int k = 0; k < SLOPES; ++k) a[slope_places[k]] += (high - low) * c->moments[SLOPES + k];
      for (int k = 0; k < SLOPES && low > 0 && high - low < 256 * EPSILON; ++k) {
        sharpest[slope_places[k] / ARGUMENTS] += (high - low) * c->moments[2 * SLOPES + k] *
                                                 ABS(line->offset[slope_places[k] % ARGUMENTS]);
      }
      low = high;
    }
#if CUTS
    if (next > low && !spend(c, WORK_OF_JUMPS)) return FAILED;
    if (next > low) add_jumps(c, line, low, next, a);
    has_gap = has_gap || next > low;
    low = next;
#else
    low = high;
#endif
    width = width < 1 ? 2 * width : 1;
  }
  c->is_halved = !is_resolved || (c->is_halved && c->rule_age != 0);
  if (is_resolved && (!has_gap || grazes)) return ACCURATE;
  const int form = spend(c, WORK_OF_SHARING) ? share_miss(c, line, sharpest, a) : FAILED;
  return form == ACCURATE && !is_resolved ? INEXACT : form;
}
