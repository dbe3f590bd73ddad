/* ---- The targets of the stages, and the cost of the distance from them ---- */

/* The share of the instant at which a stage starts, as against the stage's own first moment. A
 * target may jump there. */
#define NODE (-1)
/* A moving target is sampled at the start of each stage and at its Gauss points, through which a
 * parabola has the right mean. The outer two are this far from the middle. */
#define GAUSS_OFFSET REAL(0.3872983346207417)

static int target_moves(const context* c) {
  return TARGET_MOVES && (!c->has_own_target || TAKES_TIME);
}

static const real* target_of(const context* c, int k) {
  return c->stages.targets + (target_moves(c) ? 4 * k * SIZE : 0);
}

/* That in the middle of the stage, since the input is held. */
static const real* feedforward_of(const context* c, int k) {
  return target_of(c, k) + (target_moves(c) && k < HORIZON ? 2 * SIZE : 0) + NZ;
}

/* Leaves z less its target in `deviation`, at a share of a stage. Returns that target. */
static const real* deviate(context* c, int k, real share, const real* z) {
  stage_memory* s = &c->stages;
  const real* target = target_of(c, k);
  if (target_moves(c) && share != NODE) {
    const real side = (share - REAL(0.5)) / GAUSS_OFFSET, *middle = target + 2 * SIZE;
    for (int i = 0; i < SIZE; ++i) {
      s->between[i] = middle[i] + side * (side - 1) / 2 * (middle[i - SIZE] - middle[i]) +
                      side * (side + 1) / 2 * (middle[i + SIZE] - middle[i]);
    }
    target = s->between;
  }
  for (int i = 0; i < SIZE; ++i) s->deviation[i] = z[i] - target[i];
  for (int a = 0; a < ANGLES; ++a) {
    const int i = angles[a];
    s->deviation[i] = isnan(s->turns[i]) ? wrapped(s->deviation[i]) : s->deviation[i] - s->turns[i];
  }
  measure_quaternions(target, z, s->deviation);
  return target;
}

static const real* deviation_of(context* c, int k, const real* z) {
  const real* rest = feedforward_of(c, k);
  (void)deviate(c, k, NODE, z);
  for (int j = 0; j < M; ++j) c->stages.deviation[NZ + j] = z[NZ + j] - rest[j];
  return c->stages.deviation;
}

/* Turns the gradient of each entry of a quaternion into that of its error. */
static void turn_gradients(const real* target, const real* z, real* gradients) {
  for (int a = 0; a < QUATERNIONS; ++a) {
    const int i = quaternions[a];
    real turn[4] = {0}, given[4] = {0}, change[4] = {0};
    compose(target + i, -1, z + i, turn);
    const real inverse = (turn[0] < 0 ? REAL(-1) : REAL(1)) / length_of(turn, 4);
    for (int l = 0; l < 4; ++l) turn[l] *= inverse;
    for (int j = 0; j < SIZE; ++j) {
      real* entries = gradients + i * SIZE + j;
      for (int l = 0; l < 4; ++l) given[l] = entries[l * SIZE];
      compose(target + i, -1, given, change);
      const real along = dot(turn, change, 4);
      entries[0] = 0;
      for (int l = 1; l < 4; ++l) entries[l * SIZE] = (change[l] - along * turn[l]) * inverse;
    }
  }
}

static real running_cost(context* c, int k, real share, const real* z) {
  const real* d = c->stages.deviation;
  real sum = 0;
  (void)deviate(c, k, share, z);
  if (WEIGHTS_MOVE) model_weights(c, z, NULL, c->stages.weights);
  for (int l = 0; l < WEIGHTS; ++l)
    sum += c->stages.weights[l] * d[weight_rows[l]] * d[weight_columns[l]];
  return sum;
}

/* Adds the derivatives of Gauss and Newton, times a weight. The gradients of z are spoilt. */
static void add_running_slopes(context* c, int k, real share, const real* z, real weight,
                               real* gradients) {
  stage_memory* s = &c->stages;
  const sparse weights = {s->weights, weight_rows, weight_columns, WEIGHTS};
  const real* target = deviate(c, k, share, z);
  real* gradient = s->gradients + k * SIZE;
#if WEIGHTS_MOVE
  model_weights(c, z, NULL, s->weights);
  model_weight_slopes(c, z, s->deviation, s->entries);
  drop_gaps(s->entries, N);
  for (int i = 0; i < N; ++i) add_column(gradient, weight * s->entries[i], gradients + i * SIZE);
#endif
  turn_gradients(target, z, gradients);
  add_congruence(&weights, 2 * weight, gradients, s->hessians + k * PACKED, s->deviation, gradient);
}

static real terminal_cost(context* c, int k, const real* z) {
  const real* d = deviation_of(c, k, z);
  real sum = 0;
  for (int i = 0; i < NZ; ++i) sum += d[i] * dot(c->stages.terminal + i * NZ, d, NZ);
  return sum;
}

static void add_terminal_slopes(context* c, int k, const real* z) {
  stage_memory* s = &c->stages;
  set_identity(s->square, NZ);
  turn_gradients(deviate(c, k, NODE, z), z, s->square);
  for (int i = 0; i < NZ; ++i) {
    real sum[SIZE] = {0};
    for (int j = 0; j < NZ; ++j) add_column(sum, 2 * s->terminal[i * NZ + j], s->square + j * SIZE);
    add_outer(s->hessians + k * PACKED, s->square + i * SIZE, sum);
    add_column(s->gradients + k * SIZE, s->deviation[i], sum);
  }
}

static const real* state_weights(context* c) {
  c->time = c->stages.time;
  model_q(c, c->stages.start, c->stages.start + NZ, c->stages.square);
  return c->stages.square;
}
