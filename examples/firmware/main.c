/* An exported controller named `device`, on Arm's MPS2 board with a Cortex-M4F as QEMU emulates it.
 * Its plant runs on the host, which sends it requests through the console. */
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

#include "device.h"

#define REGISTER(address) (*(volatile uint32_t*)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88u)
#define TIMER_CONTROL REGISTER(0x40000000u)
#define TIMER_VALUE REGISTER(0x40000004u)
#define TIMER_RELOAD REGISTER(0x40000008u)

enum { kStep, kPrepare, kSetTarget, kSelfTest, kQuit };
enum { kMostValues = 64, kPaintedWords = 4096, kPaint = 0x5AC3E17B };

typedef struct {
  int32_t command;
  float t, values[kMostValues];
} request;

typedef struct {
  uint32_t status, instructions, stack, work;
  float u[DEVICE_INPUTS];
} answer;

extern uint32_t stack_top;
void _start(void); /* newlib's: it clears the variables, opens the console and calls main */
int device_self_test(device_controller* c);

void reset(void) {
  COPROCESSOR_ACCESS |= 0xFu << 20; /* the floating-point unit */
  __asm__ volatile("dsb\n isb");
  TIMER_RELOAD = UINT32_MAX;
  TIMER_CONTROL = 1;
  _start();
}

static void fault(void) { _Exit(1); }

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t* stack;
  void (*handlers[3])(void);
} vectors = {&stack_top, {reset, fault, fault}};

static int serve(device_controller* c, const request* asked, float* u) {
  switch (asked->command) {
    case kStep: return device_step(c, asked->t, asked->values, u);
#ifdef DEVICE_WORK_BOUND
    case kPrepare: return device_prepare(c, asked->t, asked->values);
#endif
    case kSetTarget: return device_set_target(c, asked->values, NULL);
    case kSelfTest: return device_self_test(c);
    default: exit(0);
  }
}

static void receive(request* asked) {
  for (size_t known = 0; known < sizeof *asked;) {
    const ssize_t count = read(STDIN_FILENO, (char*)asked + known, sizeof *asked - known);
    if (count <= 0) exit(1);
    known += (size_t)count;
  }
}

int main(void) {
  static device_controller controller;
  static request asked;
  static answer given;
  volatile uint32_t* top;
  device_init(&controller);
  for (;;) {
    receive(&asked);
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= kPaintedWords; ++i) top[-i] = kPaint;
    TIMER_VALUE = UINT32_MAX;
    given.status = (uint32_t)serve(&controller, &asked, given.u);
    /* With -icount shift=6 an instruction takes 64 ns, and a tick of the 25 MHz clock takes 40. */
    given.instructions = (uint32_t)((UINT32_MAX - TIMER_VALUE) * 5ull / 8);
    int depth = kPaintedWords;
    while (depth > 0 && top[-depth] == kPaint) --depth;
    given.stack = 4u * (uint32_t)depth;
#ifdef DEVICE_WORK_BOUND
    given.work = (uint32_t)controller.work;
#endif
    if (write(STDOUT_FILENO, &given, sizeof given) != (ssize_t)sizeof given) return 1;
  }
}
