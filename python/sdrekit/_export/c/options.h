/* An export writes this part for its own controller. These values let the solver be linted. */
#define SINGLE 1
#define DISCRETE 1
#define SAMPLED 1
#define PERIOD 0.01f
#define GAIN_TOLERANCE 1e-4f
#define BUDGET 0
#define FORM_IS_GIVEN 0
#define SWITCHES 1
#define CUTS 2
#define ANGLES 1
#define QUATERNIONS 1
#define TAKES_TIME 1
#define TARGET_MOVES 1
#define IS_TRAJECTORY 1
#define FEEDFORWARD_IS_GIVEN 0
