#ifndef SDRE_SDREKIT_H
#define SDRE_SDREKIT_H

#include <stdint.h>

#include "declarations.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Call this first, and again to forget all that came before. */
void sdre_init(sdre_controller* c);

#if OBSERVED
/* Writes the input u for the readings y at the time t, and returns a status. */
int sdre_step(sdre_controller* c, sdre_real t, const sdre_real* y, sdre_real* u);

/* Writes the estimate of the state as of the last step, or the first one before any. Returns 0, or
 * BAD_INPUT for a null pointer. */
int sdre_get_estimate(const sdre_controller* c, sdre_real* x);

/* Replaces that estimate. Returns 0, or BAD_INPUT with nothing changed. */
int sdre_set_estimate(sdre_controller* c, const sdre_real* x);
#else
/* Writes the input u for the state x at the time t, and returns a status. */
int sdre_step(sdre_controller* c, sdre_real t, const sdre_real* x, sdre_real* u);
#endif

#if BOUNDED
/* Does at once, with no bound on the work, what the first steps from the state x would spread out.
 * Call it before the loop starts. Returns a status, as a step does. */
int sdre_prepare(sdre_controller* c, sdre_real t, const sdre_real* x);
#endif

/* Sets all the parameters. The warm start is kept. Returns 0, or BAD_INPUT with nothing changed. */
int sdre_set_parameters(sdre_controller* c, const sdre_real* values);

/* Sets the state to reach and its feed-forward input, which may change at every step. With a null
 * input, the model gives the one that comes nearest to holding the state at rest. A null state
 * brings back the exported target. Returns 0, or BAD_INPUT with nothing changed. */
int sdre_set_target(sdre_controller* c, const sdre_real* state, const sdre_real* input);

#ifdef __cplusplus
}
#endif

#endif
