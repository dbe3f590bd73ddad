/* ---- Newton's method on the Riccati equation, and the certificate ---- */

/* Of the cost, in the input: R, or R + B'PB in discrete time. It is given in `inverse_r`. The cost
 * must have a maximum in the disturbances, which come last, and then a minimum in the controls. */
static int invert_curvature(solver* s) {
  for (int k = 0; k < MB; ++k) s->curvatures[k] = ABS(s->inverse_r[k * MB + k]);
  for (int k = MB - 1; k >= 0; --k) {
    const real pivot = k < CONTROLS ? s->inverse_r[k * MB + k] : -s->inverse_r[k * MB + k];
    if (!(pivot > REAL(2 * MB) * EPSILON * s->curvatures[k])) return 0;
    eliminate(s->inverse_r, MB, k);
  }
  return 1;
}

/* Leaves B'P in `k`. */
static int invert_discrete_curvature(solver* s) {
  multiply(s->k, s->b, MB, NZ, s->p);
  for (int i = 0; i < MB; ++i) {
    for (int j = 0; j < MB; ++j) {
      s->inverse_r[i * MB + j] = s->r[i * MB + j] + dot(s->k + i * NZ, s->b + j * NZ, NZ);
    }
  }
  return invert_curvature(s);
}

/* Once for each equation. */
static int accept_equation(solver* s) {
  copy(s->inverse_r, s->r, MB * MB);
  return DISCRETE || invert_curvature(s);
}

static void form_loop(solver* s) {
  copy(s->loop, s->a, SQUARE);
  add_cross(s->loop, -1, s->b, MB, s->k);
}

#if !DISCRETE
/* K = inv(R) B'P, and the defect A'P + PA - PBK + Q but for its Q and its transposed half. */
static int find_defect(solver* s) {
  multiply(s->wide, s->b, MB, NZ, s->p);
  multiply(s->k, s->inverse_r, MB, MB, s->wide);
  form_loop(s);
  cross(s->defect, s->a, NZ, s->p);
  add_cross(s->defect, REAL(-0.5), s->wide, MB, s->k);
  return 1;
}
#else
/* K = inv(R + B'PB)(B'PA + S'). With C = A - BK, the defect is C'PC - P + K'RK - SK - K'S' + Q. */
static int find_defect(solver* s) {
  if (!invert_discrete_curvature(s)) return 0;
  for (int i = 0; i < WIDE; ++i) s->wide[i] = s->k[i] + s->cross_weight[i];
  add_product(s->wide, 1, s->k, MB, NZ, s->a);
  multiply(s->k, s->inverse_r, MB, MB, s->wide);
  form_loop(s);
  /* With the increment D = C - I, C'PC - P is the symmetric part of D'(2P + PD). */
  copy(s->first, s->p, SQUARE);
  add_product(s->first, REAL(0.5), s->p, NZ, NZ, s->loop);
  cross(s->defect, s->loop, NZ, s->first);
  copy(s->wide, s->cross_weight, WIDE);
  add_product(s->wide, REAL(-0.5), s->r, MB, MB, s->k);
  add_cross(s->defect, -1, s->k, MB, s->wide);
  return 1;
}
#endif

