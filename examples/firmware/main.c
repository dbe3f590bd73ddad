/* Two exported controllers, each in a closed loop with a simulated plant. The same file runs on the
 * host and on the board, and prints a line for each step. */
#include <math.h>
#include <stdio.h>

#include "board.h"
#include "pendulum.h"
#include "quadrotor.h"

static const float kPeriod = 0.005f, kGravity = 9.81f;

static void pendulum_rate(const float* x, const float* u, float* rate) {
  rate[0] = x[1];
  rate[1] = kGravity * sinf(x[0]) - 0.2f * x[1] + u[0];
}

static void quadrotor_rate(const float* x, const float* u, float* rate) {
  const float sr = sinf(x[3]), cr = cosf(x[3]), sp = sinf(x[4]), cp = cosf(x[4]);
  const float sy = sinf(x[5]), cy = cosf(x[5]), mass = 0.8f, side = 7.5e-3f, top = 1.3e-2f;
  const float up[3] = {cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr};
  for (int i = 0; i < 3; ++i) {
    rate[i] = x[6 + i];
    rate[6 + i] = ((u[0] + u[1] + u[2] + u[3]) * up[i] - 0.25f * x[6 + i]) / mass;
  }
  rate[8] -= kGravity;
  rate[5] = (sr * x[10] + cr * x[11]) / cp;
  rate[4] = cr * x[10] - sr * x[11];
  rate[3] = x[9] + sp * rate[5];
  rate[9] = (0.17f * (u[1] - u[3]) + (side - top) * x[10] * x[11]) / side;
  rate[10] = (0.17f * (u[2] - u[0]) + (top - side) * x[9] * x[11]) / side;
  rate[11] = 0.016f * (u[0] - u[1] + u[2] - u[3]) / top;
}

/* The midpoint rule, with u held. */
static void advance(void (*find_rate)(const float*, const float*, float*), int n, float* x,
                    const float* u) {
  float rate[QUADROTOR_STATES], middle[QUADROTOR_STATES];
  find_rate(x, u, rate);
  for (int i = 0; i < n; ++i) middle[i] = x[i] + 0.5f * kPeriod * rate[i];
  find_rate(middle, u, rate);
  for (int i = 0; i < n; ++i) x[i] += kPeriod * rate[i];
}

/* Name, status, instructions, bytes of stack, the state and the input. */
static void report(const char* name, int status, const float* x, int n, const float* u, int m) {
  const board_usage usage = board_stop();
  printf("%s %d %lu %lu", name, status, usage.instructions, usage.stack);
  for (int i = 0; i < n + m; ++i) printf(" %.7g", (double)(i < n ? x[i] : u[i - n]));
  printf("\n");
}

int main(void) {
  static pendulum_controller pendulum;
  static quadrotor_controller quadrotor;
  float angle[PENDULUM_STATES] = {2.5f}, torque[PENDULUM_INPUTS];
  float pose[QUADROTOR_STATES] = {-0.5f, 0.5f, 0, 0, 0, 0.6f}, thrusts[QUADROTOR_INPUTS];
  pendulum_init(&pendulum);
  quadrotor_init(&quadrotor);
  for (int step = 0; step <= 1000; ++step) {
    const float t = (float)step * kPeriod;
    board_start();
    int status = pendulum_step(&pendulum, t, angle, torque);
    report("pendulum", status, angle, PENDULUM_STATES, torque, PENDULUM_INPUTS);
    advance(pendulum_rate, PENDULUM_STATES, angle, torque);

    board_start();
    status = quadrotor_step(&quadrotor, t, pose, thrusts);
    report("quadrotor", status, pose, QUADROTOR_STATES, thrusts, QUADROTOR_INPUTS);
    advance(quadrotor_rate, QUADROTOR_STATES, pose, thrusts);
  }
  return 0;
}
