/* ---- A solve of bounded work ----
 *
 * A step only corrects P with the factors that it has. New factors, or a solution from nothing, are
 * a job for a second solver. That works on a copy of the equation, piece by piece, with the work
 * that the steps leave over. */

enum {
  NO_JOB,
  STARTING,
  BALANCING,
  TRANSFORMING,
  DOUBLING,
  FACTORING,
  REDUCING,
  INVERTING,
  PROVING
};

/* A job that only renews the factors has this in place of the number of a cold start. */
#define RENEWAL (-1)

static void copy_equation(solver* to, const solver* from) {
  copy(to->a, from->a, SQUARE);
  copy(to->b, from->b, WIDE);
  copy(to->q, from->q, SQUARE);
  copy(to->r, from->r, MB * MB);
  copy(to->cross_weight, from->cross_weight, WIDE);
}

/* The job has the present equation. A cold one takes the place of a renewal. */
static void ask_for_job(context* c, int is_cold) {
  const solver* s = &c->riccati;
  solver* job = &c->job;
  if (c->job_phase != NO_JOB && !(is_cold && c->job_start == RENEWAL)) return;
  copy_equation(job, s);
  copy(job->inverse_r, s->inverse_r, MB * MB);
  copy(job->curvatures, s->curvatures, MB);
  copy(job->p, s->p, SQUARE);
  c->lost_steps = c->lost_steps > 0;
  c->job_phase = is_cold ? STARTING : FACTORING;
  c->job_start = is_cold ? 0 : RENEWAL;
  c->job_doublings = 0;
}

/* The steps get the factors, and P too unless they still have a certified one. */
static void hand_over(context* c) {
  solver* s = &c->riccati;
  copy_equation(&c->job, s);
  *s = c->job;
  if (c->lost_steps > 0) restart_history(c);
}

static int32_t work_of_piece(const context* c) {
  switch (c->job_phase) {
    case STARTING: return WORK_OF_COLD_START;
    case BALANCING: return WORK_OF_BALANCING;
    case TRANSFORMING: return WORK_OF_TRANSFORM;
    case DOUBLING: return WORK_OF_DOUBLING;
    case FACTORING: return WORK_OF_SCHUR_START;
    case REDUCING:
      return c->job.round + 2 < NZ ? WORK_OF_COLUMN
                                   : (int32_t)WORK_OF_REFLECTION * (c->job.last_row + 1);
    case INVERTING: return WORK_OF_BLOCKS;
    default: return WORK_OF_PROOF;
  }
}

/* Returns ACCURATE at the end of the phase. */
static int take_piece(context* c) {
  solver* job = &c->job;
  switch (c->job_phase) {
    case STARTING:
      if (c->job_doublings == 0) start_cold(job, c->job_start);
      if (!evaluate(job)) return FAILED;
      if (c->job_doublings > 0) size_by_solution(job, job->sizes);
      begin_doubling(job);
      return ACCURATE;
    case BALANCING: return c->job_doublings == 0 ? continue_balancing(job) : ACCURATE;
    case TRANSFORMING: return transform(job) == FAILED ? FAILED : ACCURATE;
    case DOUBLING: return continue_doubling(job);
    case FACTORING: return evaluate(job) && begin_factors(job) != FAILED ? ACCURATE : FAILED;
    case REDUCING: return continue_schur_form(job);
    case INVERTING: return finish_schur_form(job) ? ACCURATE : FAILED;
    default: return find_proof(job) ? ACCURATE : FAILED;
  }
}

/* After a failure: a second doubling from the result, the next start, or no job. */
static void try_again(context* c) {
  const int has_result = c->job_start != RENEWAL && c->job_phase >= FACTORING;
  c->job_doublings = has_result && c->job_doublings == 0;
  if (c->job_doublings == 0) ++c->job_start;
  c->has_no_solution = c->job_start == COLD_STARTS;
  c->job_phase = c->has_no_solution ? NO_JOB : STARTING;
}

/* Spends what is left of the step's work on the job. */
static void catch_up(context* c) {
  c->is_job_starved = c->job_phase != NO_JOB;
  while (c->job_phase != NO_JOB && spend(c, work_of_piece(c))) {
    c->is_job_starved = 0;
    const int result = take_piece(c);
    if (result == FAILED) {
      try_again(c);
    } else if (result == ACCURATE && ++c->job_phase > PROVING) {
      hand_over(c);
      c->job_phase = NO_JOB;
    }
  }
}

/* One step without a gain may be an outlier. After the second, the job comes first. */
static int waits_for_job(context* c) {
  if (c->lost_steps > 1) catch_up(c);
  return c->lost_steps > 1 && c->job_phase != NO_JOB;
}

/* Newton's method is slower than doubling from a gain that is wrong by more than this share. */
#define FAR_MOVE REAL(0.3)

/* Corrections leave a job room for its longest piece, but for the first one of a certified P while
 * the job gets on. */
static int affords_correction(context* c, int used) {
  const int yields = c->job_phase != NO_JOB && (used > 0 || c->lost_steps > 0 || c->is_job_starved);
  return c->work_left >= WORK_OF_CORRECTION + yields * WORK_OF_LONGEST_PIECE &&
         spend(c, WORK_OF_CORRECTION);
}

static int solve_with_factors(context* c) {
  solver* s = &c->riccati;
  real move = LARGE;
  int used = 0, is_done = 0, is_stale = 0;
  if (!spend(c, WORK_OF_SOLVE) || !accept_equation(s)) return FAILED;
  if (s->is_factored) predict(c);
  int has_gain = s->is_factored && evaluate(s);
  for (; has_gain; ++used) {
    const int has_weights = has_current_weights(s);
    is_done = has_weights && is_accurate(s, move);
    const int is_last = is_stale || used == (BUDGET > 0 ? BUDGET : 12);
    is_stale = is_stale || !has_weights;
    if (is_done || is_last || !affords_correction(c, used)) break;
    correct(s);
    has_gain = evaluate(s);
    const real last_move = move;
    move = measure_move(s);
    is_stale = has_slowed(s, move, last_move) || is_stale;
  }
  const int is_lost = !has_gain || !is_certified(s, REAL(0.05));
  const int is_far = used > 0 && move > FAR_MOVE;
  c->lost_steps = is_lost ? 1 + (c->lost_steps > 0) : 0;
  if (is_lost || is_stale) ask_for_job(c, !has_gain || is_far);
  if (is_lost || is_far) c->history_count = c->degree = 0;
  if (is_lost) {
    c->work_left += WORK_OF_REMEMBERING;
    return FAILED;
  }
  c->has_no_solution = 0;
  if (is_done && c->job_start != RENEWAL) c->job_phase = NO_JOB; /* the state has come back */
  keep_solution(c);
  if (used > 0 || c->history_count == 0) remember(c);
  return is_done ? ACCURATE : INEXACT;
}

/* Where the work suffices for a whole job, the step has no need to wait. */
static int solve(context* c) {
  int result = solve_with_factors(c);
  for (int round = 0; round < 3 && result == FAILED && c->job_phase != NO_JOB; ++round) {
    catch_up(c);
    if (c->job_phase == NO_JOB && !c->has_no_solution) result = solve_with_factors(c);
  }
  return result;
}
