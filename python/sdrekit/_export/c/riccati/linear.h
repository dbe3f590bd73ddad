/* ---- Linear algebra on rows of length NZ ---- */

/* out += factor * a * b, where entry (i, k) of a is at i * down + k * across. Zeros are skipped. */
static void add_rows(real* RESTRICT out, real factor, const real* a, int rows, int depth, int down,
                     int across, const real* b) {
  for (int i = 0; i < rows; ++i) {
    real row[NZ] = {0};
    for (int k = 0; k < depth; ++k) {
      const real weight = a[i * down + k * across];
      if (weight == 0) continue;
      UNROLLED for (int j = 0; j < NZ; ++j) row[j] += weight * b[k * NZ + j];
    }
    UNROLLED for (int j = 0; j < NZ; ++j) out[i * NZ + j] += factor * row[j];
  }
}

/* out += factor * a * b, for an `a` of rows by depth. */
static void add_product(real* out, real factor, const real* a, int rows, int depth, const real* b) {
  add_rows(out, factor, a, rows, depth, depth, 1, b);
}

/* out += factor * a' * b, for an `a` and a `b` of so many rows. */
static void add_cross(real* out, real factor, const real* a, int rows, const real* b) {
  add_rows(out, factor, a, NZ, rows, 1, NZ, b);
}

/* out = a * b */
static void multiply(real* out, const real* a, int rows, int depth, const real* b) {
  fill(out, 0, rows * NZ);
  add_product(out, 1, a, rows, depth, b);
}

/* out = a' * b */
static void cross(real* out, const real* a, int rows, const real* b) {
  fill(out, 0, SQUARE);
  add_cross(out, 1, a, rows, b);
}

/* a = factor * (a + a') */
static void add_transpose(real* a, real factor, int order) {
  for (int i = 0; i < order; ++i) {
    for (int j = 0; j <= i; ++j) {
      a[i * order + j] = a[j * order + i] = factor * (a[i * order + j] + a[j * order + i]);
    }
  }
}

static void transpose(real* RESTRICT out, const real* RESTRICT a) {
  for (int i = 0; i < NZ; ++i) {
    for (int j = 0; j < NZ; ++j) out[j * NZ + i] = a[i * NZ + j];
  }
}

static void add_to_diagonal(real* a, real value) {
  for (int i = 0; i < NZ; ++i) a[i * NZ + i] += value;
}

/* a(i, j) *= left(i) * right(j) */
static void scale_entries(real* RESTRICT a, const real* left, const real* right) {
  for (int i = 0; i < NZ; ++i) {
    UNROLLED for (int j = 0; j < NZ; ++j) a[i * NZ + j] = a[i * NZ + j] * left[i] * right[j];
  }
}

/* Whether a symmetric matrix is positive definite, by Cholesky's test. It spoils the matrix. */
static int is_definite(real* a) {
  UNROLLED for (int k = 0; k < NZ; ++k) {
    if (!(a[k * NZ + k] > 0 && a[k * NZ + k] < LARGE)) return 0;
    const real inverse = 1 / a[k * NZ + k];
    for (int i = k + 1; i < NZ; ++i) {
      const real factor = a[k * NZ + i] * inverse;
      UNROLLED for (int j = k + 1; j < NZ; ++j) a[i * NZ + j] -= factor * a[k * NZ + j];
    }
  }
  return 1;
}

/* One step of Gauss-Jordan inversion in place. */
static inline void eliminate(real* a, int order, int k) {
  const real inverse = 1 / a[k * order + k];
  a[k * order + k] = 1;
  for (int j = 0; j < order; ++j) a[k * order + j] *= inverse;
  for (int i = 0; i < order; ++i) {
    const real factor = a[i * order + k];
    if (i == k || factor == 0) continue;
    a[i * order + k] = 0;
    add_multiple(a + i * order, -factor, a + k * order, order);
  }
}

static void swap(real* a, real* b, int count, int stride) {
  for (int i = 0; i < count; ++i) {
    const real kept = a[i * stride];
    a[i * stride] = b[i * stride];
    b[i * stride] = kept;
  }
}

/* With partial pivoting, for an order of at most 4 or NZ. Returns 0 if the matrix is singular. */
static inline int invert(real* a, int order) {
  int pivots[NZ + 4] = {0};
  for (int k = 0; k < order; ++k) {
    int best = k;
    for (int i = k + 1; i < order; ++i) {
      if (ABS(a[i * order + k]) > ABS(a[best * order + k])) best = i;
    }
    if (!(ABS(a[best * order + k]) > 1 / LARGE)) return 0;
    if (best != k) swap(a + k * order, a + best * order, order, 1);
    pivots[k] = best;
    eliminate(a, order, k);
  }
  for (int k = order - 1; k >= 0; --k) {
    if (pivots[k] != k) swap(a + k, a + pivots[k], order, order);
  }
  return 1;
}
