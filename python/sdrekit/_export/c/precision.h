/* ---- The precision, and what differs between compilers ---- */

typedef sdre_real real;

#if SINGLE
#define MATH(function) function##f
#define EPSILON FLT_EPSILON
#define BY_PRECISION(single, twice) ((real)(single))
#else
#define MATH(function) function
#define EPSILON DBL_EPSILON
#define BY_PRECISION(single, twice) ((real)(twice))

#if DBL_MANT_DIG < 53
#error "This compiler's double is a float: export with precision='float'."
#endif
#endif

/* The compiler converts each constant, so nothing is promoted at run time. */
#define REAL(constant) ((real)(constant))
#define LARGE BY_PRECISION(1e30, 1e250)
#define HALF_TURN REAL(3.14159265358979323846)
#define ABS(x) MATH(fabs)(x)
#define SQRT(x) MATH(sqrt)(x)

#if !defined(__cplusplus)
#define RESTRICT restrict
#elif defined(__GNUC__) || defined(_MSC_VER)
#define RESTRICT __restrict
#else
#define RESTRICT
#endif

#if defined(__AVR__)
#define UNROLLED
#elif defined(__clang__)
#define UNROLLED _Pragma("unroll")
#elif defined(__GNUC__) && __GNUC__ >= 8
#define UNROLLED _Pragma("GCC unroll 24")
#else
#define UNROLLED
#endif

/* A compiler would join the parts of a long formula again, and take minutes over it. */
#if defined(__GNUC__)
#define SEPARATE __attribute__((noinline))
#else
#define SEPARATE
#endif

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The tests for NaN and infinity need IEEE arithmetic: do not compile with -ffast-math."
#endif

/* How a piece of work has ended. */
enum { ACCURATE, INEXACT, FAILED, PENDING };
