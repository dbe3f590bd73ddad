// The operations of an expression graph, and what each computes.
#pragma once

#include <cmath>
#include <cstdint>

namespace sdrekit {

/// Ordered by the number of operands up to `select`. Pickles hold these codes, so a new operation
/// goes after that. A condition is 1 or 0.
enum class Op : std::uint8_t {
  constant,
  state,
  time,
  parameter,
  input,      ///< the input that is held while the state varies
  direction,  ///< of a directional derivative

  negate,
  absolute,
  sign,
  floor,
  sqrt,
  cbrt,
  exp,
  expm1,
  log,
  log1p,
  sin,
  cos,
  tan,
  arcsin,
  arccos,
  arctan,
  sinh,
  cosh,
  tanh,
  arcsinh,
  arccosh,
  arctanh,
  erf,
  erfc,

  add,
  subtract,
  multiply,
  divide,
  chain,  ///< a·b, but 0 if either is 0, whatever the other is
  power,
  arctan2,
  hypot,
  minimum,
  maximum,
  less,
  less_equal,
  equal,
  is_pivot,  ///< |a| > |b|, for a choice that leaves the function smooth
  sinc,      ///< the b-th derivative of sin(a)/a
  along,     ///< the value of a, with the derivative of b

  select,     ///< b if a, else c; the other may be NaN or infinite
  remainder,  ///< a − b·⌊a/b⌋, with the quotient not rounded first, as Python's `%`
};

inline constexpr auto kOperationCount = static_cast<std::size_t>(Op::remainder) + 1;

constexpr int operand_count(Op op) {
  return static_cast<int>(op >= Op::negate) + static_cast<int>(op >= Op::add) +
         static_cast<int>(op == Op::select);
}

double sinc_derivative(double x, int order);
double floored_remainder(double a, double b);

/// Calls `use(f)`, where f(a, b, c) computes the operation.
template <class Use>
#if defined(__GNUC__)
[[gnu::always_inline]]
#endif
inline void with_arithmetic(Op op, Use use) {
#define SDREKIT_OP(name, formula) \
  case Op::name:                  \
    return use(                   \
        [](double a, [[maybe_unused]] double b, [[maybe_unused]] double c) { return formula; })
  switch (op) {
    SDREKIT_OP(negate, -a);
    SDREKIT_OP(absolute, std::abs(a));
    SDREKIT_OP(sign, a > 0.0 ? 1.0 : (a < 0.0 ? -1.0 : a + 0.0));
    SDREKIT_OP(floor, std::floor(a));
    SDREKIT_OP(sqrt, std::sqrt(a));
    SDREKIT_OP(cbrt, std::cbrt(a));
    SDREKIT_OP(exp, std::exp(a));
    SDREKIT_OP(expm1, std::expm1(a));
    SDREKIT_OP(log, std::log(a));
    SDREKIT_OP(log1p, std::log1p(a));
    SDREKIT_OP(sin, std::sin(a));
    SDREKIT_OP(cos, std::cos(a));
    SDREKIT_OP(tan, std::tan(a));
    SDREKIT_OP(arcsin, std::asin(a));
    SDREKIT_OP(arccos, std::acos(a));
    SDREKIT_OP(arctan, std::atan(a));
    SDREKIT_OP(sinh, std::sinh(a));
    SDREKIT_OP(cosh, std::cosh(a));
    SDREKIT_OP(tanh, std::tanh(a));
    SDREKIT_OP(arcsinh, std::asinh(a));
    SDREKIT_OP(arccosh, std::acosh(a));
    SDREKIT_OP(arctanh, std::atanh(a));
    SDREKIT_OP(erf, std::erf(a));
    SDREKIT_OP(erfc, std::erfc(a));
    SDREKIT_OP(add, a + b);
    SDREKIT_OP(subtract, a - b);
    SDREKIT_OP(multiply, a * b);
    SDREKIT_OP(divide, a / b);
    SDREKIT_OP(chain, (b == 0.0 ? 0.0 : a) * (a == 0.0 ? 0.0 : b));
    SDREKIT_OP(power, std::pow(a, b));
    SDREKIT_OP(arctan2, std::atan2(a, b));
    SDREKIT_OP(hypot, std::hypot(a, b));
    SDREKIT_OP(minimum, a < b || std::isnan(a) ? a : b);
    SDREKIT_OP(maximum, a > b || std::isnan(a) ? a : b);
    SDREKIT_OP(less, a < b ? 1.0 : 0.0);
    SDREKIT_OP(less_equal, a <= b ? 1.0 : 0.0);
    SDREKIT_OP(equal, a == b ? 1.0 : 0.0);
    SDREKIT_OP(is_pivot, std::abs(a) > std::abs(b) ? 1.0 : 0.0);
    SDREKIT_OP(sinc, sinc_derivative(a, static_cast<int>(b)));
    SDREKIT_OP(select, a != 0.0 ? b : c);
    SDREKIT_OP(remainder, floored_remainder(a, b));
    default: return;
  }
#undef SDREKIT_OP
}

}  // namespace sdrekit
