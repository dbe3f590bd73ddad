/* The observer's return codes. `control_status` then has the controller's own. */
enum {
  /* An entry of y is NaN or infinite, or leads out of the model's domain. The estimate is the
   * model's prediction alone. */
  SDRE_STATUS_MISSING_READING = 6,
  /* The observer has no certified gain here and keeps its last, or its prediction has failed. */
  SDRE_STATUS_OBSERVER_FAILED = 7
};

#include "riccati/types.h"

typedef struct {
  real estimate[N];
  real trusted[N]; /* the last estimate that agreed with its prediction */
  real parameters[PARAMETERS + 1];
  real input[M];
  real last_time;
  real flow_step;
  real slopes[7 * N];

  /* The last certified gain L, transposed, and each state's standard deviation. */
  real gain[WIDE];
  real deviations[N];
#if !DISCRETE
  /* (A - LC)', and what the estimate has left of the last readings. */
  real loop[SQUARE];
  real residual[MB];
#endif
  int has_gain;
  int has_time;
  int is_gain_due;
  int linearises;

#include "plant/fields.h"

#include "riccati/fields.h"
} context;
