/* ---- One start: its roll-out, and its way to a local optimum ---- */

/* Caps on the iterations from one start: of a step, and of a whole run. */
#define STEP_ITERATIONS 100
#define RUN_ITERATIONS 2000
#define SHORTEST_WINDOW 8

/* How often a horizon can be halved and keep a few stages, counting itself. */
static int count_windows(whole stages) {
  int count = 1;
  for (whole window = stages / 2; window >= SHORTEST_WINDOW; window /= 2) ++count;
  return count;
}

/* The scaled norm of the first so many entries of z less its target. */
static real distance_of(const planner* p, whole k, const real* z, whole count) {
  const real *deviation = deviation_of(p->work.qp.owner, k, z), *scales = p->work.scales;
  real sum = 0;
  for (whole i = 0; i < count; ++i) sum += (deviation[i] * scales[i]) * (deviation[i] * scales[i]);
  return SQRT(sum);
}

/* The SDRE is solved again once the state has moved by a few per cent. */
static void follow_sdre(planner* p, whole k, real* z) {
  const programme* q = &p->work.qp;
  const whole order = q->states;
  copy_entries(z + order, (k == 0 ? p->start : z - q->stride) + order, q->inputs);
  const real *deviation = deviation_of(q->owner, k, z), *scales = p->work.scales;
  if (k > 0) {
    /* A plant that has no gain at its target seldom has one elsewhere, and a failure is slow. */
    if (!p->memory->has_solution && p->sdre_has_failed) return;
    real move = 0, size = 0;
    for (whole i = 0; i < order; ++i) {
      const real change = deviation[i] * scales[i] - p->solved_error[i];
      move += change * change;
      size += p->solved_error[i] * p->solved_error[i];
    }
    if (!p->depends_on_time && SQRT(move) <= (real)0.05 * SQRT(SQRT(size) * p->distance)) return;
  }
  for (whole i = 0; i < order; ++i) p->solved_error[i] = deviation[i] * scales[i];
  if (!guide_from(p, k, z)) p->sdre_has_failed = 1;
}

/* Holds a few seeded inputs in turn. At a `share` of 1 each is as large as the limits allow, or
 * else costs about as much as the error at the start. */
static void scatter(const planner* p, whole k, real* z, real share) {
  const descent* d = &p->work;
  const whole order = d->qp.states, m = d->qp.inputs;
  const long pieces = 4, piece = p->memory->seeds * pieces + pieces * k / d->qp.stages;
  for (whole j = 0; j < m; ++j) {
    const real side = scrambled(1 + piece * m + j), rest = p->start[order + j];
    const real room = side > 0 ? d->upper[j] - rest : rest - d->lower[j];
    /* At the target itself only a constraint can call for a move, of a size that nothing shows. */
    const real cost = p->distance > 0 ? p->distance : (is_number(room) ? (real)INFINITY : 1);
    z[order + j] = rest + share * side * smaller(cost / d->scales[order + j], room);
  }
}

static void guess_input(planner* p, int source, whole k, real* z) {
  const descent* d = &p->work;
  const whole order = d->qp.states;
  if (source == FROM_SDRE) follow_sdre(p, k, z);
  steer(p, k, z);
  if (source == FROM_SEED) {
    scatter(p, k, z, p->memory->seeds / 2 / count_windows(p->horizon) % 2 == 0 ? 1 : (real)0.1);
  } else if (source == FROM_LOWEST || source == FROM_HIGHEST) {
    const real* limits = source == FROM_LOWEST ? d->lower : d->upper;
    for (whole j = 0; j < d->qp.inputs; ++j) {
      z[order + j] = is_number(limits[j]) ? limits[j] : p->start[order + j];
    }
  } else if (source == FROM_SDRE && !p->memory->has_solution && p->distance > 0) {
    scatter(p, k, z, (real)0.01); /* with no gain, rest may be a saddle that no iteration leaves */
  }
  for (whole j = 0; j < d->qp.inputs; ++j) z[order + j] = within_limits(d, j, z[order + j]);
}

/* A piece that may not start ends the step's iterations. */
static int goes_on_with(planner* p, int piece) {
  const int may = may_work(p->work.qp.owner, piece);
  if (!may) p->iterations_left = 0;
  return may;
}

/* Follows the feedback of the plan at hand from the start for so many stages, and then the source.
 * The result takes that plan's place. Returns 0, with the plan as it was, if a stage fails. */
static int roll_out(planner* p, int source, whole known) {
  descent* d = &p->work;
  programme* q = &d->qp;
  p->reached = 0;
  if (!goes_on_with(p, ROLL_OUT)) return 0;
  copy(d->trial.z, p->start, q->stride);
  fill(q->steps, 0, (q->stages + 1) * q->stride);
  for (whole k = 0; k <= q->stages; p->reached = ++k) {
    real* z = d->trial.z + k * q->stride;
    if (k < known || k == q->stages) {
      follow_plan(d, k, 0, z);
    } else {
      guess_input(p, source, k, z);
    }
    if (!take_stage(d, k)) return 0;
  }
  accept_trial(d);
  d->has_converged = d->wants_curvature = 0;
  d->damping = 0;
  d->promise = known == 0 ? 1 : 0;
  /* Also beyond a shortened horizon, which will be extended. */
  for (whole i = 0; i < (p->horizon + 1) * q->rows; ++i) {
    q->inequalities[i].penalty = 0;
    if (known == 0) set_active(q->inequalities + i, 0);
  }
  /* Until an iteration has found the units, any violation counts as a whole one. */
  d->violation = 0;
  for (whole i = 0; i < (q->stages + 1) * q->constraints; ++i) {
    if (d->plan.margins[i] < 0 && counts_at(d, i / q->constraints, i % q->constraints))
      d->violation = 1;
  }
  return 1;
}

/* Takes at most so many iterations, and returns how many it took. */
static int descend(planner* p, real tolerance, int cap) {
  int taken = 0, goes_on = 1;
  p->work.idle = 0;
  for (; goes_on && taken < cap && p->iterations_left > 0 && goes_on_with(p, ITERATION); ++taken) {
    --p->iterations_left;
    goes_on = improve_plan(&p->work, tolerance);
  }
  return taken;
}

/* Improves the plan at hand and keeps it. Its terminal weight follows its end, while that changes
 * the cost. */
static void polish(planner* p) {
  const int rounds = 4, cap = p->is_whole_run ? RUN_ITERATIONS : STEP_ITERATIONS;
  verdict* kept = &p->memory->plan;
  for (int round = 0; round < rounds; ++round) {
    if (descend(p, p->tolerance, cap) == 0 && round > 0) return;
    keep_plan(p);
    if (round + 1 == rounds || p->iterations_left == 0) return;
    close_plan(p);
    if (ABS(p->work.plan.cost - kept->cost) <= SQRT(p->tolerance) * ABS(kept->cost)) {
      kept->cost = p->work.plan.cost;
      return;
    }
  }
}
