/* The plant's time, its mean Jacobian, and the workspace for that. */
real time;
real kept_parameters[PARAMETERS + 1];
real scales[N + M];
real form[N * ARGUMENTS];
real fixed_slopes[N * ARGUMENTS];
#if CUTS
real jumps[N * ARGUMENTS];
#endif
real moments[5 * SLOPES + 1];
int rule;
int rule_age;
int is_halved;
