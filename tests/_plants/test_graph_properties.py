"""Random expressions: the graph's values and derivatives against Python's and SymPy's."""

import math

import numpy as np
import pytest
import sympy

import sdrekit as sk

X = sympy.symbols("a b c", real=True)
# Each keeps its argument within its domain.
SMOOTH = {
    **dict.fromkeys(["sin", "cos", "atan", "tanh", "asinh"], lambda f, a: f(a)),
    **dict.fromkeys(
        ["exp", "sinh", "cosh", "tan", "asin", "acos", "atanh"],
        lambda f, a: f(0.9 * a / (1 + a * a)),
    ),
    **dict.fromkeys(["log", "sqrt", "acosh"], lambda f, a: f(1.5 + a * a)),
}


class NumPy:
    def __getattr__(self, name):
        return getattr(np, name.replace("a", "arc", 1) if name[0] == "a" else name)

    abs, min, max = np.abs, np.minimum, np.maximum
    choose = staticmethod(lambda a, b, c: np.where(a > 0.3, b, c))


class Math:
    def __getattr__(self, name):
        return getattr(math, name)

    def abs(self, a):
        return abs(a)

    def min(self, a, b):
        return min(a, b)

    def max(self, a, b):
        return max(a, b)

    choose = staticmethod(lambda a, b, c: (a > 0.3) * b + (a <= 0.3) * c)


class SymPy:
    def __getattr__(self, name):
        return getattr(sympy, name)

    choose = staticmethod(lambda a, b, c: sympy.Piecewise((b, a > 0.3), (c, True)))
    abs = staticmethod(lambda a: sympy.Piecewise((a, a > 0), (-a, True)))
    min = staticmethod(lambda a, b: sympy.Piecewise((a, a < b), (b, True)))
    max = staticmethod(lambda a, b: sympy.Piecewise((a, a > b), (b, True)))


def random_tree(rng, depth, kinds):
    if depth == 0:
        return "state", int(rng.integers(3)), round(float(rng.uniform(0.5, 2)), 2)
    kind = kinds[rng.integers(len(kinds))]
    rough = ["abs", "min", "max", "choose"]
    inner = [k for k in kinds if k not in rough] if kind in rough else kinds
    return kind, *(random_tree(rng, depth - 1, inner) for _ in range(3))


def evaluate(tree, x, library):
    kind, *parts = tree
    if kind == "state":
        return parts[1] * x[parts[0]]
    a = evaluate(parts[0], x, library)
    if kind in SMOOTH:
        return SMOOTH[kind](getattr(library, kind), a)
    b = evaluate(parts[1], x, library)
    return {
        "+": lambda: a + b,
        "-": lambda: a - b,
        "*": lambda: a * b,
        "/": lambda: a / (2 + library.sin(b)),
        "cube": lambda: (-a) ** 3,
        "power": lambda: (1 + a * a) ** library.cos(b),
        "atan2": lambda: library.atan2(a, 1 + b * b),
        "abs": lambda: library.abs(a - 0.2),
        "min": lambda: library.min(a, b + 0.1),
        "max": lambda: library.max(a, b + 0.1),
        "choose": lambda: library.choose(a, b, evaluate(parts[2], x, library)),
    }[kind]()


ARITHMETIC = [*"+-*/+-*/", "cube", "power", "atan2"]


def three_sources(trees, centre):
    def recorded(library):
        return sk.Problem.from_dynamics(
            lambda x: [evaluate(tree, x + centre, library) for tree in trees],
            np.eye(3),
            1,
            1,
            native=True,
        )

    rates = [evaluate(tree, X + centre, SymPy()) for tree in trees]
    symbolic = sk.Problem.from_symbolic(rates, np.eye(3), 1, 1, X)
    return sympy.Matrix(rates), [recorded(NumPy()), recorded(Math()), symbolic]


