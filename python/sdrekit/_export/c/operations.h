/* ---- Operations of a model that the C library lacks ---- */

static real sign_of(real a) { return a > 0 ? 1 : (a < 0 ? -1 : a + 0); }

/* A product that is 0 if either factor is, even where the other is infinite. */
static real chain(real a, real b) { return a == 0 || b == 0 ? 0 : a * b; }

/* NaN after an overflow, which a division would otherwise hide. */
static real in_range(real a) { return isinf(a) ? REAL(NAN) : a; }

static real minimum(real a, real b) { return a < b || isnan(a) ? a : b; }

static real maximum(real a, real b) { return a > b || isnan(a) ? a : b; }

/* The remainder with the sign of b, as in Python. */
static real floored_remainder(real a, real b) {
  const real rest = MATH(fmod)(a, b);
  if (rest == 0) return MATH(copysign)(0, b);
  return (rest < 0) == (b < 0) ? rest : rest + b;
}

/* A derivative of sin(x)/x: by its series near 0, and else by x s(k) + k s(k - 1) = sin(k). */
static real sinc_slope(real x, real order) {
  const int n = (int)order, first = (n + 1) / 2;
  real sum = 0;
  if (!(ABS(x) < 1)) {
    for (int k = 0; k <= n; ++k) {
      const real wave = k % 2 == 0 ? MATH(sin)(x) : MATH(cos)(x);
      sum = ((k % 4 < 2 ? wave : -wave) - (real)k * sum) / x;
    }
    return sum;
  }
  real term = (real)(first % 2 == 0 ? 1 : -1) * (n % 2 == 0 ? 1 : x);
  for (int j = first; j < first + (int)BY_PRECISION(6, 10); ++j) {
    sum += term / (real)(2 * j + 1);
    term *= -x * x / (real)((2 * j - n + 1) * (2 * j - n + 2));
  }
  return sum;
}

/* The library takes thousands of instructions to reduce a huge angle exactly. */
static real tamed(real angle) { return ABS(angle) < 128 ? angle : wrapped(angle); }
