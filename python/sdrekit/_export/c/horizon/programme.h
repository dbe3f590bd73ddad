/* ---- The quadratic programme of a horizon ----
 *
 * Minimise the sum of g'd + d'Hd/2 over the steps d = (dx, du) of the stages, where dx = 0 at the
 * first stage and the next dx is G'd, subject to inequalities value + normal'd >= 0. Each solve is
 * a Riccati recursion (Rao, Wright and Rawlings 1998). */

typedef struct {
  host* owner;
  whole stages, states, inputs, constraints, stride;
  whole block; /* the entries of a stored Hessian */
  whole rows;  /* of a stage: its constraints, then perhaps each input's lower and upper limit */
  const real *slopes, *hessians, *gradients, *normals; /* G, H and g, stage by stage */
  int curving; /* how much of what second derivatives add to H is taken */
  inequality* inequalities;
  real* damping; /* is added to the diagonal of each H */
  real cost;     /* the unit of the objective */
  /* Input j of a stage has du[j] = -offset - gain'd, where the gain sees dx and the inputs before.
   */
  real *gains, *offsets, *pivots;
  real* steps;
  real *square, *next_square, *wide, *vector, *next_vector; /* workspace */
} programme;

enum { NO_CURVATURE, CONVEX_CURVATURE, ALL_CURVATURE };

/* An active set that still changes after so many solves is left to the interior-point method. */
#define ACTIVE_SET_ROUNDS 5
#define INTERIOR_ROUNDS 60
/* Beside its unit, what a row may miss. In float that is ten times the round-off. */
#define ROW_TOLERANCE BY_PRECISION(1e-6, 1e-9)

static whole row_count(const programme* p) { return (p->stages + 1) * p->rows; }
static whole limited_entry(const programme* p, whole i) {
  return p->states + (i - p->constraints) / 2;
}
static real limit_sign(const programme* p, whole i) { return (i - p->constraints) % 2 ? -1 : 1; }
static const real* normal_of(const programme* p, whole k, whole i) {
  return p->normals + (k * p->constraints + i) * p->stride;
}

static void add_inequalities(programme* p, whole k, real* square) {
  const whole stride = p->stride, size = p->states + p->inputs;
  for (whole i = 0; i < p->rows; ++i) {
    inequality* row = p->inequalities + k * p->rows + i;
    row->weight = 0;
    if (row->unit == 0 || row->multiplier == 0) continue;
    row->weight = row->multiplier / (row->slack + row->softness * row->multiplier);
    if (i >= p->constraints) {
      square[limited_entry(p, i) * (stride + 1)] += row->weight;
      continue;
    }
    const real* normal = normal_of(p, k, i);
    for (whole j = 0; j < size; ++j) {
      if (normal[j] != 0)
        add_multiple(square + j * stride, row->weight * normal[j], normal, stride);
    }
  }
}

/* Gaussian elimination of the inputs, the last first. It leaves P where the states are. */
static int eliminate_inputs(programme* p, whole k, real* square) {
  const whole stride = p->stride, n = p->states;
  for (whole j = n + p->inputs - 1; j >= n; --j) {
    const whole place = k * p->inputs + j - n;
    const real* column = square + j * stride;
    real* gain = p->gains + place * stride;
    if (!(column[j] > 0)) return 0;
    const real inverse = p->pivots[place] = 1 / column[j];
    for (whole i = 0; i < j; ++i) gain[i] = inverse * column[i];
    for (whole i = 0; i < j; ++i) add_multiple(square + i * stride, -column[i], gain, stride);
  }
  /* An unstable plant would magnify any lack of symmetry. */
  for (whole j = 1; j < n; ++j) {
    for (whole i = 0; i < j; ++i) square[j * stride + i] = square[i * stride + j];
  }
  return 1;
}

/* Returns 0 if the programme is not strictly convex. */
static int factor_programme(programme* p) {
  const whole stride = p->stride, n = p->states, size = n + p->inputs;
  real *square = p->square, *next = p->next_square;
  for (whole k = p->stages; k >= 0; --k) {
    unpack(square, p->hessians + k * p->block, p->block);
    if (p->curving != NO_CURVATURE)
      add_curvature(p->owner, k, p->curving == CONVEX_CURVATURE, square);
    if (k < p->stages) { /* H + GPG' */
      const real* slopes = p->slopes + k * n * stride;
      fill(p->wide, 0, n * stride);
      add_columns(p->wide, slopes, next, 0, stride, n, n);
      add_columns(square, p->wide, slopes, 1, stride, size, n);
    }
    for (whole j = 0; j < size; ++j) square[j * (stride + 1)] += p->damping[j];
    add_inequalities(p, k, square);
    if (k < p->stages && !eliminate_inputs(p, k, square)) return 0;
    real* const done = square;
    square = next;
    next = done;
  }
  return 1;
}

