#include <float.h>
#include <math.h>
#include <stddef.h>

#include "precision.h"
#include "vectors.h"
#include "operations.h"
#if SINGLE && NEEDS_AVR_FUNCTIONS
#include "avr.h"
#endif
#include "units.c"

/* ---- The interface ---- */

static int is_state(const real* x) {
  return x != NULL && is_finite(x, N) && !has_zero_quaternion(x);
}

#if OBSERVED
/* The observer's code comes first, unless the controller has had bad input. */
static int take_step(context* c, real t, const real* y) {
  if (y == NULL || ((TARGET_MOVES || TAKES_TIME) && !isfinite(t))) return SDRE_STATUS_BAD_INPUT;
  const int observed = update_of_observer(&c->observer, t, y, c->input);
  if (observed == SDRE_STATUS_BAD_INPUT) return observed;
  c->control_status = find_input(c, t, c->observer.estimate);
  return observed == 0 || c->control_status == SDRE_STATUS_BAD_INPUT ? c->control_status : observed;
}

int sdre_get_estimate(const sdre_controller* c, sdre_real* x) {
  if (c == NULL || x == NULL) return SDRE_STATUS_BAD_INPUT;
  for (int i = 0; i < N; ++i) x[i] = c->observer.estimate[i];
  return 0;
}

int sdre_set_estimate(sdre_controller* c, const sdre_real* x) {
  if (c == NULL || !is_state(x)) return SDRE_STATUS_BAD_INPUT;
  set_estimate_of_observer(&c->observer, x);
  return 0;
}
#else
static int take_step(context* c, real t, const real* x) {
  return is_state(x) ? find_input(c, t, x) : SDRE_STATUS_BAD_INPUT;
}
#endif

void sdre_init(sdre_controller* c) {
  if (c == NULL) return;
  for (size_t i = 0; i < sizeof *c; ++i) ((unsigned char*)c)[i] = 0;
  copy(c->parameters, first_parameters, PARAMETERS);
  for (int j = 0; j < M; ++j) c->input[j] = limited(first_unknowns[FREE + j], j);
#if OBSERVED
  start_of_observer(&c->observer);
#endif
#if BOUNDED
  (void)prepare_law(c, 0, NULL);
#endif
}

#if OBSERVED
int sdre_step(sdre_controller* c, sdre_real t, const sdre_real* y, sdre_real* u) {
  const real* given = y;
#else
int sdre_step(sdre_controller* c, sdre_real t, const sdre_real* x, sdre_real* u) {
  const real* given = x;
#endif
  if (c == NULL || u == NULL) return SDRE_STATUS_BAD_INPUT;
#if BOUNDED
  c->work_left = WORK_OF_STEP - WORK_OF_OVERHEAD;
#if OBSERVED
  c->observer.work_left = WORK_OF_STEP_OF_OBSERVER - WORK_OF_OVERHEAD_OF_OBSERVER;
#endif
#endif
  const int status = take_step(c, t, given);
#if BOUNDED
  c->work = SDRE_WORK_BOUND - c->work_left;
#if OBSERVED
  c->work -= c->observer.work_left;
#endif
#endif
  copy(u, c->input, M);
  return status;
}

#if BOUNDED
int sdre_prepare(sdre_controller* c, sdre_real t, const sdre_real* x) {
  if (c == NULL || !is_state(x) || !isfinite(t)) return SDRE_STATUS_BAD_INPUT;
#if OBSERVED
  set_estimate_of_observer(&c->observer, x);
  prepare_of_observer(&c->observer, t);
#endif
  return prepare_law(c, t, x);
}
#endif

int sdre_set_parameters(sdre_controller* c, const sdre_real* values) {
  if (c == NULL || values == NULL || !is_finite(values, PARAMETERS)) return SDRE_STATUS_BAD_INPUT;
  for (int i = 0; i < PARAMETERS; ++i) c->parameters[i] = values[i];
  c->is_placed = 0;
#if OBSERVED
  set_parameters_of_observer(&c->observer, values);
#endif
  return 0;
}

int sdre_set_target(sdre_controller* c, const sdre_real* state, const sdre_real* input) {
  if (c == NULL || (state == NULL ? input != NULL : !is_state(state)) ||
      (input != NULL && !is_finite(input, M))) {
    return SDRE_STATUS_BAD_INPUT;
  }
  for (int i = 0; state != NULL && i < N; ++i) c->target[i] = state[i];
  for (int j = 0; input != NULL && j < M; ++j) c->feedforward[j] = input[j];
  c->has_own_target = state != NULL;
  c->has_own_feedforward = input != NULL;
  c->is_placed = 0;
  return 0;
}
