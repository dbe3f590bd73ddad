"""Another semilinear form of the same plant."""

from .._support import _core
from .._support.arrays import Array
from .forms import (
    Form,
    Function,
    GivenDerivative,
    Shape,
    build_function,
    is_native,
    with_derivative,
)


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
        self.shape = (n, n)
        self.native = is_native(base) and derivative is None
        self.native &= all(is_native(change) for _, change in changes)

    def _build(self, name: str, n: int, shape: Shape) -> _core.MatrixFunction:
        total = build_function(name, self.base, n, shape)
        if self._derivative is not None:
            total = with_derivative(name, total, self._derivative, n, shape)
        for weight, change in self._changes:
            total = _core.perturbed(total, build_function("Z(x)", change, n, shape), weight)
        return total

    def _states(self) -> int | None:
        return self.shape[0] if self.shape else None
