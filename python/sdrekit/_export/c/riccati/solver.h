/* Whether the step can afford so much more work, which it then takes. */
static int spend(context* c, int32_t work) {
  if (BOUNDED && work > c->work_left) return 0;
  c->work_left -= BOUNDED * work;
  return 1;
}

#include "riccati/linear.h"
#include "riccati/sizing.h"
#include "riccati/lyapunov.h"
#include "riccati/newton.h"
#include "riccati/doubling.h"
#include "riccati/history.h"
#if BOUNDED
#include "riccati/bounded.h"
#else
#include "riccati/cascade.h"
#endif
#if SAMPLED
#include "riccati/sampling.h"
#endif
