#ifdef __AVR__
/* ---- Functions that AVR's C library lacks ---- */

/* The error of 1 + x cancels in the quotient (Kahan). */
static inline real own_log1p(real x) {
  const real sum = 1 + x;
  return sum == 1 || isinf(sum) ? x : logf(sum) * (x / (sum - 1));
}

static inline real own_expm1(real x) {
  const real power = expf(x);
  return power == 1 ? x : ABS(x) < 1 ? (power - 1) * (x / logf(power)) : power - 1;
}

static inline real own_asinh(real x) {
  return copysignf(own_log1p(ABS(x) + x * (x / (1 + hypotf(1, x)))), x);
}

static inline real own_acosh(real x) { return own_log1p(x - 1 + SQRT(x - 1) * SQRT(x + 1)); }

static inline real own_atanh(real x) {
  return copysignf(own_log1p(2 * ABS(x) / (1 - ABS(x))) / 2, x);
}

/* Near 0 by a series of positive terms, and beyond by Laplace's continued fraction (Abramowitz and
 * Stegun, 7.1.6 and 7.1.14). Returns erf, or erfc if it `complements`. */
static inline real own_error_function(real x, int complements) {
  const real size = ABS(x), bell = REAL(0.5641895835477563) * expf(-x * x);
  const int is_near = size < REAL(1.2);
  real sum = is_near ? 1 : size;
  for (int k = 32; k > 0; --k)
    sum = is_near ? 1 + sum * 2 * x * x / REAL(2 * k + 1) : size + REAL(k) / 2 / sum;
  if (is_near) return complements ? 1 - 2 * bell * x * sum : 2 * bell * x * sum;
  if (complements) return x > 0 ? bell / sum : 2 - bell / sum;
  return copysignf(1 - bell / sum, x);
}

#define log1pf(x) own_log1p(x)
#define expm1f(x) own_expm1(x)
#define asinhf(x) own_asinh(x)
#define acoshf(x) own_acosh(x)
#define atanhf(x) own_atanh(x)
#define erff(x) own_error_function(x, 0)
#define erfcf(x) own_error_function(x, 1)
#endif
