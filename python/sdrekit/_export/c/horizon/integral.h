/* ---- Integral action within limits and constraints ---- */

/* A time that is long beside that of the integral action, whose margins it so leaves alone. P over
 * the weight is the time for which an integrator's value lasts. */
static real averaging_time(const planner* p) {
  const programme* q = &p->work.qp;
  const real* weights = state_weights(q->owner);
  real lasting = 0;
  for (whole i = p->plant_states; i < q->states; ++i) {
    lasting = larger(p->target_weight[i * (q->states + 1)] / weights[i * (q->states + 1)], lasting);
  }
  return 4 * lasting * (p->is_map ? p->step : 1);
}

/* Integrators alone would leave a plan wrong about its constraints. So the model also gets the mean
 * of what it has missed from call to call (Muske and Badgwell 2002). */
static void estimate_disturbance(planner* p, real time, real elapsed) {
  const programme* q = &p->work.qp;
  if (q->states == p->plant_states || q->constraints == 0 || !has_plan(p)) return;
  if (!(elapsed > 0 && elapsed < 2 * p->step)) return;
  if (p->is_map && ABS(elapsed - p->step) > (real)0.01 * p->step) return;
  const real* predicted = predict_state(q->owner, p->path, time - elapsed, elapsed);
  real* miss = q->vector;
  for (whole i = 0; i < p->plant_states; ++i) miss[i] = p->start[i] - predicted[i];
  for (whole a = 0; a < p->angle_count; ++a) miss[p->angles[a]] = wrapped(miss[p->angles[a]]);
  for (whole a = 0; a < p->quaternion_count; ++a) fill(miss + p->quaternions[a], 0, 4);
  for (whole i = 0; i < p->plant_states; ++i) {
    if (!is_number(miss[i])) return;
  }
  /* A wrong reading is missed twice, to either side, so the median of three leaves it out. */
  const real share = elapsed / averaging_time(p);
  for (whole i = 0; i < p->plant_states; ++i) {
    real* last = p->missed_rates + 2 * i;
    const real rate = miss[i] / elapsed;
    const real median = larger(smaller(last[0], last[1]), smaller(larger(last[0], last[1]), rate));
    p->disturbance[i] += share * (median - p->disturbance[i]);
    last[1] = last[0];
    last[0] = rate;
  }
}

/* How many inequalities bind the first input: the limits of the first stage, and the constraints up
 * to the next but one, since an input may take two stages to move one. A programme that was cut
 * short may not have found a constraint that the plan rests on. */
static whole count_first_bounds(const planner* p) {
  const programme* q = &p->work.qp;
  whole count = 0;
  for (whole i = 0; i < q->rows; ++i) {
    int is_bound = 0;
    for (whole k = 0; k <= (i < q->constraints ? 2 : 0) && k <= q->stages; ++k) {
      const inequality* row = q->inequalities + k * q->rows + i;
      const int rests = i < q->constraints && row->unit > 0 &&
                        p->margins[k * q->constraints + i] < NO_VIOLATION * row->unit;
      is_bound = is_bound || binds(row) || rests;
    }
    count += is_bound;
  }
  return count;
}

/* Conditional integration, after a step. While too few inputs are free, the last programme is
 * solved again without limits and constraints. An integrator stops if it would move that free input
 * further from the one that is possible. */
static void prevent_windup(planner* p, real* rate) {
  programme* q = &p->work.qp;
  const whole order = q->states, count = order - p->plant_states;
  /* The programme of an infeasible plan that has not converged says little of the next input. */
  const int is_known =
      has_plan(p) && (is_feasible(&p->memory->plan) || p->memory->plan.has_converged);
  if (is_known && q->inputs - count_first_bounds(p) >= count) return;
  free_all_rows(q);
  q->curving = NO_CURVATURE;
  fill(q->damping, 0, q->stride);
  if (!is_known || !factor_programme(q)) {
    for (whole i = 0; i < count; ++i) rate[i] = 0;
    return;
  }
  solve_factored(q);
  real* gain = q->square;
  find_stage_gain(q, q->gains, 0, gain);
  for (whole i = 0; i < count; ++i) {
    real overlap = 0, square = 0;
    for (whole j = 0; j < q->inputs; ++j) {
      const real scale = p->work.scales[order + j];
      const real change = -p->step * rate[i] * gain[j * order + p->plant_states + i] * scale;
      overlap += change * q->steps[order + j] * scale;
      square += change * change;
    }
    /* It goes on until what is cut off exceeds its own change over a stage, which is no round-off.
     */
    if (overlap > square) rate[i] = 0;
  }
}
