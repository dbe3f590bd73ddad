/* ---- The target, and the input that keeps the plant on it ---- */

static real limited(real input, int j) {
  return input < lower_limits[j]   ? lower_limits[j]
         : input > upper_limits[j] ? upper_limits[j]
                                   : input;
}

/* B, Q, R and the scales at the target, and the Jacobian in `a` if anything needs it. */
static void survey(context* c, int needs_jacobian) {
  solver* s = &c->riccati;
  model_b(c, c->target, c->feedforward, s->b);
  model_q(c, c->target, c->feedforward, s->q);
  model_r(c, c->target, c->feedforward, s->r);
  for (int i = 0; i < N + M; ++i) {
    c->scales[i] = SQRT(ABS(i < N ? s->q[i * NZ + i] : s->r[(i - N) * (MB + 1)]));
    if (i >= N && !(c->scales[i] > 0)) c->scales[i] = 1;
    needs_jacobian = needs_jacobian || !(c->scales[i] > 0);
  }
  if (needs_jacobian) {
    find_jacobian(c, c->target, c->feedforward);
    take_form(c);
  }
  complete_sizes(s, s->a, N, c->scales);
  /* A quaternion cannot move along itself. */
  for (int k = 0; k < QUATERNIONS && FREE > 0; ++k) {
    const real* q = c->target + quaternions[k];
    for (int i = 0; i < N; ++i) {
      real* slopes = s->a + i * NZ + quaternions[k];
      add_multiple(slopes, -dot(slopes, q, 4), q, 4);
    }
  }
}

static int is_at_origin(const context* c) {
  return sum_of_sizes(c->target, N) == 0 && sum_of_sizes(c->feedforward, M) == 0;
}

/* How an unknown changes the rate of state i. The `count` free directions come before the inputs.
 */
static real effect_of(const context* c, int count, int unknown, int i) {
  if (unknown >= count) return c->riccati.b[(unknown - count) * NZ + i];
  return dot(c->riccati.a + i * NZ, free_directions + unknown * N, N);
}

static real size_of_direction(const context* c, int j) {
  real scaled[N] = {0};
  for (int i = 0; i < N; ++i) scaled[i] = free_directions[j * N + i] * c->scales[i];
  return length_of(scaled, N);
}

/* The exported target, which a search along the free directions brings to rest. */
static void find_exported_target(context* c, real* goal) {
  real path[2 * N] = {0};
  model_target(c, &c->time, NULL, path);
  copy(c->target, path, N);
  copy(goal, path + N, N);
  for (int k = 0; IS_MAP && k < ANGLES; ++k) goal[angles[k]] = wrapped(goal[angles[k]]);
#if FEEDFORWARD_IS_GIVEN
  model_feedforward(c, &c->time, NULL, c->feedforward);
#endif
}

#if FORM_IS_GIVEN
/* Row i of a * target + B * feedforward. */
static real rate_of_target(const context* c, const real* a, int i) {
  real sum = dot(a + i * NZ, c->target, N);
  for (int j = 0; j < M; ++j) sum += c->riccati.b[j * NZ + i] * c->feedforward[j];
  return sum;
}

/* What a given A(x) needs to be moved to the target: see `shift_form`. */
static void prepare_shift(context* c) {
  model_a(c, c->target, c->feedforward, c->riccati.loop);
  for (int i = 0; i < N; ++i) {
    real terms = 0;
    for (int j = 0; j < N; ++j) {
      const real slope = c->riccati.a[i * NZ + j], own = c->riccati.loop[i * NZ + j];
      c->shift[i * NZ + j] = slope - own;
      terms += larger(ABS(slope), ABS(own)) * ABS(c->target[j]);
    }
    for (int j = 0; j < M; ++j) terms += ABS(c->riccati.b[j * NZ + i] * c->feedforward[j]);
    c->target_terms[i] = terms;
    c->target_rate[i] = rate_of_target(c, c->riccati.loop, i);
  }
}
#endif

#if !AFFINE
#include "law/general_target.h"
#else
/* How far the plant is from the rate `goal`, at the target and with its input. */
static real miss_of_target(const context* c, const real* goal) {
  real miss[N] = {0};
  if (!(FORM_IS_GIVEN && is_at_origin(c))) model_rate(c, c->target, c->feedforward, miss);
  for (int i = 0; i < N; ++i) miss[i] = (miss[i] - goal[i]) * c->scales[i];
  return length_of(miss, N);
}

/* Returns the relative length of the change. The step is halved while it leaves the model's domain.
 */
