/* ---- One step of the planner ----
 *
 * The host writes the start, and calls `begin_step`. It then places its stages and targets, and
 * renews the guide if they have changed. Unless `continue_plan` succeeds, `start_afresh` and
 * `search_starts` follow. After `finish_step`, the first column of the kept path has the input. */

/* Beside the spread of a state, the error of one stage: for a step, and for a whole run. */
#define STEP_ERROR ((real)1e-3)
#define RUN_ERROR ((real)1e-5)
/* The error of the whole cost may be this many times that, since it harms a plan to second order.
 */
#define COST_ERROR 10
/* A cost under so many times its round-off is that of rest on the target. The rules are to agree
 * to a hundredth of the cost, and a float has no digits for a further margin. */
#define COST_AT_REST BY_PRECISION(1e2, 1e4)

/* While calls come faster than the stages, those keep their times and the first one shrinks. A grid
 * that slid along would put off every switch of the input. No stage is shorter than the wait for
 * the next call. Returns by how many stages the plan is to move on. `elapsed` is NaN without a
 * plan. */
static real begin_step(planner* p, real elapsed) {
  const descent* d = &p->work;
  real* input = p->start + d->qp.states;
  for (whole j = 0; j < d->qp.inputs; ++j) input[j] = within_limits(d, j, input[j]);
  restore_problem(p);
  p->is_warm = p->is_as_before = 0;
  const real left = p->memory->first_step - elapsed;
  const int stays = !p->is_map && elapsed >= 0 && left >= (real)0.99 * elapsed;
  p->memory->first_step = stays ? left : p->step;
  return stays ? 0 : (elapsed >= 0 ? 1 - left / p->step : -1);
}

/* The warm start. Returns 0 if the last plan is of no use. */
static int continue_plan(planner* p, real time, real elapsed, real stages) {
  descent* d = &p->work;
  const programme* q = &d->qp;
  const verdict earlier = p->memory->plan;
  estimate_disturbance(p, time, elapsed);
  if (!has_plan(p) || !(stages >= 0 && stages < (real)p->horizon + (real)0.5)) return 0;
  recall_plan(p);
  const whole known = shift_plan(p, smaller(stages, (real)p->horizon));
  align_plan(p);
  fit_integrator(q->owner, d->plan.z, p->horizon + 1, p->memory->substeps);
  if (stages == 0 && p->memory->first_step < p->step) { /* the first stage goes on with its input */
    copy_entries(d->plan.z, p->start, q->states);
    relieve_first_stage(q->owner, d->plan.z, d->plan.z + q->stride + q->states,
                        p->is_active + q->rows);
  }
  if (!roll_out(p, FROM_GAIN, known)) return 0;
  close_plan(p);
  const int is_challenged = should_yield_budget(p, time, &earlier);
  const int iterations = descend(p, p->tolerance, is_challenged ? 0 : STEP_ITERATIONS);
  keep_plan(p);
  if (is_challenged) set_checkpoint(p, time + p->step, p->memory->patience);
  const int searches =
      p->iterations_left > 0 && (is_challenged || should_search(p, time, &earlier, iterations));
  if (searches) search_starts(p, 0);
  /* A plan that has hardly changed has been checked before. */
  p->is_as_before =
      !searches && iterations == 1 && earlier.is_resolved && status_of_plan(p) == PLAN_CONVERGED;
  p->is_warm = 1;
  return 1;
}

/* Without a plan, the start and the target are all that is known of the path. */
static void fit_integrator_to_ends(planner* p) {
  const programme* q = &p->work.qp;
  real* ends = p->work.trial.z;
  copy(ends, p->start, q->stride);
  copy(ends + q->stride, p->start, q->stride);
  copy_entries(ends + q->stride, target_of(q->owner, 0), p->plant_states);
  fit_integrator(q->owner, ends, 2, p->memory->substeps);
}

static void start_afresh(planner* p) {
  p->memory->plan.cost = (real)INFINITY;
  guide_from_target(p);
  find_scales(p->work.qp.owner, p->start);
  fit_integrator_to_ends(p);
}

