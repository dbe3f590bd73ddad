#ifndef SDRE_SDREKIT_H
#define SDRE_SDREKIT_H

#include "sizes.h"

/* The integrators follow the states. Matrices are stored row by row. */
#define SDRE_FULL_ORDER (SDRE_STATES + SDRE_INTEGRATORS)
#define SDRE_SQUARE_SIZE (SDRE_FULL_ORDER * SDRE_FULL_ORDER)
#define SDRE_GAIN_SIZE (SDRE_INPUTS * SDRE_FULL_ORDER)
#define SDRE_UNKNOWN_COUNT (SDRE_FREE_DIRECTIONS + SDRE_INPUTS)

/* The return codes. Whichever it is, u is finite and within its limits. */
enum {
  /* The gain is within the tolerance, and certified to stabilise the frozen loop. */
  SDRE_STATUS_OK = 0,
  /* It is certified only: a cap on the work, or round-off, keeps it from the tolerance. */
  SDRE_STATUS_CERTIFIED = 1,
  /* No gain could be certified here, or there is no A(x). u is from the last good gain. */
  SDRE_STATUS_HELD = 2,
  /* Bad input: a null pointer, NaN or infinity, or a time that has fallen. u is the last one. */
  SDRE_STATUS_BAD_INPUT = 3,
  /* As for HELD, but there has been no good gain yet. u is the feed-forward input. */
  SDRE_STATUS_NO_GAIN = 4
};

/* All state and workspace. It holds no pointer, so it may be copied. */
typedef struct {
  /* These may be read. u = feedforward - gain * (x - target, integral), within the limits. */
  sdre_real gain[SDRE_GAIN_SIZE];
  sdre_real target[SDRE_STATES];
  sdre_real feedforward[SDRE_INPUTS];
  sdre_real integral[SDRE_INTEGRATORS + 1];
  sdre_real parameters[SDRE_PARAMETERS + 1];

  /* The rest is private. First what the steps and the target carry over. */
  sdre_real input[SDRE_INPUTS];
  sdre_real input_weights[SDRE_INPUTS];
  sdre_real integral_rate[SDRE_INTEGRATORS + 1];
  sdre_real time;
  sdre_real last_time;
  sdre_real demand;
  sdre_real spike;
  sdre_real target_sizes[SDRE_FULL_ORDER];
  sdre_real target_rate[SDRE_STATES];
  sdre_real target_terms[SDRE_STATES];
  sdre_real shift[SDRE_SQUARE_SIZE];

  /* The frozen equation, with B and S transposed. In discrete time `a` is A - I. */
  sdre_real a[SDRE_SQUARE_SIZE];
  sdre_real b[SDRE_GAIN_SIZE];
  sdre_real q[SDRE_SQUARE_SIZE];
  sdre_real r[SDRE_INPUTS * SDRE_INPUTS];
  sdre_real s[SDRE_GAIN_SIZE];

  /* A candidate P, and what follows from it. */
  sdre_real p[SDRE_SQUARE_SIZE];
  sdre_real k[SDRE_GAIN_SIZE];
  sdre_real last_k[SDRE_GAIN_SIZE];
  sdre_real inverse_r[SDRE_INPUTS * SDRE_INPUTS];
  sdre_real curvatures[SDRE_INPUTS];
  sdre_real loop[SDRE_SQUARE_SIZE];
  sdre_real defect[SDRE_SQUARE_SIZE];

  /* The factors of an earlier loop, and the proof of its stability. */
  sdre_real schur[SDRE_SQUARE_SIZE];
  sdre_real basis[SDRE_SQUARE_SIZE];
  sdre_real inverse_basis[SDRE_SQUARE_SIZE];
  sdre_real block_inverses[2 * SDRE_FULL_ORDER * (SDRE_FULL_ORDER + 2)];
  sdre_real proof[SDRE_SQUARE_SIZE];
  sdre_real proof_roots[SDRE_FULL_ORDER];
  sdre_real weights[SDRE_FULL_ORDER];
  sdre_real floors[SDRE_FULL_ORDER];
  sdre_real least_diagonal[SDRE_FULL_ORDER];
  sdre_real amplification;

  /* The gain that was certified last, and the largest proof that has outlasted rounding errors. */
  sdre_real new_gain[SDRE_GAIN_SIZE];
  sdre_real new_input_weights[SDRE_INPUTS];
  sdre_real safe_roots[SDRE_FULL_ORDER];

  /* Divided differences of earlier solutions. */
  sdre_real history[SDRE_HISTORY_LENGTH * SDRE_SQUARE_SIZE];
  sdre_real ages[SDRE_HISTORY_LENGTH];

  /* Workspace. */
  sdre_real first[SDRE_SQUARE_SIZE];
  sdre_real second[SDRE_SQUARE_SIZE];
  sdre_real kept_parameters[SDRE_PARAMETERS + 1];
  sdre_real wide[SDRE_GAIN_SIZE];
  sdre_real moments[5 * SDRE_VARYING_SLOPES + 1];
  sdre_real columns[SDRE_UNKNOWN_COUNT * (SDRE_FULL_ORDER + SDRE_INPUTS)];
  sdre_real directions[SDRE_UNKNOWN_COUNT * SDRE_UNKNOWN_COUNT];

  int history_count;
  int degree;
  int rule;
  int rule_age;
  int corrections_on_factors;
  int is_factored;
  int has_gain;
  int has_time;
  int has_own_target;
  int has_own_feedforward;
  int is_placed;
  int is_at_origin;
  int is_target_inexact;
} sdre_controller;

#ifdef __cplusplus
extern "C" {
#endif

/* Call this first, and again to forget all that came before. */
void sdre_init(sdre_controller* c);

/* Writes the input u for the state x at the time t, and returns a status. */
int sdre_step(sdre_controller* c, sdre_real t, const sdre_real* x, sdre_real* u);

/* Sets all the parameters. The warm start is kept. Returns OK, or BAD_INPUT with nothing changed.
 */
int sdre_set_parameters(sdre_controller* c, const sdre_real* values);

/* Sets the state to reach and its feed-forward input, which may change at every step. With a null
 * input, the model gives the one that comes nearest to holding the state at rest. A null state
 * brings back the exported target. Returns OK, or BAD_INPUT with nothing changed. */
int sdre_set_target(sdre_controller* c, const sdre_real* state, const sdre_real* input);

#ifdef __cplusplus
}
#endif

#endif
