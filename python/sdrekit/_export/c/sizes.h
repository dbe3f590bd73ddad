/* An export writes this part for its own plant. These values let the solver be linted. */
typedef float sdre_real;
#define SDRE_STATES 4
#define SDRE_INPUTS 2
#define SDRE_INTEGRATORS 1
#define SDRE_PARAMETERS 1
#define SDRE_VARYING_SLOPES 3
#define SDRE_FREE_DIRECTIONS 1
#define SDRE_HISTORY_LENGTH 3
