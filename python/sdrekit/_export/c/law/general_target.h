/* ---- The search for a target's input, where f is not affine in u ---- */

/* It takes the starts and the steps of the core's search, so that of several inputs that hold a
 * target it finds the same one. A bounded step does a few rounds, and the next goes on. */
#define TARGET_STARTS 23
#define ROUNDS_OF_STAGE 60
#define TARGET_HALVINGS 12

/* The rows are weighed by their terms and, if they conflict, by their states' sizes. Once the rate
 * is met, spare inputs share the load. If that does not settle, it is undone. */
enum { ROWS_BY_TERMS, ROWS_BY_SIZES, LOAD_IS_SHARED, LOAD_IS_UNSHARED };
enum { SEARCH_GOES_ON, SEARCH_HAS_ENDED, SEARCH_HAS_MISSED };

/* The target is `base`, moved along `count` free directions. Its rate is to be `goal`. */
typedef struct {
  real base[N];
  real goal[N];
  int count;
} aim;

/* Moves the target and its input to these unknowns. Returns the weighed length of the `miss`. */
static real try_unknowns(context* c, const aim* to, const real* unknowns, const real* weights,
                         real* miss) {
  real weighed[N] = {0};
  copy(c->target, to->base, N);
  for (int j = 0; j < to->count; ++j)
    add_multiple(c->target, unknowns[j], free_directions + j * N, N);
  normalise_quaternions(c->target);
  for (int j = 0; j < M; ++j) c->feedforward[j] = limited(unknowns[FREE + j], j);
  model_rate(c, c->target, c->feedforward, miss);
  add_multiple(miss, -1, to->goal, N);
  for (int i = 0; i < N; ++i) weighed[i] = miss[i] * weights[i];
  return length_of(weighed, N);
}

/* Start k is at 0, 1, -1, 4, -4 and so on, in sizes that cost 1. It does not turn a quaternion. */
static void find_start(const context* c, int k, real* unknowns) {
  real side = REAL(k == 0 ? 0 : k % 2 == 1 ? 1 : -1);
  for (int later = 3; later <= k; later += 2) side *= 4;
  for (int j = 0; j < FREE; ++j) {
    unknowns[j] = side / size_of_direction(c, j);
    for (int q = 0; q < QUATERNIONS; ++q) {
      if (sum_of_sizes(free_directions + j * N + quaternions[q], 4) > 0)
        unknowns[j] = first_unknowns[j];
    }
  }
  for (int j = 0; j < M; ++j) unknowns[FREE + j] = limited(side / c->scales[N + j], j);
}

static void enter_stage(context* c, int stage) {
  c->search_stage = stage;
  c->search_rounds = 0;
  c->relaxation = 1;
}

static void take_start(context* c, int k) {
  c->searches = k;
  find_start(c, k, c->unknowns);
  enter_stage(c, ROWS_BY_TERMS);
}

/* After a survey. Whether each miss is small beside the terms of its rate. A trajectory need be met
 * only `roughly`, and only where an input acts. Renews the weights as a stage begins. */
static int judge_rates(context* c, const aim* to, const real* miss, int* roughly) {
  real noise[N] = {0}, whole = 0;
  int is_met = 1;
  model_rounding(c, c->target, c->feedforward, noise);
  for (int i = 0; i < N; ++i) whole = larger(whole, ABS(c->target[i]) * c->scales[i]);
  *roughly = 1;
  for (int i = 0; i < N; ++i) {
    real terms = ABS(to->goal[i]), of_states = 0, of_inputs = 0;
    for (int j = 0; j < N; ++j) {
      const real slope = ABS(c->riccati.a[i * NZ + j]);
      if (!(slope < LARGE)) continue;
      terms += slope * ABS(c->target[j]);
      of_states += slope / c->scales[j];
    }
    for (int j = 0; j < M; ++j) {
      const real slope = ABS(c->riccati.b[j * NZ + i]);
      if (!(slope < LARGE)) continue;
      terms += slope * ABS(c->feedforward[j]);
      of_inputs += slope / c->scales[N + j];
    }
    const real excess = ABS(miss[i]) - BY_PRECISION(1e-6, 1e-8) * whole * of_states -
                        (noise[i] < LARGE ? 4 * EPSILON * noise[i] : 0);
    is_met = is_met && excess <= BY_PRECISION(2e-5, 1e-6) * terms;
    *roughly = *roughly && (of_inputs == 0 || excess <= REAL(1e-2) * terms);
    if (c->search_rounds > 0) continue;
    const real reach = c->search_stage == ROWS_BY_SIZES ? 0 : of_states + of_inputs;
    c->row_weights[i] = reach > 0 ? 1 / reach : c->scales[i];
  }
  return is_met;
}

