/* ---- Sequential quadratic programming on a horizon ----
 *
 * Every iterate obeys the dynamics and the limits on the inputs, since a step is taken by a
 * roll-out under the feedback of the Riccati recursion (Tenny, Wright and Rawlings 2004). Hessians
 * are those of Gauss and Newton, and near an optimum those of the Lagrangian. They are damped as by
 * Levenberg and Marquardt. The line search is on an exact penalty
 * with the weights of Powell (1978). */

typedef struct {
  real* z;       /* a padded column (x, u) for each stage, and one for the end */
  real* margins; /* the constraints there */
  real cost;
} course;

typedef struct {
  programme qp;
  course plan, trial; /* between iterations, the trial holds the costates and the multipliers */
  const real *lower, *upper; /* the limits, which may be infinite */
  const real* scales;        /* scale * z is about the root of a cost */
  real* spread;              /* how far each entry of z strays from its target */
  real* uses_input;          /* 1 for a constraint that has been seen to */
  real damping;
  int wants_curvature;
  int idle;
  int has_converged;
  real noise;     /* the round-off of the cost */
  real promise;   /* what the last programme would have gained, beside the cost */
  real violation; /* the plan's largest, beside its unit */
} descent;

/* A violation by one unit costs so many times the plan. Limits must outweigh the constraints. The
 * round-off of a multiplier is the stiffness times EPSILON, so in float the limits get 1 / EPSILON,
 * and the constraints a hundredth of that. */
#define CONSTRAINT_STIFFNESS BY_PRECISION(1e5, 1e8)
#define LIMIT_STIFFNESS BY_PRECISION(1e7, 1e13)
/* Beside its unit, the violation that counts as none. In float it is ten times what that stiffness
 * leaves. */
#define NO_VIOLATION BY_PRECISION(1e-4, 1e-5)
/* Beside its size, the round-off of an entry of z. A float has no digits for a wide margin. */
#define ROUND_OFF (BY_PRECISION(4, 100) * EPSILON)
/* Beside that size, the least spread, so that NO_VIOLATION of it is no less than the round-off. */
#define LEAST_SPREAD (ROUND_OFF / NO_VIOLATION)
/* The least unit of the cost, which leaves room for its products in the range of a real. */
#define TINY BY_PRECISION(1e-24, 1e-250)
/* A damping of 1 charges a step as large as the spread of the plan as much as the plan costs. */
#define LEAST_DAMPING ((real)1e-2)
/* After so many iterations in a row that gain less than the tolerance, as at a kink, it stops. */
#define IDLE_ROUNDS 8
#define LINE_SEARCH_ROUNDS 8

static real within_limits(const descent* d, whole j, real input) {
  return larger(smaller(input, d->upper[j]), d->lower[j]);
}

/* Writes the input into z that follows the plan, moved by a share of the programme's step. */
static void follow_plan(const descent* d, whole k, real share, real* z) {
  const programme* p = &d->qp;
  const whole stride = p->stride, n = p->states, size = n + p->inputs;
  const real *base = d->plan.z + k * stride, *step = p->steps + k * stride;
  real* miss = p->vector;
  if (k == p->stages) {
    for (whole j = n; j < size; ++j) z[j] = z[j - stride];
    return;
  }
  for (whole i = 0; i < n; ++i) miss[i] = z[i] - base[i] - share * step[i];
  for (whole j = n; j < size; ++j) {
    const real* gain = p->gains + (k * p->inputs + j - n) * stride;
    const real wanted = base[j] + share * step[j];
    real input = wanted;
    for (whole i = 0; i < j; ++i) input -= gain[i] * miss[i];
    z[j] = within_limits(d, j - n, input);
    miss[j] = z[j] - wanted;
  }
}

/* Adds a stage to the trial. Returns 0 if it cannot be taken. */
static int take_stage(descent* d, whole k) {
  const programme* p = &d->qp;
  real* z = d->trial.z + k * p->stride;
  const real cost =
      advance_stage(p->owner, k, z, z + p->stride, d->trial.margins + k * p->constraints);
  d->trial.cost = k == 0 ? cost : d->trial.cost + cost;
  return is_number(d->trial.cost);
}

static int try_share(descent* d, real share) {
  for (whole k = 0; k <= d->qp.stages; ++k) {
    follow_plan(d, k, share, d->trial.z + k * d->qp.stride);
    if (!take_stage(d, k)) return 0;
  }
  return 1;
}

static void accept_trial(descent* d) {
  const course kept = d->plan;
  d->plan = d->trial;
  d->trial = kept;
}

/* Nothing changes the first x, and the last u is never applied. */
static int counts_at(const descent* d, whole k, whole i) {
  return k == 0 ? d->uses_input[i] != 0 : k < d->qp.stages || d->uses_input[i] == 0;
}

