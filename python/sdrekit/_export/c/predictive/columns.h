/* ---- Arithmetic on the columns of a stage, which have SIZE entries ---- */

typedef int whole;
typedef context host;

static void add_column(real* RESTRICT out, real factor, const real* RESTRICT a) {
  UNROLLED for (int i = 0; i < SIZE; ++i) out[i] += factor * a[i];
}

/* Zeros of B are skipped. */
static void add_columns(real* out, const real* a, const real* b, int transposes, int stride,
                        int columns, int depth) {
  const int down = transposes ? stride : 1, across = transposes ? 1 : stride;
  for (int j = 0; j < columns; ++j) {
    real sum[SIZE] = {0};
    for (int k = 0; k < depth; ++k) {
      const real weight = b[j * across + k * down];
      if (weight == 0) continue;
      UNROLLED for (int i = 0; i < SIZE; ++i) sum[i] += weight * a[k * SIZE + i];
    }
    UNROLLED for (int i = 0; i < SIZE; ++i) out[j * SIZE + i] += sum[i];
  }
}

static void set_identity(real* columns, int count) {
  fill(columns, 0, count * SIZE);
  for (int i = 0; i < count; ++i) columns[i * (SIZE + 1)] = 1;
}

/* A Hessian is stored as its upper triangle, column by column. */
static int diagonal_place(int j, int stride) {
  (void)stride;
  return j * (j + 3) / 2;
}

static void unpack(real* square, const real* stored, int block) {
  (void)block;
  for (int j = 0; j < SIZE; ++j) {
    for (int i = 0; i <= j; ++i) square[i * SIZE + j] = square[j * SIZE + i] = *stored++;
  }
}

/* Adds ab' to a stored Hessian, as one term of a symmetric sum. */
static void add_outer(real* stored, const real* a, const real* b) {
  for (int j = 0; j < SIZE; stored += ++j) {
    if (a[j] != 0) add_multiple(stored, a[j], b, j + 1);
  }
}

/* A symmetric matrix, as the list of its entries that may differ from 0, row by row. */
typedef struct {
  const real* values;
  const int *rows, *columns;
  int count;
} sparse;

/* With E for the gradients of a vector d, adds factor * ESE' to the Hessian. If d is given, it adds
 * factor * ESd to the gradient. */
static void add_congruence(const sparse* s, real factor, const real* gradients, real* hessian,
                           const real* d, real* gradient) {
  for (int k = 0; k < s->count;) {
    const int row = s->rows[k];
    real sum[SIZE] = {0};
    for (; k < s->count && s->rows[k] == row; ++k) {
      add_column(sum, factor * s->values[k], gradients + s->columns[k] * SIZE);
    }
    add_outer(hessian, gradients + row * SIZE, sum);
    if (d != NULL) add_column(gradient, d[row], sum);
  }
}

/* A derivative that does not exist, as of a norm at 0, counts as zero. */
static void drop_gaps(real* slopes, int count) {
  for (int k = 0; k < count; ++k) {
    if (!isfinite(slopes[k])) slopes[k] = 0;
  }
}

/* cos(k * k), as in the core. The angle is counted in 2^-32 turns, so that whole ones drop out. */
static real scrambled(long k) {
  const uint32_t phase = (uint32_t)k * (uint32_t)k * UINT32_C(683565276);
  return MATH(cos)((real)phase * REAL(1.4629180792671596e-9));
}
