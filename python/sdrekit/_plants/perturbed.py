"""Another semilinear form of the same plant."""

from .._support import _core
from .._support.arrays import Array
from .derivatives import GivenDerivative, with_derivative
from .forms import Composite, Function, Shape, build_function, is_native


class Perturbed(Composite):
    """A(x) + Σ αₖ Zₖ(x)."""

    _why_no_formula = "is a form from optimal_form; write it out as a NumPy function"

    def __init__(
        self,
        base: Array | Function,
        derivative: GivenDerivative | None,
        changes: list[tuple[float, Function]],
        n: int,
    ) -> None:
        super().__init__(base, n=n)
        self.base, self._derivative, self._changes = base, derivative, changes
        self.shape = n, n
        self.native &= derivative is None and all(is_native(change) for _, change in changes)

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        return self.build_on(build_function(name, self.base, n, shape), name, n)

    def build_on(self, total: _core.MatrixFunction, name: str, n: int) -> _core.MatrixFunction:
        """`total` is the base, as the core has it."""
        if self._derivative is not None:
            total = with_derivative(name, total, self._derivative, n, (n, n))
        for weight, change in self._changes:
            total = _core.perturbed(total, build_function("Z(x)", change, n, (n, n)), weight)
        return total