/* The unit of the cost: the plan's own, or about what it takes to mend the worst violation. */
static void find_unit_of_cost(descent* d) {
  programme* p = &d->qp;
  const whole size = p->states + p->inputs;
  real floor = 0;
  p->cost = ABS(d->plan.cost);
  for (whole k = 0; k <= p->stages; ++k) {
    const real *z = d->plan.z + k * p->stride, *hessian = p->hessians + k * p->block;
    for (whole j = 0; j < size; ++j)
      floor += ABS(hessian[diagonal_place(j, p->stride)]) * z[j] * z[j];
    for (whole i = 0; i < p->constraints; ++i) {
      const real *normal = normal_of(p, k, i), margin = d->plan.margins[k * p->constraints + i];
      for (whole j = p->states; j < size; ++j) {
        if (normal[j] != 0) d->uses_input[i] = 1;
      }
      if (!(margin < 0) || !counts_at(d, k, i)) continue;
      real reach = 0;
      for (whole j = 0; j < size; ++j) reach += ABS(normal[j]) / d->scales[j];
      if (reach > 0) p->cost = larger(p->cost, (real)1e-6 * (margin / reach) * (margin / reach));
    }
  }
  floor *= ROUND_OFF * ROUND_OFF;
  p->cost = larger(larger(p->cost, floor), TINY);
  d->noise = floor + SQRT(floor) * SQRT(p->cost) + TINY;
}

static void find_spread(descent* d) {
  const programme* p = &d->qp;
  const whole size = p->states + p->inputs;
  for (whole j = 0; j < size; ++j) d->spread[j] = (real)1e-3 * SQRT(p->cost) / d->scales[j];
  for (whole k = 0; k <= p->stages; ++k) {
    const real* deviation = deviation_of(p->owner, k, d->plan.z + k * p->stride);
    for (whole j = 0; j < size; ++j) d->spread[j] = larger(d->spread[j], ABS(deviation[j]));
  }
}

static void pose_inequalities(descent* d) {
  programme* p = &d->qp;
  const real softness = 1 / p->cost;
  for (whole k = 0; k <= p->stages; ++k) {
    const real* z = d->plan.z + k * p->stride;
    inequality* row = p->inequalities + k * p->rows;
    for (whole i = 0; i < p->rows; ++i, ++row) {
      real unit = 0;
      if (i < p->constraints) {
        const real* normal = normal_of(p, k, i);
        row->value = d->plan.margins[k * p->constraints + i];
        for (whole j = 0; j < p->states + p->inputs; ++j) {
          unit += ABS(normal[j]) * larger(d->spread[j], LEAST_SPREAD * ABS(z[j]));
        }
        unit = counts_at(d, k, i) ? larger(unit, -row->value) : 0;
        row->softness = softness * unit * unit * (1 / CONSTRAINT_STIFFNESS);
      } else {
        const whole j = limited_entry(p, i), input = j - p->states;
        row->value = limit_sign(p, i) > 0 ? z[j] - d->lower[input] : d->upper[input] - z[j];
        unit = k < p->stages ? d->spread[j] : 0;
        row->softness = softness * unit * unit * (1 / LIMIT_STIFFNESS);
      }
      row->unit = is_number(row->value) && row->softness > 0 ? unit : 0;
      if (row->unit == 0) row->next_multiplier = row->next_slack = 0;
    }
  }
}

/* What a constraint misses beyond that which the programme has let go. */
static real excess_of(const inequality* row, real margin) {
  return larger(0, -margin - row->softness * larger(row->next_multiplier, 0));
}

static real penalty_of(const descent* d, const course* of) {
  const programme* p = &d->qp;
  real sum = 0;
  for (whole k = 0; k <= p->stages; ++k) {
    for (whole i = 0; i < p->constraints; ++i) {
      const inequality* row = p->inequalities + k * p->rows + i;
      if (row->unit > 0) sum += row->penalty * excess_of(row, of->margins[k * p->constraints + i]);
    }
  }
  return sum;
}

/* Returns what the violations cost that the programme has let go. */
static real update_penalties(descent* d) {
  const programme* p = &d->qp;
  real sum = 0;
  for (whole k = 0; k <= p->stages; ++k) {
    for (whole i = 0; i < p->constraints; ++i) {
      inequality* row = p->inequalities + k * p->rows + i;
      const real multiplier = larger(row->next_multiplier, 0), least = (real)1.5 * multiplier;
      row->penalty = larger(least, smaller((least + row->penalty) / 2, 10 * least));
      if (row->unit > 0) sum += multiplier * multiplier * row->softness / 2;
    }
  }
  return sum;
}

