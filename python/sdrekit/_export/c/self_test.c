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
    const int status = sdre_step(c, times[k], given + k * GIVEN, u);
    int is_right = status != SDRE_STATUS_BAD_INPUT;
    for (int j = 0; j < SDRE_INPUTS; ++j) {
      const sdre_real miss = u[j] - expected[k * SDRE_INPUTS + j];
      is_right = is_right && miss <= allowed[j] && -miss <= allowed[j];
    }
#if BOUNDED
    /* A later step may fall behind. It then says so, and the rest cannot be compared. */
    if (!is_right && k > 0 && status != 0 && status != SDRE_STATUS_BAD_INPUT) break;
#endif
    if (!is_right) failed = k + 1;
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
