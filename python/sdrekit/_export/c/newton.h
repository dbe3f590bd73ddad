/* ---- Newton's method on the Riccati equation, and the certificate ---- */

enum { ACCURATE, INEXACT, FAILED };

/* Of the cost, in the input: R, or R + B'PB in discrete time. It is given in `inverse_r`. */
static int invert_curvature(context* c) {
  for (int k = 0; k < M; ++k) c->curvatures[k] = c->inverse_r[k * M + k];
  for (int k = 0; k < M; ++k) {
    if (!(c->inverse_r[k * M + k] > REAL(2 * M) * EPSILON * ABS(c->curvatures[k]))) return 0;
    eliminate(c->inverse_r, M, k);
  }
  return 1;
}

static void form_loop(context* c) {
  copy(c->loop, c->a, SQUARE);
  add_cross(c->loop, -1, c->b, M, c->k);
}

/* K = inv(R) B'P, and the defect A'P + PA - PBK + Q but for its Q and its transposed half. */
static int evaluate_continuous(context* c) {
  multiply(c->wide, c->b, M, NZ, c->p);
  multiply(c->k, c->inverse_r, M, M, c->wide);
  form_loop(c);
  cross(c->defect, c->a, NZ, c->p);
  add_cross(c->defect, REAL(-0.5), c->wide, M, c->k);
  return 1;
}

/* K = inv(R + B'PB)(B'PA + S'). With C = A - BK, the defect is C'PC - P + K'RK - SK - K'S' + Q. */
static int evaluate_discrete(context* c) {
  multiply(c->k, c->b, M, NZ, c->p);
  for (int i = 0; i < M; ++i) {
    for (int j = 0; j < M; ++j) {
      c->inverse_r[i * M + j] = c->r[i * M + j] + dot(c->k + i * NZ, c->b + j * NZ, NZ);
    }
  }
  if (!invert_curvature(c)) return 0;
  for (int i = 0; i < WIDE; ++i) c->wide[i] = c->k[i] + c->s[i];
  add_product(c->wide, 1, c->k, M, NZ, c->a);
  multiply(c->k, c->inverse_r, M, M, c->wide);
  form_loop(c);
  /* With the increment D = C - I, C'PC - P is the symmetric part of D'(2P + PD). */
  copy(c->first, c->p, SQUARE);
  add_product(c->first, REAL(0.5), c->p, NZ, NZ, c->loop);
  cross(c->defect, c->loop, NZ, c->first);
  copy(c->wide, c->s, WIDE);
  add_product(c->wide, REAL(-0.5), c->r, M, M, c->k);
  add_cross(c->defect, -1, c->k, M, c->wide);
  return 1;
}

/* The gain, the loop and the defect of the candidate P. */
static int evaluate(context* c) {
  if (!(DISCRETE ? evaluate_discrete(c) : evaluate_continuous(c))) return 0;
  add_transpose(c->defect, 1, NZ);
  add_multiple(c->defect, 1, c->q, SQUARE);
  return is_finite(c->k, WIDE);
}

static real weighted_length(const real* row, const real* weights) {
  real sum = 0;
  UNROLLED for (int j = 0; j < NZ; ++j) sum += (row[j] * weights[j]) * (row[j] * weights[j]);
  return SQRT(sum);
}

/* The Frobenius norm of WMW, where W holds the weights. */
static real weighted_norm(const real* m, const real* weights) {
  real sums[NZ] = {0}, total = 0;
  for (int i = 0; i < NZ; ++i) {
    UNROLLED for (int j = 0; j < NZ; ++j) {
      const real entry = m[i * NZ + j] * weights[i] * weights[j];
      sums[j] += entry * entry;
    }
  }
  for (int j = 0; j < NZ; ++j) total += sums[j];
  return SQRT(total);
}

