/* ---- Least squares of least norm ---- */

/* The y that brings Ay nearest to b, and of all such the one with the least sum of (size * y)^2.
 * The columns of A are in `c->columns`. They and b are spoilt. Null sizes are the columns' lengths.
 */
static void solve_least_norm(context* c, int rows, int count, real* b, const real* sizes, real* y) {
  real lengths[UNKNOWNS] = {0}, stretches[UNKNOWNS] = {0}, shares[UNKNOWNS] = {0};
  for (int j = 0; j < count; ++j) {
    lengths[j] = length_of(c->columns + j * rows, rows);
    for (int i = 0; i < rows && lengths[j] > 0; ++i) c->columns[j * rows + i] /= lengths[j];
    stretches[j] = sizes == NULL ? 1 : lengths[j] / sizes[j];
    y[j] = 0;
  }
  /* Gram and Schmidt on the columns, with pivoting, and again on the rows that this gives. */
  for (int rank = 0; rank < count; ++rank) {
    real* row = c->directions + rank * count;
    int pivot = 0;
    for (int j = 0; j < count; ++j) {
      row[j] = SQRT(dot(c->columns + j * rows, c->columns + j * rows, rows));
      if (row[j] > row[pivot]) pivot = j;
    }
    if (!(row[pivot] > BY_PRECISION(1e-5, 1e-10))) break;
    real* direction = c->columns + pivot * rows;
    for (int i = 0; i < rows; ++i) direction[i] /= row[pivot];
    for (int j = 0; j < count; ++j) {
      if (j == pivot) continue;
      row[j] = dot(direction, c->columns + j * rows, rows);
      add_multiple(c->columns + j * rows, -row[j], direction, rows);
    }
    shares[rank] = dot(direction, b, rows);
    add_multiple(b, -shares[rank], direction, rows);
    fill(direction, 0, rows);
    for (int j = 0; j < count; ++j) row[j] *= stretches[j];
    for (int k = 0; k < rank; ++k) {
      const real overlap = dot(c->directions + k * count, row, count);
      add_multiple(row, -overlap, c->directions + k * count, count);
      shares[rank] -= overlap * shares[k];
    }
    const real inverse = 1 / length_of(row, count);
    shares[rank] *= inverse;
    for (int j = 0; j < count; ++j) row[j] *= inverse;
    add_multiple(y, shares[rank], row, count);
  }
  for (int j = 0; j < count; ++j) y[j] = lengths[j] > 0 ? y[j] * stretches[j] / lengths[j] : 0;
}