@pytest.mark.parametrize("seed", range(30))
def test_values_and_slopes(seed):
    rng = np.random.default_rng(seed)
    trees = [
        random_tree(rng, 3, [*SMOOTH, *ARITHMETIC, *["abs", "min", "max", "choose"] * 2]) for _ in X
    ]
    centre, x = rng.normal(size=(2, 3))
    rates, problems = three_sources(trees, centre)
    slopes = np.array(rates.jacobian(X).xreplace(dict.fromkeys(X, sympy.S.Zero)), float)
    start, end = ([evaluate(tree, z, Math()) for tree in trees] for z in (centre, centre + x))
    for problem in problems:
        assert problem.A([0, 0, 0]) == pytest.approx(slopes, rel=1e-11, abs=1e-13)
        assert problem.A(x) @ x == pytest.approx(np.subtract(end, start), rel=1e-11, abs=1e-13)
        assert problem.A(x) == pytest.approx(problems[0].A(x), rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_second_derivatives(seed):
    """∂P/∂x needs them, and is compared with differences of P."""
    rng = np.random.default_rng(seed)
    trees = [random_tree(rng, 3, [*SMOOTH, *ARITHMETIC]) for _ in X]
    problem = three_sources(trees, rng.normal(size=3))[1][seed % 3]
    controller, x = sk.Controller(problem, "direct", 1e-14), 0.3 * rng.normal(size=3)

    def solution(x):
        controller(x)
        return controller.P

    slopes = [(solution(x + step) - solution(x - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert sk.hjb_residual(problem, x, dP=True).dP == pytest.approx(
        np.array(slopes), rel=1e-5, abs=1e-6
    )


a = X[0]
ELEMENTARY = [
    *(
        getattr(sympy, name)(a)
        for name in ["cot", "sec", "csc", "coth", "sech", "csch", "acot", "asech", "acsch"]
    ),
    *(getattr(sympy, name)(1 / a) for name in ["asec", "acsc", "acoth"]),
    *(getattr(sympy, name)(a) for name in ["erf", "erfc", "sinc", "cbrt"]),
    sympy.sinc(9 * a),
    sympy.log(a, 3) + 2**a + a ** sympy.Rational(-3, 2),
    sympy.Abs(a - 1) * sympy.sign(a - 2) + sympy.Min(a, 1, a**2) + sympy.Max(a, 1),
    a * sympy.floor(7 * a) + a * sympy.ceiling(7 * a) + sympy.frac(3 * a) + sympy.Mod(-a, 0.3),
    a * sympy.Heaviside(a) + sympy.Piecewise((a, (a > 0) & ~(a > 1) | (a < -3)), (0, True)),
    sympy.sin(3 * a) ** 2 / a**3 * sympy.pi,
]


@pytest.mark.parametrize("expression", ELEMENTARY, ids=str)
def test_every_elementary_function(expression):
    problem = sk.Problem.from_symbolic([expression.subs(a, a + 0.45)], 1, 1, 1, [a], native=True)
    step = sympy.Rational(1, 10**15)
    ahead, behind = (expression.subs(a, sympy.Rational(9, 20) + h) for h in (step, -step))
    exact = (
        sympy.nsimplify(ahead - behind, rational=True) if not expression.has(sympy.Mod) else None
    )
    slope = float(exact.evalf(50) / (2 * step)) if exact is not None else 3 + 4 + 3 - 1
    assert problem.A([0]).item() == pytest.approx(slope, rel=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_solves_pivot_and_differentiate(seed):
    rng = np.random.default_rng(seed)
    base, change = rng.normal(size=(2, 4, 4))
    base[0, 0] = change[0, 0] = base[1, 1] = 0

    def f(x):
        matrix = base + 0.05 * change * np.sin(x)
        return np.linalg.solve(matrix, np.cos(x)) + np.linalg.inv(matrix) @ x * np.linalg.det(
            matrix
        )

    slopes = np.imag([f(step) for step in 1e-30j * np.eye(4)]).T / 1e-30
    problem = sk.Problem.from_dynamics(f, np.eye(4), 1, 1, native=True)
    assert problem.A(np.zeros(4)) == pytest.approx(slopes, rel=1e-9, abs=1e-11)
