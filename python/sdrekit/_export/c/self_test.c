/* Checks an export on your own compiler and board, against steps of the Python controller.
 *
 * In firmware, declare the self-test function below and call it. On a desktop, define the macro
 * that guards `main`, and run the program. */

#include "samples.h"

/* Returns 0 if each step gives the expected input, and else the number of the first that does not,
 * from 1. It starts `c` anew before and after. */
#ifdef __cplusplus
extern "C"
#endif
    int sdre_self_test(sdre_controller* c) {
  int failed = 0;
  sdre_init(c);
#if BOUNDED
  (void)sdre_prepare(c, times[0], first_state);
#endif
  for (int k = 0; k < SAMPLES && failed == 0; ++k) {
    sdre_real u[SDRE_INPUTS] = {0};
    if (sdre_step(c, times[k], given + k * GIVEN, u) == SDRE_STATUS_BAD_INPUT) failed = k + 1;
    for (int j = 0; j < SDRE_INPUTS; ++j) {
      const sdre_real miss = u[j] - expected[k * SDRE_INPUTS + j];
      if (!(miss <= allowed[j] && -miss <= allowed[j])) failed = k + 1;
    }
  }
  sdre_init(c);
  return failed;
}

#ifdef SDRE_SELF_TEST_MAIN
int main(void) {
  static sdre_controller c;
  return sdre_self_test(&c);
}
#endif
