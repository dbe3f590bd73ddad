/* ---- The search for a better local optimum: when, and from which starts ---- */

/* Each start is only improved far enough to compare it with the others. */
#define TRIAL_ITERATIONS 40
#define TRIAL_TOLERANCE ((real)1e-3)
/* Two ways round for an angle, each with large inputs and with small ones. On the swing-ups of the
 * tests, that found the best known optimum from each of a dozen sets of seeds. */
#define SEEDS_PER_WINDOW 4
/* After so many the seeds repeat, since an int may have 16 bits. */
#define SEED_COUNT 16384
/* Seeds are tried if the SDRE's own plan costs this many times the optimum that it leads to. */
#define POOR_START 2
/* Beside its unit, a violation that is no mere inaccuracy. */
#define GRAVE_VIOLATION ((real)1e-2)
/* A challenger must be better by this share, so that equal plans do not take turns. */
#define CLEAR_LEAD ((real)0.01)

static real squared_violations(const programme* q, const real* margins, whole i) {
  real sum = 0;
  for (whole k = 0; k <= q->stages; ++k) {
    const real margin = margins[k * q->constraints + i];
    if (margin < 0) sum += margin * margin;
  }
  return sum;
}

/* Whether the plan at hand beats the kept one. Feasibility decides first, and then the cost.
 * Violations compare constraint by constraint, since each has its own unit. */
static int is_better(const planner* p) {
  const programme* q = &p->work.qp;
  const verdict own = verdict_of(&p->work), *kept = &p->memory->plan;
  if (!(own.cost < (real)INFINITY && has_plan(p))) return own.cost < (real)INFINITY;
  if (is_feasible(&own) != is_feasible(kept)) return is_feasible(&own);
  real lead = 0;
  for (whole i = 0; i < q->constraints && !is_feasible(&own); ++i) {
    const real of_own = squared_violations(q, p->work.plan.margins, i);
    const real of_kept = squared_violations(q, p->margins, i);
    if (of_own + of_kept > 0) lead += (of_kept - of_own) / (of_own + of_kept);
  }
  if (ABS(lead) > CLEAR_LEAD) return lead > 0;
  return own.cost < kept->cost - CLEAR_LEAD * ABS(kept->cost);
}

static void compete(planner* p) {
  descend(p, TRIAL_TOLERANCE, TRIAL_ITERATIONS);
  close_plan(p);
  if (is_better(p)) keep_plan(p);
}

static void set_checkpoint(planner* p, real time, real patience) {
  p->memory->checkpoint_time = time;
  p->memory->checkpoint_cost = p->memory->plan.cost;
  p->memory->patience = patience;
}

/* After a jump that took some work, or if the plan has stopped short of the target. */
static int should_search(planner* p, real time, const verdict* earlier, int iterations) {
  const real jump = 10, progress = (real)0.8, nearness = (real)0.3;
  const int easy_iterations = 5;
  const planner_memory* memory = p->memory;
  const verdict* plan = &memory->plan;
  if (p->is_quadratic && plan->has_converged) return 0;
  const int has_jumped = plan->cost > jump * earlier->cost ||
                         (is_feasible(earlier) && plan->violation > GRAVE_VIOLATION);
  if (!has_jumped && time - memory->checkpoint_time < memory->patience * p->step) return 0;
  const real first = distance_of(p, 0, p->path, p->plant_states);
  const real last =
      distance_of(p, p->horizon, p->path + p->horizon * p->work.qp.stride, p->plant_states);
  const int is_stuck = !is_feasible(plan) ||
                       (plan->cost > progress * memory->checkpoint_cost && last > nearness * first);
  set_checkpoint(p, time, is_stuck && !has_jumped ? 2 * memory->patience : (real)p->horizon / 2);
  return is_stuck || (has_jumped && iterations > easy_iterations);
}

/* A hopeless plan would take a whole budget at each step. So a new start gets it at every
 * other stage while the plan is far from feasible, and now and then while it does not converge. */
static int should_yield_budget(const planner* p, real time, const verdict* earlier) {
  const planner_memory* memory = p->memory;
  const real stages = (time - memory->checkpoint_time) / p->step;
  if (!p->has_budget || p->is_quadratic) return 0;
  if (earlier->violation > GRAVE_VIOLATION) return stages > (real)0.5;
  return !earlier->has_converged && stages >= memory->patience;
}

/* Whether some input has no effect at some stage, as its square has none at 0. */
static int has_idle_input(const planner* p) {
  const programme* q = &p->work.qp;
  for (whole k = 0; k < q->stages; ++k) {
    for (whole j = q->states; j < q->states + q->inputs; ++j) {
      whole i = 0;
      while (i < p->plant_states && q->slopes[(k * q->states + i) * q->stride + j] == 0) ++i;
      if (i == p->plant_states) return 1;
    }
  }
  return 0;
}

