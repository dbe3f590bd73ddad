/* Measures the work between two calls. */
#ifndef BOARD_H
#define BOARD_H

typedef struct {
  unsigned long instructions, stack;
} board_usage;

void board_start(void);
board_usage board_stop(void);

#endif
