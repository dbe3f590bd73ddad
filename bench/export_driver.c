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

static void step_cold(context* c, int k, real* sizes, real* u, int solves) {
  real error[NZ] = {0};
  follow_target(c, times[k], u);
  for (int i = 0; i < N; ++i) error[i] = states[k][i] - c->target[i];
  for (int a = 0; a < ANGLES; ++a) error[angles[a]] = wrapped(error[angles[a]]);
  freeze(c, error);
  if (!solves) return;
  copy(c->inverse_r, c->r, M * M);
  invert_curvature(c);
  if (k == 0) size_by_weights(c, sizes);
  fill(c->p, 0, SQUARE);
  copy(c->loop, c->a, SQUARE);
  copy(c->defect, c->q, SQUARE);
  double_from_candidate(c, sizes, k == 0);
  multiply(c->wide, c->b, M, NZ, c->p);
  multiply(c->k, c->inverse_r, M, M, c->wide);
  for (int j = 0; j < M; ++j) u[j] = limited(u[j] - dot(c->k + j * NZ, error, NZ), j);
}

static double seconds_of(int who, int steps) {
  static context c;
  real sizes[NZ] = {0};
  struct timespec start, end;
  plant_init(&c);
  clock_gettime(CLOCK_MONOTONIC, &start);
  for (int k = 0; k < steps; ++k) {
    if (who == kWarm) {
      plant_step(&c, times[k], states[k], inputs[who][k]);
    } else {
      step_cold(&c, k, sizes, inputs[who][k], who == kCold);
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