/* Sets `violation`, and returns the largest part of one that the programme would have mended. */
static real measure_violation(descent* d) {
  const programme* p = &d->qp;
  real excess = 0;
  d->violation = 0;
  for (whole k = 0; k <= p->stages; ++k) {
    for (whole i = 0; i < p->constraints; ++i) {
      const inequality* row = p->inequalities + k * p->rows + i;
      const real margin = d->plan.margins[k * p->constraints + i];
      if (!(margin < 0) || !counts_at(d, k, i)) continue;
      d->violation = larger(d->violation, row->unit > 0 ? -margin / row->unit : 1);
      excess = larger(excess, row->unit > 0 ? excess_of(row, margin) / row->unit : 1);
    }
  }
  return excess;
}

/* Returns the share of the step that was taken, or 0. */
static real search_line(descent* d, real slope, real merit, int rounds) {
  real share = 1;
  copy(d->trial.z, d->plan.z, d->qp.stride);
  for (int round = 0; round < rounds && may_work(d->qp.owner, TRIAL); ++round) {
    real shorter = share / 4;
    if (try_share(d, share)) {
      const real change = d->trial.cost + penalty_of(d, &d->trial) - merit;
      if (change <= share * slope / 10 + d->noise) {
        accept_trial(d);
        return share;
      }
      /* The least of the parabola through what is known. */
      shorter =
          larger(shorter, smaller(share / 2 / (1 - change / (share * slope)), share * (real)0.6));
    }
    share = shorter;
  }
  return 0;
}

/* Makes the programme of the plan. */
static void pose_programme(descent* d) {
  programme* p = &d->qp;
  const real* costates = d->wants_curvature ? d->trial.z : NULL;
  const int is_curved = linearise_path(p->owner, d->plan.z, costates, d->trial.margins);
  p->curving = is_curved ? ALL_CURVATURE : NO_CURVATURE;
  find_unit_of_cost(d);
  find_spread(d);
  pose_inequalities(d);
  for (whole j = 0; j < p->states + p->inputs; ++j) {
    p->damping[j] = d->damping * p->cost / (real)p->stages / d->spread[j] / d->spread[j];
  }
}

/* For the next curvatures. */
static void keep_multipliers(descent* d) {
  programme* p = &d->qp;
  sweep_backward(p, d->trial.z);
  for (whole k = 0; k <= p->stages; ++k) {
    for (whole i = 0; i < p->constraints; ++i) {
      d->trial.margins[k * p->constraints + i] = p->inequalities[k * p->rows + i].next_multiplier;
    }
  }
}

/* One iteration. It has converged if it promises less than `tolerance` of the cost. Returns whether
 * another is of use. */
static int improve_plan(descent* d, real tolerance) {
  programme* p = &d->qp;
  pose_programme(d);
  const real accuracy = smaller(larger(d->promise / 1000, tolerance / 100), (real)1e-3);
  int solved = solve_programme(p, accuracy * p->cost + d->noise);
  if (solved < 0 && p->curving == ALL_CURVATURE) {
    p->curving = CONVEX_CURVATURE;
    solved = solve_programme(p, accuracy * p->cost + d->noise);
  }
  real share = 0;
  int is_small = 0;
  if (solved >= 0) {
    const real unit = p->cost + update_penalties(d), penalty = penalty_of(d, &d->plan);
    const real slope = dot(p->gradients, p->steps, (p->stages + 1) * p->stride) - penalty;
    /* The damping shortens the step, and must not pass for convergence. */
    const real gain = larger(ABS(slope) * (1 + d->damping) - d->noise, 0) / unit;
    is_small = solved && gain <= tolerance;
    if (is_number(slope)) {
      const real merit = d->plan.cost + penalty;
      d->promise = gain;
      share = search_line(d, smaller(slope, -d->noise), merit, is_small ? 1 : LINE_SEARCH_ROUNDS);
      if (merit - d->plan.cost - penalty_of(d, &d->plan) > tolerance * unit) d->idle = -1;
    }
  }
  const real excess = measure_violation(d);
  d->has_converged = is_small && is_number(d->plan.cost) && excess <= NO_VIOLATION / 2;
  /* Far from an optimum the costates mean little, and Gauss and Newton do better without. */
  if (!d->has_converged) d->wants_curvature = solved > 0 && d->promise < (real)0.3;
  if (d->wants_curvature) keep_multipliers(d);
  if (d->has_converged || ++d->idle >= IDLE_ROUNDS) return 0;
  if (share == 1) d->damping = d->damping > LEAST_DAMPING ? d->damping / 3 : 0;
  if (share < (real)0.5)
    d->damping = larger(d->damping * (real)(share == 0 ? 100 : 4), LEAST_DAMPING);
  return 1;
}
