"""`sdrekit paper`: the paper's figures and tables, from live runs."""

import argparse
import dataclasses
import functools
from pathlib import Path
from typing import Any

from .. import models
from .._support.errors import import_extra
from .._support.progress import Progress
from . import figures
from .compare import (
    PAPER_TOLERANCE,
    Comparison,
    compare_zeldovich,
    format_comparisons,
    paper_horizon,
)


def register(commands: Any) -> None:
    parser = commands.add_parser("paper", help="draw the paper's figures and write its tables")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to fill")
    parser.add_argument("--n", type=int, default=100, help="grid nodes (100)")
    parser.set_defaults(action=_paper)


def _compare_case(case: int, n: int) -> list[Comparison]:
    comparisons = []
    for mu in (1.0, 2.0):
        scenario = models.zeldovich(case, mu, n)
        scenario = dataclasses.replace(scenario, t_final=paper_horizon(case, mu, scenario.t_final))
        comparisons.append(compare_zeldovich(case, mu, scenario, PAPER_TOLERANCE))
    return comparisons


def _paper(arguments: argparse.Namespace) -> int:
    import_extra("matplotlib", "plot")
    folder, n = arguments.out, arguments.n
    models.zeldovich(n=n)  # a bad --n fails before anything is written
    folder.mkdir(parents=True, exist_ok=True)
    written: list[Path] = []

    def table_and_costs(case: int) -> Any:
        comparisons = _compare_case(case, n)
        written.append(folder / f"table_case{case}.txt")
        written[-1].write_text(format_comparisons(comparisons) + "\n", encoding="utf-8")
        return figures.running_costs(comparisons)

    drawings = {
        "van_der_pol": figures.van_der_pol,
        "allen_cahn": functools.partial(figures.allen_cahn, n),
        "riccati_structure": functools.partial(figures.riccati_structure, n),
        "running_cost_case1": functools.partial(table_and_costs, 1),
        "running_cost_case2": functools.partial(table_and_costs, 2),
        "mu_sweep": functools.partial(figures.mu_sweep, n),
    }
    with Progress(len(drawings), "paper", "figure") as bar:
        for done, (name, draw) in enumerate(drawings.items(), 1):
            figure = draw()  # type: ignore[operator]
            for suffix in ("png", "pdf"):
                written.append(folder / f"{name}.{suffix}")
                figure.savefig(written[-1], dpi=200)
            bar(done)
    print(*written, sep="\n")
    return 0
