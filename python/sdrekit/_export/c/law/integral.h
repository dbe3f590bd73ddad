/* ---- Integral action at the limits ---- */

/* The square of the inputs' response to a vector, with each input weighed by its cost. */
static real respond(const context* c, const real* vector, real* response) {
  for (int j = 0; j < M; ++j)
    response[j] = -SQRT(c->input_weights[j]) * dot(c->gain + j * NZ, vector, NZ);
  return dot(response, response, M);
}

/* Back-calculation: what the limits cut off unwinds the integrators, in the loop's own integral
 * time. */
static void unwind(context* c, real* excess, real elapsed, real* rate) {
  real vector[NZ] = {0}, change[UNKNOWNS + NI] = {0}, proportional = 0, integral = 0;
  for (int k = 0; k < NI; ++k) {
    fill(vector, 0, NZ);
    for (int j = 0; j < N; ++j) vector[j] = integrated[k * N + j] / c->scales[j] / c->scales[j];
    const real output = dot(integrated + k * N, vector, N);
    for (int j = 0; j < N; ++j) vector[j] /= output;
    proportional += respond(c, vector, c->columns + k * M) / integral_weights[k];
    fill(vector, 0, NZ);
    vector[N + k] = 1;
    integral += respond(c, vector, c->columns + k * M) / integral_weights[k];
  }
  const real time = larger(SQRT(proportional / integral), elapsed);
  if (!(time > 0)) return;
  for (int j = 0; j < M; ++j) excess[j] *= SQRT(c->input_weights[j]);
  solve_least_norm(c, M, NI, excess, NULL, change);
  add_multiple(rate, -1 / time, change, NI);
}

/* The size of an input, with each entry weighed by its cost. */
static real size_of_input(const context* c, const real* input) {
  real weighed[M] = {0};
  for (int j = 0; j < M; ++j) weighed[j] = SQRT(c->input_weights[j]) * input[j];
  return length_of(weighed, M);
}

/* A sample is an outlier if the limits cut off this many times what either neighbour demands. */
#define OUTLIER_RATIO 4

/* Saturation lasts and an outlier does not, so the next sample tells them apart. If the last one
 * was an outlier, this takes the integrators in `error` back to where they were before it. */
static void drop_outlier(const context* c, const real* feedforward, real* error) {
  real without[NZ] = {0}, demand[M] = {0};
  copy(without, error, N);
  copy(without + N, c->integral, NI);
  for (int j = 0; j < M; ++j) demand[j] = feedforward[j] - dot(c->gain + j * NZ, without, NZ);
  if (c->spike > OUTLIER_RATIO * size_of_input(c, demand)) copy(error, without, NZ);
}