/* The gradient of the cost to go. Each row's next multiplier becomes that for d = 0. Given room for
 * the costates, it keeps the solution's multipliers instead, and writes its costates, which the
 * feedback keeps from growing with an unstable plant. */
static void sweep_backward(programme* p, real* costates) {
  const whole stride = p->stride, n = p->states;
  real *vector = p->vector, *next = p->next_vector;
  for (whole k = p->stages; k >= 0; --k) {
    copy(vector, p->gradients + k * stride, stride);
    if (k < p->stages) add_columns(vector, p->slopes + k * n * stride, next, 0, stride, 1, n);
    if (costates) {
      unpack(p->square, p->hessians + k * p->block, p->block);
      add_columns(vector, p->square, p->steps + k * stride, 0, stride, 1, n + p->inputs);
    }
    for (whole i = 0; i < p->rows; ++i) {
      inequality* row = p->inequalities + k * p->rows + i;
      if (!costates) row->next_multiplier = 0;
      if (row->weight == 0) continue;
      if (!costates) {
        row->next_multiplier =
            row->weight * (row->centre / row->multiplier + row->slack - row->value);
      }
      if (i < p->constraints) {
        add_multiple(vector, -row->next_multiplier, normal_of(p, k, i), stride);
      } else {
        vector[limited_entry(p, i)] -= limit_sign(p, i) * row->next_multiplier;
      }
    }
    for (whole j = p->inputs - 1; j >= 0 && k < p->stages; --j) {
      const whole place = k * p->inputs + j;
      p->offsets[place] = p->pivots[place] * vector[n + j];
      add_multiple(vector, -vector[n + j], p->gains + place * stride, stride);
    }
    if (costates) copy(costates + k * stride, vector, stride);
    real* const done = vector;
    vector = next;
    next = done;
  }
}

/* The whole Newton step from the iterate. It meets all conditions of optimality but those on the
 * signs and the products of slacks and multipliers. */
static void solve_factored(programme* p) {
  const whole stride = p->stride, n = p->states;
  sweep_backward(p, NULL);
  fill(p->steps, 0, (p->stages + 1) * stride);
  for (whole k = 0; k <= p->stages; ++k) {
    real* step = p->steps + k * stride;
    for (whole j = 0; j < p->inputs && k < p->stages; ++j) {
      const whole place = k * p->inputs + j;
      step[n + j] = -p->offsets[place] - dot(p->gains + place * stride, step, stride);
    }
    for (whole i = 0; i < n && k < p->stages; ++i) {
      step[stride + i] = dot(p->slopes + (k * n + i) * stride, step, stride);
    }
    for (whole i = 0; i < p->rows; ++i) {
      inequality* row = p->inequalities + k * p->rows + i;
      if (row->unit == 0) continue;
      const real change = i < p->constraints ? dot(normal_of(p, k, i), step, stride)
                                             : limit_sign(p, i) * step[limited_entry(p, i)];
      row->next_multiplier -= row->weight * change;
      row->next_slack = row->value + change + row->softness * row->next_multiplier;
    }
  }
}

static void set_active(inequality* row, int is_active) {
  row->multiplier = is_active ? 1 : 0;
  row->slack = 1 - row->multiplier;
  row->centre = 0;
}

static int binds(const inequality* row) { return row->unit > 0 && row->multiplier > 0; }

static void free_all_rows(programme* p) {
  for (whole i = 0; i < row_count(p); ++i) set_active(p->inequalities + i, 0);
}

/* K at a stage, row by row, with du = -K dx. */
static void find_stage_gain(const programme* p, const real* gains, whole k, real* out) {
  const whole n = p->states;
  for (whole j = 0; j < p->inputs; ++j) {
    const real* own = gains + (k * p->inputs + j) * p->stride;
    for (whole i = 0; i < n; ++i) {
      out[j * n + i] = own[i];
      for (whole l = 0; l < j; ++l) out[j * n + i] -= own[n + l] * out[l * n + i];
    }
  }
}