/* Over its tolerance: of all the stages, or of the first and the last. NaN if it is unknown. */
static real integration_error(planner* p, int checks_all) {
  const programme* q = &p->work.qp;
  const real cost = ABS(p->memory->plan.cost);
  if (cost <= COST_AT_REST * p->work.noise) return 0;
  if (!goes_on_with(p, checks_all ? WHOLE_CHECK : BRIEF_CHECK)) return (real)NAN;
  stage_error error = {0, 0};
  for (whole k = 0; k < p->horizon; ++k) {
    if (checks_all || k == 0 || k + 1 == p->horizon) {
      add_stage_error(q->owner, k, p->path + k * q->stride, p->work.spread, &error);
    }
  }
  /* The implicit method is of lower order, so the finer tolerance would take it very many steps. */
  const real tolerance = p->is_whole_run && !is_implicit(q->owner) ? RUN_ERROR : STEP_ERROR;
  return larger(error.of_cost / cost / COST_ERROR, error.of_states) / tolerance;
}

/* Plans again with the substeps that the memory asks for. If that fails, the arrays still hold the
 * coarser plan. */
static void plan_finer(planner* p, verdict* coarser) {
  verdict* plan = &p->memory->plan;
  const int exists = has_plan(p);
  if (exists) {
    fit_integrator(p->work.qp.owner, p->path, p->horizon + 1, p->memory->substeps);
    recall_plan(p);
    *coarser = *plan;
    plan->cost = (real)INFINITY;
    if (roll_out(p, FROM_GAIN, p->horizon)) {
      close_plan(p);
      polish(p);
    }
  } else {
    fit_integrator_to_ends(p);
  }
  const int is_much_worse =
      !exists || !(plan->cost <= 2 * coarser->cost) || (is_feasible(coarser) && !is_feasible(plan));
  if (is_much_worse && !(plan->has_converged && has_plan(p) && p->is_quadratic))
    search_starts(p, 1);
}

/* An optimiser makes use of its integrator's errors, so the substeps double until a finer rule
 * bears the plan out. They do so too if there is no plan, since an overflow may be the rule's own.
 */
static void refine_integrator(planner* p) {
  planner_memory* memory = p->memory;
  verdict coarser = {(real)INFINITY, 0, 0, 0, 0};
  for (int checks_all = !p->is_as_before; !p->is_map; checks_all = 1) {
    const real error = has_plan(p) ? integration_error(p, checks_all) : (real)INFINITY;
    const int substeps = substeps_of(p->work.qp.owner), finer = (has_plan(p) ? 2 : 4) * substeps;
    memory->plan.is_resolved = error <= 1;
    /* Twice the step makes the error up to 16 times as large. */
    memory->accurate_steps =
        32 * error < 1 && memory->substeps > 1 ? memory->accurate_steps + 1 : 0;
    if (memory->accurate_steps >= p->horizon) {
      memory->substeps /= 2;
      memory->accurate_steps = 0;
    }
    if (!(error > 1) || substeps >= p->most_substeps ||
        (p->iterations_left == 0 && p->is_whole_run))
      break;
    memory->substeps = finer < p->most_substeps ? finer : p->most_substeps;
    if (p->iterations_left == 0) break; /* the next step takes them */
    plan_finer(p, &coarser);
  }
  if (!has_plan(p) && coarser.cost < (real)INFINITY) memory->plan = coarser;
}

/* Every roll-out has overflowed or left the plant's domain, so the SDRE's own input must do. */
static void give_up(planner* p) {
  const programme* q = &p->work.qp;
  fill(p->path, (real)NAN, (p->horizon + 1) * q->stride);
  copy(p->path, p->start, q->stride);
  for (whole i = 0; i < (p->horizon + 1) * q->constraints; ++i) p->margins[i] = (real)NAN;
  fill(p->gains, 0, p->horizon * q->inputs * q->stride);
  p->memory->plan.has_converged = 0;
  guide_from_target(p);
  guide_from(p, 0, p->start);
  steer(p, 0, p->path);
  real* input = p->path + q->states;
  int is_sound = 1;
  for (whole j = 0; j < q->inputs; ++j) is_sound = is_sound && is_number(input[j]);
  for (whole j = 0; j < q->inputs; ++j) {
    input[j] = is_sound ? within_limits(&p->work, j, input[j]) : p->start[q->states + j];
  }
}

static void finish_step(planner* p, real time) {
  if (!p->is_warm) set_checkpoint(p, time, (real)p->horizon / 2);
  refine_integrator(p);
  if (!has_plan(p)) give_up(p);
}
