/* The host measures nothing. */
#include "board.h"

void board_start(void) {}

board_usage board_stop(void) {
  const board_usage none = {0, 0};
  return none;
}
