/* Times an exported controller, whose source it includes, along the states on its input.
 *
 * The peer is a cold doubling solve at each step, on the same plant code and kernels. It keeps its
 * scaling from the first step, and has no Newton step and no certificate. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>

#include "plant.c"

enum { kMaxSteps = 2000, kTurns = 31, kWarm = 0, kCold = 1, kPlantAlone = 2 };

static real times[kMaxSteps], states[kMaxSteps][N], inputs[3][kMaxSteps][M];

static void step_cold(context* c, int k, real* u, int solves) {
  solver* s = &c->riccati;
  real error[NZ] = {0};
  find_feedforward(c, times[k], u);
  measure_error(c->target, states[k], error);
  freeze(c, error, PERIOD, 1);
  if (!solves) return;
  accept_equation(s);
  if (k == 0) size_by_weights(s, s->sizes);
  fill(s->p, 0, SQUARE);
  copy(s->loop, s->a, SQUARE);
  copy(s->defect, s->q, SQUARE);
  double_from_candidate(s, k == 0);
  multiply(s->wide, s->b, M, NZ, s->p);
  multiply(s->k, s->inverse_r, M, M, s->wide);
  for (int j = 0; j < M; ++j) u[j] = limited(u[j] - dot(s->k + j * NZ, error, NZ), j);
}

static double seconds_of(int who, int steps) {
  static context c;
  struct timespec start, end;
  plant_init(&c);
  clock_gettime(CLOCK_MONOTONIC, &start);
  for (int k = 0; k < steps; ++k) {
    if (who == kWarm) {
      plant_step(&c, times[k], states[k], inputs[who][k]);
    } else {
      step_cold(&c, k, inputs[who][k], who == kCold);
    }
  }
  clock_gettime(CLOCK_MONOTONIC, &end);
  return ((double)(end.tv_sec - start.tv_sec) + 1e-9 * (double)(end.tv_nsec - start.tv_nsec)) /
         steps;
}

/* Prints the three times of each turn, and then the warm and the cold u of each step. */
int main(void) {
  int steps = 0;
  while (steps < kMaxSteps && fread(times + steps, sizeof(real), 1, stdin) == 1 &&
         fread(states[steps], sizeof(real), N, stdin) == N) {
    ++steps;
  }
  for (int turn = 0; turn < 3 * kTurns; ++turn) printf("%g ", seconds_of(turn % 3, steps));
  printf("\n");
  for (int k = 0; k < 2 * steps * M; ++k) {
    printf("%.17g ", (double)inputs[k / (steps * M)][k / M % steps][k % M]);
  }
  return 0;
}
