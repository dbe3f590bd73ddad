/* What an export writes for its own plant. These declarations let the solver be linted. */
#include "operations.h"

extern const real first_parameters[], lower_limits[], upper_limits[], integrated[];
extern const real integral_weights[], free_directions[], first_unknowns[];
extern const int angles[], quaternions[], slope_places[];

typedef void of_state(const context* c, const real* x, const real* u, real* out);
of_state model_rate, model_rounding, model_cuts, model_jumps, model_slopes, model_fixed_slopes;
of_state model_a, model_b, model_q, model_r, model_target, model_feedforward;
