/* Start-up and measurement on Arm's MPS2 board with a Cortex-M4F, as QEMU emulates it. */
#include <stdint.h>
#include <stdlib.h>

#include "board.h"

#define REGISTER(address) (*(volatile uint32_t*)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88u)
#define TICK_CONTROL REGISTER(0xE000E010u)
#define TICK_RELOAD REGISTER(0xE000E014u)
#define TICK_VALUE REGISTER(0xE000E018u)

enum { kTickMask = 0xFFFFFF, kPaintedWords = 1024, kPaint = 0x5AC3E17B };

extern uint32_t stack_top;
void _start(void); /* newlib's: it clears the variables, opens the console and calls main */

void reset(void) {
  COPROCESSOR_ACCESS |= 0xFu << 20; /* the floating-point unit */
  __asm__ volatile("dsb\n isb");
  TICK_RELOAD = kTickMask;
  TICK_CONTROL = 5; /* on, at the processor's clock */
  _start();
}

static void fault(void) { _Exit(1); }

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t* stack;
  void (*handlers[3])(void);
} vectors = {&stack_top, {reset, fault, fault}};

static volatile uint32_t* painted_top;
static uint32_t first_tick;

void board_start(void) {
  __asm__ volatile("mov %0, sp" : "=r"(painted_top));
  for (int i = 1; i <= kPaintedWords; ++i) painted_top[-i] = kPaint;
  first_tick = TICK_VALUE;
}

/* With -icount shift=6 an instruction takes 64 ns, and a tick of the 25 MHz clock takes 40. */
board_usage board_stop(void) {
  const uint32_t ticks = (first_tick - TICK_VALUE) & kTickMask;
  int depth = kPaintedWords;
  while (depth > 0 && painted_top[-depth] == kPaint) --depth;
  const board_usage usage = {ticks * 5ul / 8, 4ul * (unsigned long)depth};
  return usage;
}
