"""Another semilinear form of the same plant."""

from typing import Any

from .._support import _core
from .._support.arrays import Array
from .derivatives import GivenDerivative, with_derivative
from .forms import Form, Function, NoFormula, Shape, build_function, context_of, is_native


class Perturbed(Form):
    """A(x) + Σ αₖ Zₖ(x)."""

    def __init__(
        self,
        base: Array | Function,
        derivative: GivenDerivative | None,
        changes: list[tuple[float, Function]],
        n: int,
    ) -> None:
        self.base, self._derivative, self._changes = base, derivative, changes
        self.shape, self._context = (n, n), context_of(base)
        self.native = is_native(base) and derivative is None
        self.native &= all(is_native(change) for _, change in changes)

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return self.build_on(build_function(name, self.base, n, shape), name, n)

    def build_on(self, total: _core.MatrixFunction, name: str, n: int) -> _core.MatrixFunction:
        """`total` is the base, as the core has it."""
        if self._derivative is not None:
            total = with_derivative(name, total, self._derivative, n, (n, n))
        for weight, change in self._changes:
            total = _core.perturbed(total, build_function("Z(x)", change, n, (n, n)), weight)
        return total

    def _final_expression(self, name: str, n: int, shape: Shape) -> _core.Expression:
        raise NoFormula(f"{name} is a form from optimal_form; write it out as a NumPy function")

    def _parts(self) -> list[Any]:
        return [self.base]

    def _states(self) -> int | None:
        return self.shape[0] if self.shape else None