/* The primal-dual active-set method (Hintermueller, Ito and Kunisch 2002). Returns the changes. */
static whole update_active_set(programme* p) {
  whole changes = 0;
  for (whole i = 0; i < row_count(p); ++i) {
    inequality* row = p->inequalities + i;
    if (row->unit == 0) continue;
    const int is_active = row->multiplier > 0;
    if (is_active ? row->next_multiplier * row->unit < -ROW_TOLERANCE * p->cost
                  : row->next_slack < -ROW_TOLERANCE * row->unit) {
      set_active(row, !is_active);
      ++changes;
    }
  }
  return changes;
}

/* The share of the Newton step that keeps slacks and multipliers positive, up to 1. */
static real longest_share(const programme* p) {
  real share = 1;
  for (whole i = 0; i < row_count(p); ++i) {
    const inequality* row = p->inequalities + i;
    if (row->unit == 0) continue;
    if (row->next_slack < 0) share = smaller(share, row->slack / (row->slack - row->next_slack));
    if (row->next_multiplier < 0) {
      share = smaller(share, row->multiplier / (row->multiplier - row->next_multiplier));
    }
  }
  return share;
}

/* The sum of the products of slacks and multipliers, after a share of the Newton step. */
static real gap_after(const programme* p, real share) {
  real gap = 0;
  for (whole i = 0; i < row_count(p); ++i) {
    const inequality* row = p->inequalities + i;
    if (row->unit == 0) continue;
    gap += (row->slack + share * (row->next_slack - row->slack)) *
           (row->multiplier + share * (row->next_multiplier - row->multiplier));
  }
  return gap;
}

/* Bounds what the last solve misses of the optimal cost, to first order. */
static real error_of_solve(const programme* p) {
  real error = 0;
  for (whole i = 0; i < row_count(p); ++i) {
    const inequality* row = p->inequalities + i;
    if (row->unit == 0) continue;
    const real slack = row->next_slack, multiplier = row->next_multiplier;
    error += ABS(slack * multiplier);
    if (slack < 0) error -= slack * p->cost / row->unit;
    if (multiplier < 0) error -= multiplier * row->unit;
  }
  return error;
}

/* Mehrotra's predictor-corrector method (1992), to an error of `tolerance` in the cost. */
static int solve_from_inside(programme* p, real tolerance) {
  real used = 0;
  int is_solved = 0;
  for (whole i = 0; i < row_count(p); ++i) {
    inequality* row = p->inequalities + i;
    if (row->unit == 0) continue;
    row->slack = larger(row->value, row->unit / 10);
    row->multiplier = p->cost / (real)(10 * p->stages) / row->slack;
    ++used;
  }
  for (int round = 0; round < INTERIOR_ROUNDS; ++round) {
    for (whole i = 0; i < row_count(p); ++i) p->inequalities[i].centre = 0;
    if (!may_work(p->owner, RECURSION) || !factor_programme(p)) break;
    solve_factored(p);
    is_solved = error_of_solve(p) <= tolerance;
    if (is_solved) break;
    const real gap = gap_after(p, 0), ratio = gap_after(p, longest_share(p)) / gap;
    const real centre = larger(ratio * ratio * ratio * gap, (real)0.01 * tolerance) / used;
    for (whole i = 0; i < row_count(p); ++i) {
      inequality* row = p->inequalities + i;
      const real moves = (row->next_slack - row->slack) * (row->next_multiplier - row->multiplier);
      row->centre = centre - (1 - ratio) * moves;
    }
    solve_factored(p);
    const real share = (real)0.995 * longest_share(p);
    for (whole i = 0; i < row_count(p); ++i) {
      inequality* row = p->inequalities + i;
      row->slack += share * (row->next_slack - row->slack);
      row->multiplier += share * (row->next_multiplier - row->multiplier);
    }
  }
  for (whole i = 0; i < row_count(p); ++i) {
    inequality* row = p->inequalities + i;
    set_active(row, row->next_multiplier * row->unit * row->unit > row->next_slack * p->cost);
  }
  return is_solved;
}

/* From the active set of the last programme. Returns 1 if it is solved, 0 if the step is only the
 * best that was found, and -1 if there is none. */
static int solve_programme(programme* p, real tolerance) {
  for (int round = 0; round < ACTIVE_SET_ROUNDS; ++round) {
    if (!may_work(p->owner, RECURSION)) return round > 0 ? 0 : -1;
    if (!factor_programme(p)) return -1;
    solve_factored(p);
    if (update_active_set(p) == 0) return 1;
  }
  /* The interior-point method needs a convex programme. */
  return p->curving == ALL_CURVATURE ? -1 : solve_from_inside(p, tolerance);
}
