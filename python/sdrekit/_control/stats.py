"""Counts of a solver's work."""

import dataclasses
from collections.abc import Iterator, Mapping


@dataclasses.dataclass(frozen=True, eq=False)
class Stats(Mapping[str, int]):
    """What the Riccati solves took. Read a count as an attribute or by its name.

    With a horizon the counts are of plans: `iterations` improve them, `factorisations` are Riccati
    recursions, `restarts` are seeded starts, `inexact` ones did not converge, and `uncertified`
    ones violate a constraint.

    Attributes:
        solves: States at which P was asked for.
        iterations: Corrections of P.
        factorisations: Of a closed loop, in single precision or by its Schur form.
        restarts: Warm starts that did not stabilise or did not converge, and were recovered from.
        cold_solves: Solves from no earlier solution.
        inexact: Stabilising gains whose residual is above `tol`.
        uncertified: Gains with no proof of stability.
        held: States with no solution, at which `on_failure="hold"` kept the last good gain.
    """

    solves: int = 0
    iterations: int = 0
    factorisations: int = 0
    restarts: int = 0
    cold_solves: int = 0
    inexact: int = 0
    uncertified: int = 0
    held: int = 0

    def __getitem__(self, name: str) -> int:
        count: int = vars(self)[name]
        return count

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))