/* An input that does next to nothing is held to the accuracy of a weak one. */
static real gain_row_size(const context* c, int j) {
  return larger(weighted_length(c->k + j * NZ, c->weights),
                REAL(1e-3) * SQRT(c->inverse_r[j * M + j]));
}

/* sums = (|A| + |B||K|)' sizes: the terms of the loop, before they cancel. */
static void sum_loop_terms(const context* c, const real* sizes, real* restrict sums) {
  fill(sums, 0, NZ);
  for (int i = 0; i < NZ; ++i) {
    UNROLLED for (int j = 0; j < NZ; ++j) sums[j] += sizes[i] * ABS(c->a[i * NZ + j]);
  }
  for (int m = 0; m < M; ++m) {
    real reach = 0;
    UNROLLED for (int i = 0; i < NZ; ++i) reach += sizes[i] * ABS(c->b[m * NZ + i]);
    UNROLLED for (int j = 0; j < NZ; ++j) sums[j] += reach * ABS(c->k[m * NZ + j]);
  }
}

/* What state i costs by itself and through the inputs. */
static real own_terms(const context* c, int i) {
  real terms = ABS(c->q[i * NZ + i]);
  for (int j = 0; j < M; ++j) terms += c->k[j * NZ + i] * c->curvatures[j] * c->k[j * NZ + i];
  return terms;
}

/* Each state's defect is judged by the size of its terms. The floor allows for those that cancel.
 */
static void find_weights(context* c, const real* sizes) {
  sum_loop_terms(c, sizes, c->floors);
  for (int i = 0; i < NZ; ++i) {
    c->floors[i] *= BY_PRECISION(1e-2, 1e-4) * sizes[i];
    c->weights[i] = 1 / SQRT(own_terms(c, i) + c->floors[i]);
  }
}

/* Whether the terms are still about those of the weights, which could otherwise hide an error. */
static int has_current_weights(const context* c) {
  for (int i = 0; i < NZ; ++i) {
    const real change = (own_terms(c, i) + c->floors[i]) * c->weights[i] * c->weights[i];
    if (!(change > REAL(0.25) && change < 4)) return 0;
    if (!(ABS(c->p[i * NZ + i]) >= c->least_diagonal[i])) return 0;
  }
  return 1;
}

/* How strongly an error of P acts on K, by a cheap measure that serves to compare two steps. */
static real find_leverage(const context* c) {
  real worst = 1 / LARGE;
  for (int j = 0; j < M; ++j) {
    const real reach = weighted_length(c->b + j * NZ, c->proof_roots);
    worst = larger(worst, reach * c->inverse_r[j * M + j] / gain_row_size(c, j));
  }
  return worst;
}

/* Factors the present loop C, and solves C'X + XC = -inv(W)^2 for the proof X. Returns 0 unless X
 * is positive definite, as it is for a stable loop. */
static int factor(context* c) {
  real sizes[NZ] = {0};
  c->is_factored = c->corrections_on_factors = 0;
  size_by_solution(c, sizes);
  if (!factor_loop(c, sizes)) return 0;
  find_weights(c, sizes);
  for (int i = 0; i < NZ; ++i) {
    const real own = ABS(c->p[i * NZ + i]);
    c->least_diagonal[i] = 2 * own > sizes[i] * sizes[i] ? REAL(0.1) * own : 0;
  }
  fill(c->second, 0, SQUARE);
  fill(c->proof, 0, SQUARE);
  for (int i = 0; i < NZ; ++i) c->second[i * NZ + i] = 1 / (c->weights[i] * c->weights[i]);
  add_solution(c, c->second, c->proof);
  copy(c->first, c->proof, SQUARE);
  if (!is_definite(c->first)) return 0;
  for (int i = 0; i < NZ; ++i) c->proof_roots[i] = SQRT(c->proof[i * NZ + i]);

  /* The error of P lies within +-X times the defect's norm, which bounds that of each row of K. */
  real worst = 0;
  multiply(c->wide, c->inverse_r, M, M, c->b);
  for (int j = 0; j < M; ++j) {
    multiply(sizes, c->wide + j * NZ, 1, NZ, c->proof);
    worst = larger(worst, SQRT(ABS(dot(sizes, c->wide + j * NZ, NZ))) / gain_row_size(c, j));
  }
  c->amplification = worst * SQRT(weighted_norm(c->proof, c->weights)) / find_leverage(c);
  c->is_factored = 1;
  return 1;
}

