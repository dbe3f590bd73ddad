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
  SDRE_STATUS_NO_GAIN = 4,
  /* f is not affine in u, and the gain is that for the B of another input than u. */
  SDRE_STATUS_UNSETTLED = 5
};

#include "riccati/types.h"

/* All state and workspace. It holds no pointer, so it may be copied. */
typedef struct {
  /* These may be read. u = feedforward - gain * (x - target, integral), within the limits. */
  real gain[M * NZ];
#include "law/fields.h"

  /* The integrators. */
  real integral_rate[NI + 1];
  real last_time;
  real demand;
  real spike;
  int has_time;
#if !AFFINE

  /* The search for the input. */
  real broyden[M * M];
  int input_start;
#endif
} context;
