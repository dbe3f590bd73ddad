/* ---- The target, and the input that keeps the plant on it ---- */

static real wrapped(real angle) {
  const real half_turn = REAL(3.14159265358979323846);
  if (angle > -half_turn && angle <= half_turn) return angle;
  angle = MATH(remainder)(angle, 2 * half_turn);
  return angle == -half_turn ? half_turn : angle;
}

/* The y that brings Ay nearest to b, and of all such the one with the least sum of (size * y)^2.
 * The columns of A are in `c->columns`. They and b are spoilt. Null sizes are the columns' lengths.
 */
static void solve_least_norm(context* c, int rows, int count, real* b, const real* sizes, real* y) {
  real lengths[UNKNOWNS] = {0}, stretches[UNKNOWNS] = {0}, shares[UNKNOWNS] = {0};
  for (int j = 0; j < count; ++j) {
    lengths[j] = length_of(c->columns + j * rows, rows);
    for (int i = 0; i < rows && lengths[j] > 0; ++i) c->columns[j * rows + i] /= lengths[j];
    stretches[j] = sizes == NULL ? 1 : lengths[j] / sizes[j];
    y[j] = 0;
  }
  /* Gram and Schmidt on the columns, with pivoting, and again on the rows that this gives. */
  for (int rank = 0; rank < count; ++rank) {
    real* row = c->directions + rank * count;
    int pivot = 0;
    for (int j = 0; j < count; ++j) {
      row[j] = SQRT(dot(c->columns + j * rows, c->columns + j * rows, rows));
      if (row[j] > row[pivot]) pivot = j;
    }
    if (!(row[pivot] > BY_PRECISION(1e-5, 1e-10))) break;
    real* direction = c->columns + pivot * rows;
    for (int i = 0; i < rows; ++i) direction[i] /= row[pivot];
    for (int j = 0; j < count; ++j) {
      if (j == pivot) continue;
      row[j] = dot(direction, c->columns + j * rows, rows);
      add_multiple(c->columns + j * rows, -row[j], direction, rows);
    }
    shares[rank] = dot(direction, b, rows);
    add_multiple(b, -shares[rank], direction, rows);
    fill(direction, 0, rows);
    for (int j = 0; j < count; ++j) row[j] *= stretches[j];
    for (int k = 0; k < rank; ++k) {
      const real overlap = dot(c->directions + k * count, row, count);
      add_multiple(row, -overlap, c->directions + k * count, count);
      shares[rank] -= overlap * shares[k];
    }
    const real inverse = 1 / length_of(row, count);
    shares[rank] *= inverse;
    for (int j = 0; j < count; ++j) row[j] *= inverse;
    add_multiple(y, shares[rank], row, count);
  }
  for (int j = 0; j < count; ++j) y[j] = lengths[j] > 0 ? y[j] * stretches[j] / lengths[j] : 0;
}

/* B, Q, R and the states' sizes at the target, and the Jacobian in `a` if anything needs it. */
static void survey(context* c, int needs_jacobian) {
  model_b(c, c->target, c->feedforward, c->b);
  model_q(c, c->target, c->feedforward, c->q);
  model_r(c, c->target, c->feedforward, c->r);
  for (int i = 0; i < N; ++i) {
    c->target_sizes[i] = SQRT(ABS(c->q[i * NZ + i]));
    needs_jacobian = needs_jacobian || !(c->target_sizes[i] > 0);
  }
  if (needs_jacobian) find_jacobian(c, c->target, c->feedforward, c->a);
  complete_sizes(c, c->a, N, c->target_sizes);
}

static int is_at_origin(const context* c) {
  return sum_of_sizes(c->target, N) == 0 && sum_of_sizes(c->feedforward, M) == 0;
}

/* How an unknown changes the rate of state i. The `count` free directions come before the inputs.
 */
static real effect_of(const context* c, int count, int unknown, int i) {
  if (unknown >= count) return c->b[(unknown - count) * NZ + i];
  return dot(c->a + i * NZ, free_directions + unknown * N, N);
}

/* A step of Gauss and Newton towards the rate `goal`. Each row is weighed by what the unknowns can
 * do to it or, where the rows conflict, by its state's size. Returns the step's relative length. */
static real approach(context* c, const real* goal, int count) {
  real miss[N] = {0}, right[N] = {0}, sizes[UNKNOWNS] = {0}, change[UNKNOWNS] = {0}, reach[N] = {0};
  /* A(x)x is 0 at the origin even where A has no value, as with sin(x)/x. */
  const int rests = FORM_IS_GIVEN && is_at_origin(c);
  survey(c, count > 0);
  if (!rests) model_rate(c, c->target, c->feedforward, miss);
  add_multiple(miss, -1, goal, N);
  if (sum_of_sizes(miss, N) == 0) return 0;
  fill(reach, 0, N);
  for (int j = 0; j < count + M; ++j) {
    for (int i = 0; i < N && j < count; ++i)
      right[i] = free_directions[j * N + i] * c->target_sizes[i];
    sizes[j] = j < count ? length_of(right, N) : SQRT(ABS(c->r[(j - count) * (M + 1)]));
    if (!(sizes[j] > 0)) sizes[j] = 1;
    for (int i = 0; i < N; ++i) reach[i] += ABS(effect_of(c, count, j, i)) / sizes[j];
  }
  for (int pass = 0, conflicts = 1; pass < 2 && conflicts; ++pass) {
    for (int i = 0; i < N; ++i) {
      const real weight = reach[i] == 0 ? 0 : pass == 0 ? 1 / reach[i] : c->target_sizes[i];
      for (int j = 0; j < count + M; ++j)
        c->columns[j * N + i] = weight * effect_of(c, count, j, i);
      right[i] = -weight * miss[i];
    }
    solve_least_norm(c, N, count + M, right, sizes, change);
    conflicts = 0;
    for (int i = 0; i < N; ++i) {
      real left = miss[i], terms = ABS(miss[i] + goal[i]) + ABS(goal[i]);
      for (int j = 0; j < count + M; ++j) {
        left += effect_of(c, count, j, i) * change[j];
        terms += ABS(effect_of(c, count, j, i) * change[j]);
      }
      conflicts = conflicts || (reach[i] > 0 && ABS(left) > BY_PRECISION(2e-5, 1e-6) * terms);
    }
  }
  real length = 0, whole = 0;
  for (int j = 0; j < count; ++j) {
    add_multiple(c->target, change[j], free_directions + j * N, N);
    length += ABS(change[j]) * sizes[j];
  }
  add_multiple(c->feedforward, 1, change + count, M);
  for (int i = 0; i < N; ++i) whole += ABS(c->target[i]) * c->target_sizes[i];
  return length > 0 ? length / whole : length;
}

