/* A row of the quadratic programme. It may be violated by softness * multiplier, which costs the
 * square of that over twice the softness. So every programme has a solution, and an infeasible one
 * is violated least. */
typedef struct {
  real value;
  real unit; /* how far the value may move within the plan; 0 for a row that is left out */
  real softness;
  real slack; /* with the multiplier, the iterate; an active set has (0, 1) and (1, 0) */
  real multiplier;
  real centre;     /* what their product is to become */
  real weight;     /* by which the multiplier falls as the value rises */
  real next_slack; /* with the next multiplier, that of the last solve */
  real next_multiplier;
  real penalty; /* for the line search */
} inequality;

/* What is known of a plan. */
typedef struct {
  real cost;      /* infinite if there is no plan */
  real violation; /* the largest, beside its unit */
  real promise;   /* what the last iteration expected to gain, beside the cost */
  int has_converged;
  int is_resolved; /* the integrator has met its tolerance on it */
} verdict;

/* What a planner carries from step to step, beside its arrays. */
typedef struct {
  verdict plan;
  real first_step; /* the length of the first stage */
  /* A plan that has not made progress since the checkpoint is challenged after so many stages. */
  real checkpoint_time;
  real checkpoint_cost;
  real patience;
  real linear_below;  /* the value under which the target's P serves */
  int has_solution;   /* the SDRE has one at the target */
  int substeps;       /* that the accuracy has asked for */
  int accurate_steps; /* in a row, that a coarser integrator would have served */
  int seeds;          /* how many have been used */
} planner_memory;
