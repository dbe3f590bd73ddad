/* ---- A planner, and the one plan that it keeps ---- */

/* Where the inputs of a roll-out come from that no plan gives. */
enum { FROM_GAIN, FROM_SDRE, FROM_SEED, FROM_LOWEST, FROM_HIGHEST };
/* In the order of the statuses. */
enum { PLAN_CONVERGED, PLAN_FEASIBLE, PLAN_UNRESOLVED, PLAN_INFEASIBLE, PLAN_MISSING };

/* Only `memory` and the arrays outlast a step, so a host may build the rest anew for each. */
typedef struct {
  descent work;
  planner_memory* memory;

  /* The problem. */
  whole horizon, plant_states, angle_count, quaternion_count;
  const whole *angles, *quaternions;
  real step, tolerance;
  int is_map, is_quadratic, has_affine_constraints, depends_on_time;
  int has_budget;   /* the iterations of a step are capped */
  int is_whole_run; /* it takes more iterations and a finer integrator */
  int most_substeps;
  const real* given_terminal; /* unless it is null, it takes the place of the SDRE's value */

  /* The kept plan, with all that a warm start needs. */
  real *path, *margins, *gains;
  uint8_t* is_active;
  real *gain, *target_gain, *target_weight; /* the guide's */
  real* missed_rates;                       /* of x, at the last two calls */

  /* The host's stages read these. */
  real* terminal;    /* the weight on the last error */
  real* turns;       /* of each angle: NaN if its error wraps, or else what is taken off that */
  real* disturbance; /* each stage adds it to x, over its length */

  /* Within a step. The host sets the first two. */
  real* start; /* z, with the feed-forward input */
  long iterations_left;
  real* solved_error; /* the scaled one at which a roll-out last solved the SDRE */
  real distance;      /* the norm of that at the start */
  whole reached;      /* how many stages the last roll-out could take */
  int sdre_has_failed, is_warm, is_as_before;
  long restarts;
} planner;

static int has_plan(const planner* p) { return p->memory->plan.cost < (real)INFINITY; }

static int is_feasible(const verdict* plan) {
  return plan->cost < (real)INFINITY && plan->violation <= NO_VIOLATION;
}

static int status_of_plan(const planner* p) {
  const verdict* plan = &p->memory->plan;
  if (!has_plan(p)) return PLAN_MISSING;
  if (!is_feasible(plan)) return PLAN_INFEASIBLE;
  if (!plan->is_resolved) return PLAN_UNRESOLVED;
  return plan->has_converged ? PLAN_CONVERGED : PLAN_FEASIBLE;
}

static verdict verdict_of(const descent* d) {
  const verdict own = {d->plan.cost, d->violation, d->promise, d->has_converged, 1};
  return own;
}

/* Before the first step, and to forget all that came before. */
static void reset_planner(planner* p) {
  planner_memory* memory = p->memory;
  memory->plan.cost = (real)INFINITY;
  memory->linear_below = 0;
  memory->substeps = 1;
  memory->seeds = memory->accurate_steps = 0;
  for (whole i = 0; i < p->work.qp.constraints; ++i) p->work.uses_input[i] = 0;
  for (whole i = 0; i < p->plant_states; ++i) {
    p->disturbance[i] = p->missed_rates[2 * i] = p->missed_rates[2 * i + 1] = 0;
  }
}

/* One with no cost leaves the arrays to the plan before it. */
static void keep_plan(planner* p) {
  const descent* d = &p->work;
  const programme* q = &d->qp;
  p->memory->plan = verdict_of(d);
  if (!has_plan(p)) return;
  copy(p->path, d->plan.z, (q->stages + 1) * q->stride);
  copy_entries(p->margins, d->plan.margins, (q->stages + 1) * q->constraints);
  copy(p->gains, q->gains, q->stages * q->inputs * q->stride);
  for (whole i = 0; i < row_count(q); ++i) p->is_active[i] = q->inequalities[i].multiplier > 0;
}

/* For a roll-out to follow. */
static void recall_plan(planner* p) {
  descent* d = &p->work;
  programme* q = &d->qp;
  copy(d->plan.z, p->path, (q->stages + 1) * q->stride);
  copy(q->gains, p->gains, q->stages * q->inputs * q->stride);
  for (whole i = 0; i < row_count(q); ++i) set_active(q->inequalities + i, p->is_active[i]);
}

/* Moves the recalled plan on by some stages, which need not be whole. Returns how many are left. */
static whole shift_plan(planner* p, real stages) {
  programme* q = &p->work.qp;
  /* A count that the round-off of the times keeps from being whole is taken as whole. */
  const whole skipped = (whole)(stages + BY_PRECISION(1e-3, 1e-6)), left = q->stages - skipped;
  const whole nearest = (whole)(stages + (real)0.5), block = q->inputs * q->stride;
  const real share = larger(0, stages - (real)skipped);
  real* z = p->work.plan.z;
  for (whole i = 0; i < left * q->stride; ++i) {
    const real* later = z + i + skipped * q->stride;
    z[i] = later[0] + share * (later[q->stride] - later[0]);
  }
  /* The last stages keep what they have. */
  copy(q->gains, p->gains + nearest * block, (q->stages - nearest) * block);
  for (whole i = 0; i < (q->stages - nearest) * q->rows; ++i) {
    set_active(q->inequalities + i, p->is_active[i + nearest * q->rows]);
  }
  return left;
}

static void negate_quaternions(real* first, whole count, whole stride) {
  for (whole k = 0; k < count; ++k) {
    for (whole j = 0; j < 4; ++j) first[k * stride + j] = -first[k * stride + j];
  }
}

/* The caller may wrap its angles and choose its quaternions' signs as it likes. */
static void align_plan(planner* p) {
  const programme* q = &p->work.qp;
  real* z = p->work.plan.z;
  for (whole a = 0; a < p->angle_count; ++a) {
    const whole i = p->angles[a];
    const real difference = p->start[i] - z[i], turns = difference - wrapped(difference);
    for (whole k = 0; k <= q->stages; ++k) z[k * q->stride + i] += turns;
  }
  for (whole a = 0; a < p->quaternion_count; ++a) {
    const whole i = p->quaternions[a];
    if (dot(p->start + i, z + i, 4) >= 0) continue;
    negate_quaternions(z + i, q->stages + 1, q->stride);
    negate_quaternions(q->gains + i, q->stages * q->inputs, q->stride);
  }
}
