real target[N];
real feedforward[M];
real integral[NI + 1];
real parameters[PARAMETERS + 1];
#if BOUNDED
/* The work of the last step. */
int32_t work;
#endif
#if OBSERVED
/* The code that the last step would have had from the controller alone. */
int control_status;
#endif

/* The rest is private. First the input and the target. */
real input[M];
real input_change[M];
real input_weights[M];
real unknowns[UNKNOWNS];
#if !AFFINE
real best_unknowns[UNKNOWNS];
real last_miss[N];
real row_weights[N];
real last_shift[M];
real relaxation;
int search_stage;
int search_rounds;
#endif
#if FORM_IS_GIVEN
real target_rate[N];
real target_terms[N];
real shift[SQUARE];
#endif
real columns[UNKNOWNS * (NZ + M)];
real directions[UNKNOWNS * UNKNOWNS];
int has_gain;
int has_own_target;
int has_own_feedforward;
int has_unknowns;
int searches;
int is_placed;
int is_at_origin;
int is_target_inexact;

#include "plant/fields.h"

#include "riccati/fields.h"
#if OBSERVED
sdre_observer_context observer;
#endif
