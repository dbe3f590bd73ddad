/* ---- Lyapunov's equation by the method of Bartels and Stewart ----
 *
 * It is C'X + XC = -W, or in discrete time (I + C)'X(I + C) - X = -W. */

/* Applies to t, from both sides, and to the rows of u, the reflection that takes v to a multiple of
 * its first entry. It acts on the indices from `first` on. */
static void reflect(real* t, real* u, int first, int count, real* v) {
  real sums[NZ] = {0};
  if (!(sum_of_sizes(v + 1, count - 1) > 1 / LARGE)) return;
  const real length = length_of(v, count) * (v[0] < 0 ? REAL(-1) : REAL(1));
  const real inverse = 1 / (v[0] + length), factor = 1 + v[0] / length;
  v[0] = 1;
  for (int k = 1; k < count; ++k) v[k] *= inverse;
  for (int side = 0; side < 2; ++side) {
    real* rows = (side == 0 ? t : u) + first * NZ;
    multiply(sums, v, 1, count, rows);
    for (int k = 0; k < count; ++k) add_multiple(rows + k * NZ, -factor * v[k], sums, NZ);
  }
  for (int i = 0; i < NZ && i <= first + count; ++i) {
    add_multiple(t + i * NZ + first, -factor * dot(t + i * NZ + first, v, count), v, count);
  }
}

/* Clears so many entries of a column below the subdiagonal. */
static void clear_column(real* t, real* u, int column, int count) {
  real v[NZ + 3] = {0};
  for (int k = 0; k <= count; ++k) v[k] = t[(column + 1 + k) * NZ + column];
  reflect(t, u, column + 1, count + 1, v);
  for (int k = 1; k <= count; ++k) t[(column + 1 + k) * NZ + column] = 0;
}

/* Francis's double shift on the rows from low to high, of which there are three or more. */
static void sweep(real* t, real* u, int low, int high, int is_stuck) {
  const real* top = t + low * NZ + low;
  const real* end = t + (high - 1) * NZ + high - 1;
  real first = end[0], last = end[NZ + 1], coupling = end[1] * end[NZ];
  if (is_stuck) {
    const real size = ABS(end[NZ]) + ABS(end[-1]);
    first = last = last + REAL(0.75) * size;
    coupling = REAL(-0.4375) * size * size;
  }
  real v[3] = {0};
  v[0] = (top[0] - first) * (top[0] - last) - coupling + top[1] * top[NZ];
  v[1] = top[NZ] * ((top[0] - first) + (top[NZ + 1] - last));
  v[2] = top[NZ] * top[2 * NZ + 1];
  reflect(t, u, low, 3, v);
  for (int k = low; k + 2 <= high; ++k) clear_column(t, u, k, k + 3 <= high ? 2 : 1);
}

/* Starts on the loop, in the coordinates where each state has the size 1. */
static int begin_schur_form(solver* s) {
  real inverses[NZ] = {0};
  for (int i = 0; i < NZ; ++i) inverses[i] = 1 / s->sizes[i];
  copy(s->schur, s->loop, SQUARE);
  scale_entries(s->schur, s->sizes, inverses);
  fill(s->inverse_basis, 0, SQUARE);
  add_to_diagonal(s->inverse_basis, 1);
  s->round = s->idle_rounds = 0;
  s->last_row = NZ - 1;
  return is_finite(s->schur, SQUARE) ? PENDING : FAILED;
}

/* Clears one column for the Hessenberg form, or takes one sweep. In the end t is u * t * u', and
 * upper triangular but for blocks of order 2. */
static int continue_schur_form(solver* s) {
  real *t = s->schur, *u = s->inverse_basis;
  const int round = s->round++;
  if (round + 2 < NZ) {
    clear_column(t, u, round, NZ - round - 2);
    return PENDING;
  }
  if (round > 31 * NZ) return FAILED;
  for (int low = s->last_row; NZ > 2 && low > 1; s->last_row = --low) {
    for (; low > 0; --low) {
      real* corner = t + (low - 1) * NZ + low - 1;
      const real beside =
          ABS(corner[0]) + ABS(corner[NZ + 1]) + (s->idle_rounds > 10 ? ABS(corner[1]) : 0);
      if (ABS(corner[NZ]) > EPSILON * beside) continue;
      corner[NZ] = 0;
      break;
    }
    if (s->last_row - low >= 2) {
      sweep(t, u, low, s->last_row, ++s->idle_rounds % 8 == 0);
      return PENDING;
    }
    s->idle_rounds = 0;
  }
  return ACCURATE;
}

