/* ---- What the SDRE gives to a horizon: a gain to start from, and the value of the last state ----
 */

/* P grows without bound towards a state where the frozen plant cannot be stabilised, which says
 * nothing of the true value. It is taken while it stays within this factor of the target's. */
#define SOUND_VALUE 10
/* Where P has come this near to the target's, that serves for all states of a lower value. */
#define SAME_VALUE ((real)1e-3)
/* Without any P, the last state is charged as if it stayed for so many more horizons. */
#define HORIZONS_LEFT 2

static real row_times(const real* matrix, whole row, const real* vector, whole order) {
  real sum = 0;
  for (whole i = 0; i < order; ++i) sum += matrix[row * order + i] * vector[i];
  return sum;
}

static real value_of(const real* weight, const real* error, whole order) {
  real sum = 0;
  for (whole j = 0; j < order; ++j) sum += error[j] * row_times(weight, j, error, order);
  return sum;
}

/* Takes the gain and the terminal weight of the target. */
static void guide_from_target(planner* p) {
  const programme* q = &p->work.qp;
  const int is_given = p->given_terminal && q->stages == p->horizon;
  copy_entries(p->gain, p->target_gain, q->inputs * q->states);
  copy_entries(p->terminal, is_given ? p->given_terminal : p->target_weight, q->states * q->states);
}

/* Takes the SDRE's solution at the last target of the horizon: its P, whose gain is in
 * `target_gain` already, or null. */
static void renew_guide(planner* p, const real* solution, int is_new_target) {
  const programme* q = &p->work.qp;
  const whole order = q->states;
  const real span = (real)p->horizon * (p->is_map ? 1 : p->step);
  p->memory->linear_below = 0;
  p->memory->has_solution = solution != NULL;
  const real* weight = solution ? solution : state_weights(q->owner);
  const real factor = solution ? 1 : HORIZONS_LEFT * span;
  for (whole i = 0; i < order * order; ++i) p->target_weight[i] = factor * weight[i];
  for (whole i = 0; i < q->inputs * order && !solution; ++i) p->target_gain[i] = 0;
  if (is_new_target || !solution) guide_from_target(p);
}

/* Takes the gain of the SDRE at z and returns its P, if it has one. Where B depends on the input,
 * it is taken for the one that z holds. */
static const real* guide_from(planner* p, whole k, const real* z) {
  const programme* q = &p->work.qp;
  const real* deviation = deviation_of(q->owner, k, z);
  for (whole i = 0; i < q->states + q->inputs; ++i) {
    if (!is_number(deviation[i])) return NULL;
  }
  return solve_sdre(q->owner, k, deviation, p->gain);
}

/* Takes the gain and the terminal weight of the SDRE at the last z, if they are sound. */
static void guide_from_end(planner* p, const real* z) {
  const programme* q = &p->work.qp;
  const whole order = q->states;
  real* error = q->vector;
  guide_from_target(p);
  if (p->given_terminal || !p->memory->has_solution) return;
  copy_entries(error, deviation_of(q->owner, q->stages, z), order);
  const real linear = value_of(p->target_weight, error, order);
  const real* own = linear <= p->memory->linear_below ? NULL : guide_from(p, q->stages, z);
  if (!own) return;
  if (!(value_of(own, error, order) <= SOUND_VALUE * linear)) {
    guide_from_target(p);
    return;
  }
  copy_entries(p->terminal, own, order * order);
  /* Term by term, so that no two differences cancel. */
  real miss = 0;
  for (whole j = 0; j < order; ++j) {
    miss += ABS(error[j] *
                (row_times(own, j, error, order) - row_times(p->target_weight, j, error, order)));
  }
  if (miss <= SAME_VALUE * linear) p->memory->linear_below = linear;
}

/* Gives the plan at hand the terminal weight of its end. */
static void close_plan(planner* p) {
  const programme* q = &p->work.qp;
  const real* end = p->work.plan.z + q->stages * q->stride;
  const real before = value_of(p->terminal, deviation_of(q->owner, q->stages, end), q->states);
  guide_from_end(p, end);
  p->work.plan.cost +=
      value_of(p->terminal, deviation_of(q->owner, q->stages, end), q->states) - before;
}

/* Writes the input for the guide's gain into z. */
static void steer(planner* p, whole k, real* z) {
  const programme* q = &p->work.qp;
  const real *error = deviation_of(q->owner, k, z), *rest = feedforward_of(q->owner, k);
  for (whole j = 0; j < q->inputs; ++j) {
    z[q->states + j] = rest[j] - row_times(p->gain, j, error, q->states);
  }
}
