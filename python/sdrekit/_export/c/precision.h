/* ---- Short names, and the precision ---- */

typedef sdre_real real;
typedef sdre_controller context;

enum {
  N = SDRE_STATES,
  M = SDRE_INPUTS,
  NI = SDRE_INTEGRATORS,
  NZ = SDRE_FULL_ORDER,
  SQUARE = SDRE_SQUARE_SIZE,
  WIDE = SDRE_GAIN_SIZE,
  SLOPES = SDRE_VARYING_SLOPES,
  FREE = SDRE_FREE_DIRECTIONS,
  UNKNOWNS = SDRE_UNKNOWN_COUNT,
  HISTORY = SDRE_HISTORY_LENGTH
};

#if SINGLE
#define MATH(function) function##f
#define EPSILON FLT_EPSILON
#define BY_PRECISION(single, twice) ((real)(single))
#else
#define MATH(function) function
#define EPSILON DBL_EPSILON
#define BY_PRECISION(single, twice) ((real)(twice))
#endif

/* The compiler converts each constant, so nothing is promoted at run time. */
#define REAL(constant) ((real)(constant))
#define LARGE BY_PRECISION(1e30, 1e250)
#define ABS(x) MATH(fabs)(x)
#define SQRT(x) MATH(sqrt)(x)

#if defined(__clang__)
#define UNROLLED _Pragma("unroll")
#elif defined(__GNUC__) && __GNUC__ >= 8
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The tests for NaN and infinity need IEEE arithmetic: do not compile with -ffast-math."
#endif

static void fill(real* out, real value, int count) {
  for (int i = 0; i < count; ++i) out[i] = value;
}

static void copy(real* restrict out, const real* restrict in, int count) {
  for (int i = 0; i < count; ++i) out[i] = in[i];
}