static real move_target(context* c, const real* goal, int count, const real* change,
                        const real* sizes) {
  real target[N] = {0}, input[M] = {0}, share = 2, length = 0, whole = 0;
  copy(target, c->target, N);
  copy(input, c->feedforward, M);
  for (int round = 0; round < 7; ++round) {
    share /= 2;
    copy(c->target, target, N);
    for (int j = 0; j < count; ++j)
      add_multiple(c->target, share * change[j], free_directions + j * N, N);
    normalise_quaternions(c->target);
    for (int j = 0; j < M; ++j) c->feedforward[j] = input[j] + share * change[count + j];
    if (count == 0 || miss_of_target(c, goal) <= LARGE) break;
  }
  for (int j = 0; j < count; ++j) {
    c->unknowns[j] += share * change[j];
    length += ABS(change[j]) * sizes[j];
  }
  for (int i = 0; i < N; ++i) whole += ABS(c->target[i]) * c->scales[i];
  return length > 0 ? length / whole : length;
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
  if (count > 0 && !(is_finite(miss, N) && is_finite(c->riccati.a, SQUARE))) return LARGE;
  for (int j = 0; j < count + M; ++j) {
    sizes[j] = j < count ? size_of_direction(c, j) : c->scales[N + j - count];
    for (int i = 0; i < N; ++i) reach[i] += ABS(effect_of(c, count, j, i)) / sizes[j];
  }
  for (int pass = 0, conflicts = 1; pass < 2 && conflicts && spend(c, WORK_OF_FIT); ++pass) {
    for (int i = 0; i < N; ++i) {
      const real weight = reach[i] == 0 ? 0 : pass == 0 ? 1 / reach[i] : c->scales[i];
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
  return move_target(c, goal, count, change, sizes);
}

/* Gauss and Newton's method. It may wander, as beyond a fold, and then it starts again from
 * further out along the free directions. Returns whether it has converged. */
static int search_target(context* c, const real* goal, int count) {
  real first_target[N] = {0}, first_input[M] = {0};
  const real sides[] = {2, -2, 8, -8, 0};
  copy(first_target, c->target, N);
  copy(first_input, c->feedforward, M);
  for (int start = 0; start < (count > 0 && !BOUNDED ? 6 : 1); ++start) {
    if (start > 0) {
      copy(c->target, first_target, N);
      copy(c->feedforward, first_input, M);
      survey(c, 0);
    }
    for (int j = 0; j < count && start > 0; ++j) {
      add_multiple(c->target, sides[start - 1] / size_of_direction(c, j), free_directions + j * N,
                   N);
    }
    for (int round = 0; round < TARGET_ROUNDS && spend(c, WORK_OF_APPROACH); ++round) {
      if (approach(c, goal, count) <= BY_PRECISION(1e-5, 1e-10)) return 1;
    }
  }
  return 0;
}

/* Puts the target and its input where these unknowns say. */
static void start_search(context* c, const real* unknowns, int is_given, real* goal) {
  copy(c->unknowns, unknowns, UNKNOWNS);
  if (!is_given) copy(c->feedforward, c->unknowns + FREE, M);
  if (!c->has_own_target) find_exported_target(c, goal);
  for (int j = 0; j < FREE && !c->has_own_target; ++j)
    add_multiple(c->target, c->unknowns[j], free_directions + j * N, N);
  normalise_quaternions(c->target);
  if (c->has_own_target && !is_given) fill(c->feedforward, 0, M);
}

/* A bounded search goes on from where the last one has ended, for as many rounds as another would
 * take. For a new target, that must be nearer than the exported start. */
static void choose_start(context* c, int is_given, real* goal) {
  real last[UNKNOWNS] = {0};
  copy(last, c->unknowns, UNKNOWNS);
  start_search(c, first_unknowns, is_given, goal);
  if (!RESUMES_SEARCH) return;
  c->searches = c->is_target_inexact ? (c->searches + 1) % 8 : 1;
  if (is_given || !c->has_unknowns || c->searches == 0) return;
  const real first_miss = miss_of_target(c, goal);
  start_search(c, last, is_given, goal);
  const real miss = miss_of_target(c, goal);
  if (!(miss < LARGE) || (!c->is_placed && first_miss < miss))
    start_search(c, first_unknowns, is_given, goal);
}

static int seek_target(context* c, int is_given) {
  real goal[N] = {0};
  const int count = FREE * !c->has_own_target;
  choose_start(c, is_given, goal);
  c->is_target_inexact = !is_given && !search_target(c, goal, count);
  if (!is_given && count > 0 && M > 1) { /* spare inputs share the load at the least cost */
    fill(c->feedforward, 0, M);
    (void)search_target(c, goal, 0);
  }
  c->has_unknowns = is_finite(c->target, N) && is_finite(c->feedforward, M);
  return c->has_unknowns;
}
#endif

/* For `c->time`. Returns 0, with the last target kept, where the model has no value. */
static int place_target(context* c) {
  real last_target[N] = {0}, last_input[M] = {0};
  if (!spend(c, WORK_OF_PLACING)) return 0;
  copy(last_target, c->target, N);
  copy(last_input, c->feedforward, M);
  const int is_given = c->has_own_target ? c->has_own_feedforward : FEEDFORWARD_IS_GIVEN;
  if (!seek_target(c, is_given)) {
    copy(c->target, last_target, N);
    copy(c->feedforward, last_input, M);
    return 0;
  }
  c->is_at_origin = is_at_origin(c);
  const int is_shifted = FORM_IS_GIVEN && !c->is_at_origin;
  if (is_given) (void)spend(c, WORK_OF_APPROACH);
  if (NI > 0 || is_given || is_shifted) survey(c, is_shifted);
#if FORM_IS_GIVEN
  if (is_shifted) prepare_shift(c);
#endif
  return 1;
}

/* Places the target for the time t, if anything has changed. Returns whether it is placed. */
static int follow_target(context* c, real t) {
  c->time = t;
  if (!c->is_placed || (TARGET_MOVES && (!c->has_own_target || TAKES_TIME)) ||
      (BOUNDED && c->is_target_inexact)) {
    c->is_placed = place_target(c);
  }
  return c->is_placed;
}

/* x less the target, with its angles wrapped and the errors of its quaternions. */
static void measure_error(const real* target, const real* x, real* error) {
  for (int i = 0; i < N; ++i) error[i] = x[i] - target[i];
  for (int k = 0; k < ANGLES; ++k) error[angles[k]] = wrapped(error[angles[k]]);
  measure_quaternions(target, x, error);
}