/* The step of Gauss and Newton. An input that rests on a limit, and would pass it, is left out. */
static void find_target_step(context* c, int count, const real* miss, real* step) {
  real sizes[UNKNOWNS] = {0}, change[UNKNOWNS] = {0}, right[N] = {0};
  int rests[M] = {0}, has_changed = 1;
  for (int j = 0; j < count + M; ++j)
    sizes[j] = j < count ? size_of_direction(c, j) : c->scales[N + j - count];
  for (int pass = 0; pass < M + (count > 0) && has_changed; ++pass) {
    for (int i = 0; i < N; ++i) {
      for (int j = 0; j < count + M; ++j) {
        const int is_out = j >= count && rests[j - count];
        c->columns[j * N + i] = is_out ? 0 : c->row_weights[i] * effect_of(c, count, j, i);
      }
      right[i] = -c->row_weights[i] * miss[i];
    }
    solve_least_norm(c, N, count + M, right, sizes, change);
    has_changed = 0;
    for (int j = 0; j < M; ++j) {
      const real own = change[count + j], limit = own < 0 ? lower_limits[j] : upper_limits[j];
      if (own != 0 && c->feedforward[j] == limit) rests[j] = has_changed = 1;
    }
  }
  copy(step, change, count);
  copy(step + FREE, change + count, M);
}

static void add_step(const context* c, real share, const real* step, real* trial) {
  for (int j = 0; j < UNKNOWNS; ++j) trial[j] = c->unknowns[j] + share * step[j];
  for (int j = 0; j < M; ++j) trial[FREE + j] = limited(trial[FREE + j], j);
}

/* Moves the input towards the cheapest with the same Bu, as far as the limits allow. Aitken's rule
 * shortens moves that overshoot. Returns whether it has moved. */
static int share_load(context* c, real* input) {
  real right[N] = {0}, shift[M] = {0}, length = 0, whole = 0, room = 1, overlap = 0, square = 0;
  for (int i = 0; i < N; ++i) {
    for (int j = 0; j < M; ++j) {
      c->columns[j * N + i] = c->row_weights[i] * c->riccati.b[j * NZ + i];
      right[i] += c->columns[j * N + i] * input[j];
    }
  }
  solve_least_norm(c, N, M, right, c->scales + N, shift);
  for (int j = 0; j < M; ++j) {
    const real size = c->scales[N + j], allowed = limited(shift[j], j) - input[j];
    shift[j] -= input[j];
    if (ABS(allowed) < room * ABS(shift[j])) room = ABS(allowed / shift[j]);
    const real change = c->last_shift[j] - shift[j] * size;
    overlap += change * c->last_shift[j];
    square += change * change;
    c->last_shift[j] = shift[j] * size;
    length += ABS(shift[j]) * size;
    whole += ABS(input[j]) * size;
  }
  if (!(room * length > BY_PRECISION(2e-5, 1e-8) * whole)) return 0;
  if (c->search_rounds > 0 && overlap > 0) c->relaxation *= overlap / square;
  if (c->relaxation > room) c->relaxation = room;
  for (int j = 0; j < M; ++j) input[j] = limited(input[j] + c->relaxation * shift[j], j);
  return 1;
}

/* Halves the step until the miss falls. Returns whether another step is worth its while. */
static int descend_to_target(context* c, const aim* to, const real* step, int is_met) {
  real trial[UNKNOWNS] = {0}, miss[N] = {0}, length = 0, whole = 0, share = 1;
  const real before = try_unknowns(c, to, c->unknowns, c->row_weights, miss);
  for (int j = 0; j < UNKNOWNS; ++j) {
    const real size = j < FREE ? size_of_direction(c, j) : c->scales[N + j - FREE];
    length += ABS(step[j]) * size;
    if (j >= FREE || to->count > 0) whole += ABS(c->unknowns[j]) * size;
  }
  const int is_short = length <= BY_PRECISION(1e-5, 1e-7) * whole;
  for (int halving = 0; halving < (is_short ? 1 : TARGET_HALVINGS); ++halving) {
    add_step(c, share, step, trial);
    share /= 2;
    const real after = try_unknowns(c, to, trial, c->row_weights, miss);
    if (!(after < before)) continue;
    copy(c->unknowns, trial, UNKNOWNS);
    return !(is_short && is_met) && after < REAL(1 - 1e-6) * before;
  }
  return 0;
}