/* The exported target, which a search along the free directions brings to rest. */
static void find_exported_target(context* c, real* goal) {
  real path[2 * N] = {0};
  model_target(c, &c->time, NULL, path);
  copy(c->target, path, N);
  copy(goal, path + N, N);
  for (int k = 0; DISCRETE && !SAMPLED && k < ANGLES; ++k)
    goal[angles[k]] = wrapped(goal[angles[k]]);
  for (int j = 0; j < FREE; ++j)
    add_multiple(c->target, first_unknowns[j], free_directions + j * N, N);
  copy(c->feedforward, first_unknowns + FREE, M);
  if (FEEDFORWARD_IS_GIVEN) model_feedforward(c, &c->time, NULL, c->feedforward);
}

/* Row i of a * target + B * feedforward. */
static real rate_of_target(const context* c, const real* a, int i) {
  real sum = dot(a + i * NZ, c->target, N);
  for (int j = 0; j < M; ++j) sum += c->b[j * NZ + i] * c->feedforward[j];
  return sum;
}

/* What a given A(x) needs to be moved to the target: see `shift_form`. */
static void prepare_shift(context* c) {
  model_a(c, c->target, c->feedforward, c->loop);
  for (int i = 0; i < N; ++i) {
    real terms = 0;
    for (int j = 0; j < N; ++j) {
      const real slope = c->a[i * NZ + j], own = c->loop[i * NZ + j];
      c->shift[i * NZ + j] = slope - own;
      terms += larger(ABS(slope), ABS(own)) * ABS(c->target[j]);
    }
    for (int j = 0; j < M; ++j) terms += ABS(c->b[j * NZ + i] * c->feedforward[j]);
    c->target_terms[i] = terms;
    c->target_rate[i] = rate_of_target(c, c->loop, i);
  }
}

/* Gauss and Newton's method. It may wander, as beyond a fold, and then it starts again from
 * further out along the free directions. Returns whether it has converged. */
static int search_target(context* c, const real* goal, int count) {
  real first_target[N] = {0}, first_input[M] = {0}, work[N] = {0};
  const real sides[] = {2, -2, 8, -8, 0};
  copy(first_target, c->target, N);
  copy(first_input, c->feedforward, M);
  for (int start = 0; start < (count > 0 ? 6 : 1); ++start) {
    if (start > 0) {
      copy(c->target, first_target, N);
      copy(c->feedforward, first_input, M);
      survey(c, 0);
    }
    for (int j = 0; j < count && start > 0; ++j) {
      for (int i = 0; i < N; ++i) work[i] = free_directions[j * N + i] * c->target_sizes[i];
      add_multiple(c->target, sides[start - 1] / length_of(work, N), free_directions + j * N, N);
    }
    for (int round = 0; round < 20; ++round) {
      if (approach(c, goal, count) <= BY_PRECISION(1e-5, 1e-10)) return 1;
    }
  }
  return 0;
}

/* For `c->time`. Returns 0, with the last target kept, where the model has no value. */
static int place_target(context* c) {
  real goal[N] = {0}, last_target[N] = {0}, last_input[M] = {0};
  copy(last_target, c->target, N);
  copy(last_input, c->feedforward, M);
  const int count = c->has_own_target ? 0 : FREE;
  const int is_given = c->has_own_target ? c->has_own_feedforward : FEEDFORWARD_IS_GIVEN;
  if (!c->has_own_target) find_exported_target(c, goal);
  normalise_quaternions(c->target);
  if (c->has_own_target && !is_given) fill(c->feedforward, 0, M);
  c->is_target_inexact = !is_given && !search_target(c, goal, count);
  if (!is_given && count > 0 && M > 1) { /* spare inputs share the load at the least cost */
    fill(c->feedforward, 0, M);
    approach(c, goal, 0);
  }
  if (!is_finite(c->target, N) || !is_finite(c->feedforward, M)) {
    copy(c->target, last_target, N);
    copy(c->feedforward, last_input, M);
    return 0;
  }
  c->is_at_origin = is_at_origin(c);
  const int is_shifted = FORM_IS_GIVEN && !c->is_at_origin;
  if (is_given || is_shifted || NI > 0) survey(c, is_shifted);
  if (is_shifted) prepare_shift(c);
  return 1;
}