/* The gain, the loop and the defect of the candidate P. */
static int evaluate(solver* s) {
  if (!find_defect(s)) return 0;
  add_transpose(s->defect, 1, NZ);
  add_multiple(s->defect, 1, s->q, SQUARE);
  return is_finite(s->k, WIDE);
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
static real gain_row_size(const solver* s, int j) {
  return larger(weighted_length(s->k + j * NZ, s->weights),
                REAL(1e-3) * SQRT(ABS(s->inverse_r[j * MB + j])));
}

/* sums = (|A| + |B||K|)' sizes: the terms of the loop, before they cancel. */
static void sum_loop_terms(const solver* s, const real* sizes, real* RESTRICT sums) {
  fill(sums, 0, NZ);
  for (int i = 0; i < NZ; ++i) {
    UNROLLED for (int j = 0; j < NZ; ++j) sums[j] += sizes[i] * ABS(s->a[i * NZ + j]);
  }
  for (int m = 0; m < MB; ++m) {
    real reach = 0;
    UNROLLED for (int i = 0; i < NZ; ++i) reach += sizes[i] * ABS(s->b[m * NZ + i]);
    UNROLLED for (int j = 0; j < NZ; ++j) sums[j] += reach * ABS(s->k[m * NZ + j]);
  }
}

/* What state i costs by itself and through the inputs. */
static real own_terms(const solver* s, int i) {
  real terms = ABS(s->q[i * NZ + i]);
  for (int j = 0; j < MB; ++j) terms += s->k[j * NZ + i] * s->curvatures[j] * s->k[j * NZ + i];
  return terms;
}

/* Each state's defect is judged by the size of its terms. The floor allows for those that cancel.
 */
static void find_weights(solver* s, const real* sizes) {
  sum_loop_terms(s, sizes, s->floors);
  for (int i = 0; i < NZ; ++i) {
    s->floors[i] *= BY_PRECISION(1e-2, 1e-4) * sizes[i];
    s->weights[i] = 1 / SQRT(own_terms(s, i) + s->floors[i]);
  }
}

/* Whether the terms are still about those of the weights, which could otherwise hide an error. */
static int has_current_weights(const solver* s) {
  for (int i = 0; i < NZ; ++i) {
    const real change = (own_terms(s, i) + s->floors[i]) * s->weights[i] * s->weights[i];
    if (!(change > REAL(0.25) && change < 4)) return 0;
    if (!(ABS(s->p[i * NZ + i]) >= s->least_diagonal[i])) return 0;
  }
  return 1;
}

/* How strongly an error of P acts on K, by a cheap measure that serves to compare two steps. */
static real find_leverage(const solver* s) {
  real worst = 1 / LARGE;
  for (int j = 0; j < MB; ++j) {
    const real reach = weighted_length(s->b + j * NZ, s->proof_roots);
    worst = larger(worst, reach * ABS(s->inverse_r[j * MB + j]) / gain_row_size(s, j));
  }
  return worst;
}

static int begin_factors(solver* s) {
  s->is_factored = s->corrections_on_factors = 0;
  size_by_solution(s, s->sizes);
  return begin_schur_form(s);
}

/* With the factors of the loop C, solves C'X + XC = -inv(W)^2 for the proof X. Returns 0 unless X
 * is positive definite, as it is for a stable loop. */
static int find_proof(solver* s) {
  const real* sizes = s->sizes;
  real row[NZ] = {0};
  find_weights(s, sizes);
  for (int i = 0; i < NZ; ++i) {
    const real own = ABS(s->p[i * NZ + i]);
    s->least_diagonal[i] = 2 * own > sizes[i] * sizes[i] ? REAL(0.1) * own : 0;
  }
  fill(s->second, 0, SQUARE);
  fill(s->proof, 0, SQUARE);
  for (int i = 0; i < NZ; ++i) s->second[i * NZ + i] = 1 / (s->weights[i] * s->weights[i]);
  add_solution(s, s->second, s->proof);
  copy(s->first, s->proof, SQUARE);
  if (!is_definite(s->first)) return 0;
  for (int i = 0; i < NZ; ++i) s->proof_roots[i] = SQRT(s->proof[i * NZ + i]);

  /* The error of P lies within +-X times the defect's norm, which bounds that of each row of K. */
  real worst = 0;
  multiply(s->wide, s->inverse_r, MB, MB, s->b);
  for (int j = 0; j < MB; ++j) {
    multiply(row, s->wide + j * NZ, 1, NZ, s->proof);
    worst = larger(worst, SQRT(ABS(dot(row, s->wide + j * NZ, NZ))) / gain_row_size(s, j));
  }
  s->amplification = worst * SQRT(weighted_norm(s->proof, s->weights)) / find_leverage(s);
  s->is_factored = 1;
  return 1;
}

static int factor(solver* s) {
  int result = begin_factors(s);
  while (result == PENDING) result = continue_schur_form(s);
  return result == ACCURATE && finish_schur_form(s) && find_proof(s);
}

/* Lyapunov's theorem: the loop is stable if x'Xx falls along it, by more than the round-off of this
 * test and by this share of inv(W)^2. X is positive definite, with these roots of its diagonal. */
static int falls_along_loop(solver* s, const real* x, const real* roots, real share) {
  real sums[NZ] = {0};
  sum_loop_terms(s, roots, sums);
  real right = weighted_length(roots, s->weights);
  const real left = weighted_length(sums, s->weights);
  if (DISCRETE) {
    right += left;
    copy(s->second, x, SQUARE);
    add_product(s->second, REAL(0.5), x, NZ, NZ, s->loop);
  }
  cross(s->first, s->loop, NZ, DISCRETE ? s->second : x);
  add_transpose(s->first, -1, NZ);
  const real margin = larger(share, REAL(0.2) * share + REAL(NZ + MB + 2) * EPSILON * left * right);
  for (int i = 0; i < NZ; ++i) s->first[i * NZ + i] -= margin / (s->weights[i] * s->weights[i]);
  return is_definite(s->first);
}

#if DISTURBANCES
/* The loop must be stable without its worst disturbance too. Along that loop x'Px falls by the
 * cost, which may be 0, so the proof is P + eX. With this e, what the disturbance did for X is
 * within what it adds to the fall of P. */
static int is_stable_undisturbed(solver* s) {
  real row[NZ] = {0}, roots[NZ] = {0}, coupling = REAL(0.1);
  for (int j = CONTROLS; j < MB; ++j) {
    multiply(row, s->b + j * NZ, 1, NZ, s->proof);
    const real length = weighted_length(row, s->weights);
    coupling += (length * length + (DISCRETE ? dot(row, s->b + j * NZ, NZ) : 0)) / s->curvatures[j];
  }
  copy(s->joint_proof, s->p, SQUARE);
  add_multiple(s->joint_proof, REAL(0.1) / coupling, s->proof, SQUARE);
  copy(s->first, s->joint_proof, SQUARE);
  if (!is_definite(s->first)) return 0;
  for (int i = 0; i < NZ; ++i) roots[i] = SQRT(s->joint_proof[i * NZ + i]);
  copy(s->loop, s->a, SQUARE);
  add_cross(s->loop, -1, s->b, CONTROLS, s->k);
  const int is_stable = falls_along_loop(s, s->joint_proof, roots, 0);
  form_loop(s);
  return is_stable;
}
#endif

/* The share is of the fall that the proof was made for. */
static int is_certified(solver* s, real share) {
#if DISTURBANCES
  if (!is_stable_undisturbed(s)) return 0;
#endif
  return falls_along_loop(s, s->proof, s->proof_roots, share);
}

/* By a bound from the defect, which is for the worst one, or by how far a correction has moved K.
 */
static int is_accurate(const solver* s, real move) {
  return move <= GAIN_TOLERANCE ||
         s->amplification * find_leverage(s) * weighted_norm(s->defect, s->weights) <=
             3 * GAIN_TOLERANCE;
}

static real measure_move(solver* s) {
  real worst = 0;
  add_multiple(s->last_k, -1, s->k, WIDE);
  for (int j = 0; j < MB; ++j) {
    const real move = weighted_length(s->last_k + j * NZ, s->weights) / gain_row_size(s, j);
    if (!(move < LARGE)) return LARGE;
    worst = larger(worst, move);
  }
  return worst;
}

/* Whether the factors are due for renewal, after a correction. */
static int has_slowed(solver* s, real move, real last_move) {
  return move > REAL(0.25) * (last_move < 1 ? last_move : 1) || ++s->corrections_on_factors > 14;
}

/* A chord step. */
static void correct(solver* s) {
  copy(s->last_k, s->k, WIDE);
  add_solution(s, s->defect, s->p);
}
