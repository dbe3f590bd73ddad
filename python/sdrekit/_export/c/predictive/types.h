/* The return codes. Whichever it is, u is finite and within its limits. */
enum {
  /* The plan keeps the constraints at its stages, and is a local optimum within the tolerance. */
  SDRE_STATUS_CONVERGED = 0,
  /* It keeps them, but the iterations or the work ran out, or they made no more progress. */
  SDRE_STATUS_FEASIBLE = 1,
  /* It keeps them, but the integrator is not known to meet its tolerance on it. */
  SDRE_STATUS_UNRESOLVED = 2,
  /* Bad input: a null pointer, NaN or infinity, a target at which the model has no value, or with
   * integrators a time that has fallen. u and the plan are the last ones. */
  SDRE_STATUS_BAD_INPUT = 3,
  /* The plan violates some constraints, and is the one found that does so least. */
  SDRE_STATUS_INFEASIBLE = 4,
  /* Every roll-out overflowed or left the model's domain. u is the SDRE's own. */
  SDRE_STATUS_NO_PLAN = 5
};

#include "horizon/memory.h"
#include "riccati/types.h"

/* The problem in stages. Each has a column z = (x, integrators, u). */
typedef struct {
  real time;
  real start[SIZE];
  real targets[TARGET_SAMPLES * SIZE];
  real latest; /* the time at which the trajectory ends */
  real terminal[SQUARE];
  real weights[WEIGHTS + 1];
  real turns[N];
  real disturbance[N];
  real relief[CONSTRAINTS + 1];
  real scales[SIZE];
  real stiffness;

  /* The derivatives. */
  real slopes[HORIZON * NZ * SIZE];
  real gradients[(HORIZON + 1) * SIZE];
  real normals[(HORIZON + 1) * CONSTRAINTS * SIZE + 1];
  real hessians[(HORIZON + 1) * PACKED];
  real curvatures[(HORIZON + 1) * CURVED + 1]; /* only the entries that may differ from 0 */

  /* Workspace. The planner borrows the first five. */
  real square[SIZE * SIZE];
  real next_square[SIZE * SIZE];
  real wide[NZ * SIZE];
  real vector[SIZE];
  real next_vector[SIZE];
  real curvature[PACKED];
  real between[SIZE];
  real deviation[SIZE];
  real predicted[N];
  real inverse[N * N];
  real entries[ENTRIES];

  int count;
  int substeps;
  int is_implicit;
} stage_memory;

/* What the planner points to, under its own names. */
typedef struct {
  inequality inequalities[(HORIZON + 1) * ROWS + NO_ROWS];
  real paths[2 * (HORIZON + 1) * SIZE];
  real margins[2 * (HORIZON + 1) * CONSTRAINTS + 1];
  real steps[(HORIZON + 1) * SIZE];
  real gains[HORIZON * M * SIZE];
  real kept_gains[HORIZON * M * SIZE];
  real offsets[HORIZON * M];
  real pivots[HORIZON * M];
  real damping[SIZE];
  real spread[SIZE];
  real uses_input[CONSTRAINTS + 1];
  real gain[M * NZ];
  real target_gain[M * NZ];
  real target_weight[SQUARE];
  real solved_error[NZ];
  real missed_rates[2 * N];
  uint8_t is_active[(HORIZON + 1) * ROWS + NO_ROWS];
} planner_arrays;

/* All state and workspace. It holds no pointer, so it may be copied. */
typedef struct {
  /* These may be read. The plan has a row (x, integrators, u) for each stage and for the end, and
   * the margins have the constraints there. */
  real plan[(HORIZON + 1) * SIZE];
  real margins[(HORIZON + 1) * CONSTRAINTS + 1];
#include "law/fields.h"

  planner_memory memory;
  stage_memory stages;
  planner_arrays arrays;
  real integral_rate[NI + 1];
  real guided_parameters[PARAMETERS + 1];
  real last_time;
  int has_time;
  int has_guide;
  int awaits_guide;
  int guide_has_moved;
  int is_preparing;
} context;