static int block_order(const real* t, int i) {
  return i + 1 < NZ && t[(i + 1) * NZ + i] != 0 ? 2 : 1;
}

/* For each pair of diagonal blocks, the inverse of the equation between them. */
static int invert_blocks(const real* t, real* inverses) {
  for (int i = 0; i < NZ; i += block_order(t, i)) {
    for (int j = i; j < NZ; j += block_order(t, j)) {
      const int width = block_order(t, j), count = block_order(t, i) * width;
      for (int row = 0; row < count; ++row) {
        for (int column = 0; column < count; ++column) {
          const real left = t[(i + column / width) * NZ + i + row / width];
          const real right = t[(j + column % width) * NZ + j + row % width];
          inverses[row * count + column] = (row % width == column % width ? left : 0) +
                                           (row / width == column / width ? right : 0) +
                                           (DISCRETE ? left * right : 0);
        }
      }
      if (!invert(inverses, count)) return 0;
      inverses += count * count;
    }
  }
  return 1;
}

/* The block of Y at (i, j). `rest` holds its rows of W, less all that is known. */
static inline void solve_block(const real* inverse, int i, int height, int j, int width,
                               const real* rest, real* y) {
  real right[4] = {0};
  for (int a = 0; a < height; ++a) {
    for (int b = 0; b < width; ++b) right[a * width + b] = rest[a * NZ + j + b];
  }
  for (int a = 0; a < height; ++a) {
    for (int b = 0; b < width; ++b) {
      const int count = height * width;
      y[(i + a) * NZ + j + b] = dot(inverse + (a * width + b) * count, right, count);
    }
  }
}

/* Takes from `rest` what the entries of Y in the block at (i, j) give to the columns on their
 * right. */
static inline void pass_on(const real* t, const real* y, int i, int height, int j, int width,
                           real* RESTRICT rest) {
  for (int a = 0; a < height; ++a) {
    for (int b = j; b < j + width; ++b) {
      real entry = y[(i + a) * NZ + b];
      for (int k = i; DISCRETE && k < i + height; ++k) entry += t[k * NZ + i + a] * y[k * NZ + b];
      UNROLLED for (int k = 0; k < NZ; ++k) rest[a * NZ + k] -= entry * t[b * NZ + k];
    }
  }
}

/* T'Y + YT = W, with T'YT as a third term in discrete time. The symmetric Y overwrites W. */
static void substitute(const real* t, const real* inverses, real* y) {
  real rest[2 * NZ] = {0}, above[2 * NZ] = {0};
  for (int i = 0; i < NZ; i += block_order(t, i)) {
    const int height = block_order(t, i);
    fill(above, 0, height * NZ);
    add_rows(above, 1, t + i, height, i, 1, NZ, y);
    for (int k = 0; k < height * NZ; ++k) rest[k] = y[i * NZ + k] - above[k];
    if (DISCRETE) add_product(rest, -1, above, height, NZ, t);
    for (int a = i; a < i + height; ++a) {
      for (int j = 0; j < i; ++j) y[a * NZ + j] = y[j * NZ + a];
    }
    pass_on(t, y, i, height, 0, i, rest);
    for (int j = i; j < NZ; j += block_order(t, j)) {
      const int width = block_order(t, j), count = height * width;
      solve_block(inverses, i, height, j, width, rest, y);
      pass_on(t, y, i, height, j, width, rest);
      inverses += count * count;
    }
  }
}

/* Turns the Schur form into the factors that `add_solution` takes. */
static int finish_schur_form(solver* s) {
  real ones[NZ] = {0}, inverses[NZ] = {0};
  for (int i = 0; i < NZ; ++i) {
    ones[i] = 1;
    inverses[i] = 1 / s->sizes[i];
  }
  transpose(s->basis, s->inverse_basis);
  scale_entries(s->basis, inverses, ones);
  scale_entries(s->inverse_basis, ones, s->sizes);
  return invert_blocks(s->schur, s->block_inverses);
}

/* x += X, for a symmetric W, which is spoilt. */
static void add_solution(solver* s, real* w, real* x) {
  multiply(s->first, w, NZ, NZ, s->basis);
  cross(w, s->basis, NZ, s->first);
  substitute(s->schur, s->block_inverses, w);
  multiply(s->first, w, NZ, NZ, s->inverse_basis);
  add_cross(x, -1, s->inverse_basis, NZ, s->first);
  add_transpose(x, REAL(0.5), NZ);
}
