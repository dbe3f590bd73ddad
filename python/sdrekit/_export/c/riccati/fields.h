/* The solver, its last certified solution, and the largest proof that has outlasted rounding. */
solver riccati;
real new_p[SQUARE];
real new_gain[WIDE];
real new_input_weights[MB];
real safe_roots[NZ];

/* Divided differences of earlier solutions. */
real history[HISTORY * SQUARE];
real ages[HISTORY];
int history_count;
int degree;

#if BOUNDED
/* The solver that renews the factors, or solves from nothing, over several steps. */
solver job;
int job_phase;
int job_start;
int job_doublings;
int lost_steps;
int is_job_starved;
int has_no_solution;
#endif
int32_t work_left;