/* Whether the SDRE's start has led to a plan that shows no sign of other optima. */
static int looks_unique(const planner* p, real first_cost) {
  const programme* q = &p->work.qp;
  const verdict own = verdict_of(&p->work);
  for (whole a = 0; a < p->angle_count; ++a) {
    if (p->work.spread[p->angles[a]] > 1) return 0; /* a radian */
  }
  /* A plan may pass a nonlinear constraint on either side. */
  for (whole i = 0; i < row_count(q) && !p->has_affine_constraints; ++i) {
    if (i % q->rows < q->constraints && binds(q->inequalities + i)) return 0;
  }
  return p->memory->has_solution && !p->sdre_has_failed && own.has_converged && is_feasible(&own) &&
         first_cost <= POOR_START * own.cost && !has_idle_input(p);
}

static void shorten_horizon(planner* p, whole stages) {
  p->work.qp.stages = stages;
  shorten_stages(p->work.qp.owner, stages);
}

static void restore_problem(planner* p) {
  for (whole a = 0; a < p->angle_count; ++a) p->turns[p->angles[a]] = (real)NAN;
  shorten_horizon(p, p->horizon);
}

/* Rolls out the first stages alone and improves them roughly. The whole problem is then put back.
 */
static int plan_window(planner* p, int source, whole known, whole window) {
  shorten_horizon(p, window);
  guide_from_target(p);
  const int exists = roll_out(p, source, known);
  if (exists) descend(p, 10 * TRIAL_TOLERANCE, TRIAL_ITERATIONS);
  restore_problem(p);
  guide_from_target(p);
  return exists;
}

/* Rolls out the stages after the known ones. Where that overflows, it optimises half of those that
 * it could take, and goes on from their end. */
static int extend_plan(planner* p, int source, whole known) {
  for (int round = 0; round < 10; ++round) {
    if (roll_out(p, source, known)) return 1;
    const whole window = known + (p->reached - known + 1) / 2;
    if (window <= known || p->iterations_left == 0) return 0;
    p->sdre_has_failed = 1;
    if (!plan_window(p, source, known, window)) return 0;
    known = window;
  }
  return 0;
}

/* The start is first improved on an easier problem. Its horizon may be shorter, which leaves fewer
 * optima. And a wrapped error would keep a plan on whichever turn it first meets, so each angle is
 * led to one turn of its target: the nearest, or the one the other way round. */
static int start_from_seed(planner* p) {
  const real turn = (real)6.283185307179586, *target = target_of(p->work.qp.owner, 0);
  const int seed = p->memory->seeds = (p->memory->seeds + 1) % SEED_COUNT;
  int ways = seed;
  for (whole a = 0; a < p->angle_count; ++a, ways /= 2) {
    const whole i = p->angles[a];
    const real difference = p->start[i] - target[i], nearest = wrapped(difference);
    p->turns[i] = difference - nearest + (ways % 2 == 0 ? 0 : (nearest < 0 ? -turn : turn));
  }
  whole window = p->horizon;
  for (int k = seed / 2 % count_windows(p->horizon); k > 0; --k) window /= 2;
  ++p->restarts;
  return plan_window(p, FROM_SEED, 0, window) && extend_plan(p, FROM_GAIN, window);
}

/* From the SDRE's roll-out and, if that is a poor start, from seeded ones. The best plan is kept.
 */
static void search_starts(planner* p, int is_first) {
  if (p->iterations_left == 0) return;
  guide_from_target(p);
  p->sdre_has_failed = 0;
  p->distance = distance_of(p, 0, p->start, p->work.qp.states);
  int is_settled = 0;
  if (extend_plan(p, FROM_SDRE, 0)) {
    close_plan(p);
    const real first_cost = p->work.plan.cost;
    compete(p);
    is_settled = p->is_quadratic || (is_first && looks_unique(p, first_cost));
  }
  /* Under a budget, a plan that is not done yet has the first claim on it. */
  if (p->has_budget && has_plan(p) && p->iterations_left < TRIAL_ITERATIONS) is_settled = 1;
  const int windows = count_windows(p->horizon);
  const int seeds = SEEDS_PER_WINDOW * (is_first ? (windows > 2 ? windows : 2) : 1);
  for (int k = 0; k < seeds && !is_settled && p->iterations_left > 0; ++k) {
    if (start_from_seed(p)) compete(p);
  }
  /* Many a plant is safe with its inputs at one limit, as a reactor is with full cooling. */
  for (int corner = FROM_LOWEST; corner <= FROM_HIGHEST && !is_settled; ++corner) {
    if (p->iterations_left == 0 || (is_feasible(&p->memory->plan) && p->memory->substeps == 1))
      break;
    guide_from_target(p);
    if (roll_out(p, corner, 0)) compete(p);
  }
  if (!has_plan(p)) return;
  recall_plan(p);
  guide_from_end(p, p->path + p->horizon * p->work.qp.stride);
  if (p->iterations_left > 0 && roll_out(p, FROM_GAIN, p->horizon)) polish(p);
}