/* Lyapunov's theorem: the loop is stable if x'Xx falls along it, by more than the round-off of this
 * test and by this share of what X was made for. */
static int is_proven(context* c, real share) {
  real sums[NZ] = {0};
  sum_loop_terms(c, c->proof_roots, sums);
  real right = weighted_length(c->proof_roots, c->weights);
  const real left = weighted_length(sums, c->weights);
  if (DISCRETE) {
    right += left;
    copy(c->second, c->proof, SQUARE);
    add_product(c->second, REAL(0.5), c->proof, NZ, NZ, c->loop);
  }
  cross(c->first, c->loop, NZ, DISCRETE ? c->second : c->proof);
  add_transpose(c->first, -1, NZ);
  const real margin = larger(share, REAL(0.2) * share + REAL(NZ + M + 2) * EPSILON * left * right);
  for (int i = 0; i < NZ; ++i) c->first[i * NZ + i] -= margin / (c->weights[i] * c->weights[i]);
  return is_definite(c->first);
}

/* With a quarter of the fall, the factors are still of use too. */
static int is_certified(context* c) {
  if (!is_proven(c, REAL(0.25))) return 0;
  copy(c->new_gain, c->k, WIDE);
  copy(c->new_input_weights, c->curvatures, M);
  return 1;
}

/* By a bound from the defect, which is for the worst one, or by how far a correction has moved K.
 */
static int is_accurate(const context* c, real move) {
  return move <= GAIN_TOLERANCE ||
         c->amplification * find_leverage(c) * weighted_norm(c->defect, c->weights) <=
             3 * GAIN_TOLERANCE;
}

static real measure_move(context* c) {
  real worst = 0;
  add_multiple(c->last_k, -1, c->k, WIDE);
  for (int j = 0; j < M; ++j) {
    const real move = weighted_length(c->last_k + j * NZ, c->weights) / gain_row_size(c, j);
    if (!(move < LARGE)) return LARGE;
    worst = larger(worst, move);
  }
  return worst;
}

/* Corrects the candidate with the kept factors, and renews them when that slows or the proof fails.
 * Each gain that is certified is kept as `new_gain`. `*used` counts the corrections. */
static int refine(context* c, int corrections, int factorisations, int* used) {
  real move = LARGE, last_move = LARGE;
  for (*used = 0; *used <= corrections; ++*used) {
    if (!evaluate(c)) return FAILED;
    if (*used > 0) {
      last_move = move;
      move = measure_move(c);
    }
    const int is_slow = (*used > 0 && move > REAL(0.25) * (last_move < 1 ? last_move : 1)) ||
                        (*used > 0 && ++c->corrections_on_factors > 14);
    const int is_last = *used == corrections || (is_slow && factorisations <= 0);
    c->is_factored = c->is_factored && has_current_weights(c);
    int is_done = c->is_factored && is_accurate(c, move);
    if (c->is_factored && (is_done || is_last) && is_certified(c))
      return is_done ? ACCURATE : INEXACT;
    if (!c->is_factored || is_done || is_last || is_slow) {
      if (factorisations-- < 0 || !factor(c)) return FAILED;
      move = LARGE;
      is_done = is_accurate(c, move);
      if ((is_done || is_last) && is_certified(c)) return is_done ? ACCURATE : INEXACT;
      if (is_last) return FAILED;
    }
    copy(c->last_k, c->k, WIDE);
    add_solution(c, c->defect, c->p);
  }
  return FAILED;
}