/* One round. `is_found` says whether the unknowns that it began with will do. */
static int advance_search(context* c, const aim* to, int* is_found) {
  real miss[N] = {0}, step[UNKNOWNS] = {0}, trial[UNKNOWNS] = {0};
  int is_met = 0, is_roughly_met = 0, goes_on = 0;
  int all_act = IS_TRAJECTORY && !c->has_own_target;
  (void)try_unknowns(c, to, c->unknowns, c->scales, miss);
  if (is_finite(miss, N)) {
    survey(c, 1);
    is_met = judge_rates(c, to, miss, &is_roughly_met);
    for (int j = 0; j < M; ++j) all_act = all_act && sum_of_sizes(c->riccati.b + j * NZ, N) > 0;
    if (is_met && M > 1 && c->search_stage < LOAD_IS_SHARED) enter_stage(c, LOAD_IS_SHARED);
    find_target_step(c, to->count, miss, step);
    add_step(c, 1, step, trial);
    if (c->search_stage == LOAD_IS_SHARED && share_load(c, trial + FREE)) {
      copy(c->unknowns, trial, UNKNOWNS);
      goes_on = 1;
      is_met = 0;
    } else {
      goes_on = descend_to_target(c, to, step, is_met);
    }
  }
  if (goes_on && ++c->search_rounds < ROUNDS_OF_STAGE) return SEARCH_GOES_ON;
  *is_found = is_met;
  if (is_met) return SEARCH_HAS_ENDED;
  if (c->search_stage == LOAD_IS_SHARED) {
    copy(c->unknowns, c->best_unknowns, UNKNOWNS);
  } else if (c->search_stage != ROWS_BY_TERMS || !is_finite(miss, N)) {
    if (!all_act || !is_finite(miss, N)) return SEARCH_HAS_MISSED;
    *is_found = is_roughly_met;
    return SEARCH_HAS_ENDED;
  }
  enter_stage(c, c->search_stage + 1);
  return SEARCH_GOES_ON;
}

/* A bounded search goes on from where it was, and one along free directions tries the exported
 * target, unless the change since then is large beside what the first start would miss. */
static void choose_start(context* c, const aim* to) {
  real start[UNKNOWNS] = {0}, miss[N] = {0};
  const int resumes = BOUNDED && c->has_unknowns;
  if (!resumes) {
    copy(c->unknowns, first_unknowns, UNKNOWNS);
    copy(c->best_unknowns, first_unknowns, UNKNOWNS);
    fill(c->last_miss, 0, N);
    (void)try_unknowns(c, to, first_unknowns, c->scales, miss);
    survey(c, 0);
    c->searches = -1;
    enter_stage(c, ROWS_BY_TERMS);
  }
  c->has_unknowns = 1;
  find_start(c, 0, start);
  const real first_miss = try_unknowns(c, to, start, c->scales, miss);
  (void)try_unknowns(c, to, c->unknowns, c->scales, miss);
  for (int i = 0; i < N; ++i) miss[i] = (miss[i] - c->last_miss[i]) * c->scales[i];
  if (4 * length_of(miss, N) > first_miss || !(resumes || to->count > 0)) take_start(c, 0);
}

/* Leaves the target and the input that were found, or else the best so far. Returns 0 if the model
 * has had no value. */
static int seek_target(context* c, int is_given) {
  aim to = {{0}, {0}, FREE * !c->has_own_target};
  real miss[N] = {0};
  int is_found = 0;
  if (!c->has_own_target) find_exported_target(c, to.goal);
  copy(to.base, c->target, N);
  if (is_given) {
    for (int j = 0; j < to.count; ++j)
      add_multiple(c->target, first_unknowns[j], free_directions + j * N, N);
    normalise_quaternions(c->target);
    c->has_unknowns = c->is_target_inexact = 0;
    return is_finite(c->target, N) && is_finite(c->feedforward, M);
  }
  const int resumes = BOUNDED && c->has_unknowns;
  /* Only a preparation has more work left than a whole step. */
  const int is_short = BOUNDED && c->work_left <= WORK_OF_STEP;
  const int rounds = is_short ? TARGET_ROUNDS : 4 * ROUNDS_OF_STAGE * (TARGET_STARTS + 1);
  choose_start(c, &to);
  for (int round = 0; round < rounds && spend(c, WORK_OF_APPROACH); ++round) {
    const int result = advance_search(c, &to, &is_found);
    const int has_best = resumes || round > 0;
    const real least = try_unknowns(c, &to, c->best_unknowns, c->scales, miss);
    const real own = try_unknowns(c, &to, c->unknowns, c->scales, miss);
    if (result == SEARCH_HAS_ENDED || own < least || !(has_best && least < LARGE))
      copy(c->best_unknowns, c->unknowns, UNKNOWNS);
    if (result == SEARCH_HAS_ENDED) {
      c->searches = -1; /* should this fail to follow the target, all starts are tried */
      enter_stage(c, c->search_stage == ROWS_BY_SIZES ? ROWS_BY_SIZES : ROWS_BY_TERMS);
      break;
    }
    if (result != SEARCH_HAS_MISSED) continue;
    const int next = (c->searches + 1) % TARGET_STARTS, is_last = c->searches >= 0 && next == 0;
    (void)try_unknowns(c, &to, c->best_unknowns, c->scales, miss);
    survey(c, 0); /* for the scales, which may have no value where the search has been */
    take_start(c, next);
    if (!is_last) continue;
    c->has_unknowns = least < LARGE; /* else nothing is worth keeping */
    break;
  }
  c->is_target_inexact = !is_found;
  (void)try_unknowns(c, &to, c->unknowns, c->scales, c->last_miss);
  (void)try_unknowns(c, &to, c->best_unknowns, c->scales, miss);
  return is_finite(miss, N);
}
